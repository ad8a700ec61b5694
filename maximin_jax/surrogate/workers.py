"""Independent pieces of a fit, run side by side and counted on one progress bar."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import jax

from maximin_jax.runtime.devices import cores, thread_pool
from maximin_jax.runtime.progress import progress_bar
from maximin_jax.runtime.threads import blas_threads

# A third of a piece's time is Python's, so more threads would only wait for its lock.
_MOST_THREADS = 3

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Workers:
    pool: ThreadPoolExecutor
    bar: Any

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], share: float = 0
    ) -> list[Result]:
        """`function` of each item, in float64. Together they advance the bar by `share`."""

        def in_float64(item: Item) -> Result:
            with jax.enable_x64(True):  # A thread does not inherit it.
                return function(item)

        items, results = list(items), []
        for result in self.pool.map(in_float64, items):
            results.append(result)
            self.bar.update(min(share / len(items), self.bar.total - self.bar.n))
        return results


@contextmanager
def working(outputs: int, rows: int, progress: bool | None) -> Iterator[Workers]:
    """Workers for a fit. Each output is one unit of the bar."""
    pool = thread_pool(min(cores(), _MOST_THREADS))
    with (
        jax.enable_x64(True),
        blas_threads(rows),
        progress_bar(outputs, "Surrogate", progress) as bar,
    ):
        try:
            yield Workers(pool, bar)
        finally:
            pool.shutdown(cancel_futures=True)

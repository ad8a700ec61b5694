"""Yes/no tests without a formula: those that JAX can trace, and those that run on the host."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

# Batches are padded to these sizes, so that a test is compiled a few times at most.
_BATCH_SIZES = (64, 1024, 8192)


@jax.jit
def _test_batch(test: Partial, points: jax.Array) -> jax.Array:
    return jax.vmap(test)(points)


def cast_floats(tree: Any, dtype: np.dtype) -> Any:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, tree)


class TracedIndicator:
    """A test of one point that JAX can trace. `on_host` may give a faster form for batches.

    Attributes:
        cost: a guess at the seconds that one point takes, by which searches size their work.
        rounding: the ε of the coarsest type that it computes in, if that is known.
        is_small: whether it may be compiled into one kernel with the loop around it.
        rings: if it tests for a polygon, its vertices, with the inside on their left.
    """

    rounding, is_small = 0.0, True
    rings: list[np.ndarray] | None = None

    def __init__(
        self,
        traced: Partial,
        on_host: Callable[[np.ndarray], np.ndarray] | None = None,
        cost: float = 5e-8,
    ) -> None:
        self.traced, self._on_host, self.cost = traced, on_host, cost

    def in_precision(self, dtype: np.dtype) -> Partial | None:
        """The test for points of this type, if there is one."""
        return cast_floats(self.traced, dtype)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self._on_host is not None:
            return self._on_host(points)
        size = next((size for size in _BATCH_SIZES if len(points) <= 3 * size), _BATCH_SIZES[-1])
        padded = np.concatenate([points, np.tile(points[0], (-len(points) % size, 1))])
        with jax.enable_x64(True):
            batches = padded.reshape(-1, size, points.shape[1])
            answers = [np.asarray(_test_batch(self.traced, batch)) for batch in batches]
        return np.concatenate(answers)[: len(points)]


class HostIndicator:
    """Any Python function from an (m, d) array to m yes/no answers."""

    rounding, is_small, rings = 0.0, True, None

    def __init__(self, function: Callable[[np.ndarray], Any], cost: float = 5e-7) -> None:
        self._function, self.cost = function, cost
        self._failures: list[BaseException] | None = None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self._failures is None:
            return self._ask(points)
        try:
            if not self._failures:
                return self._ask(points)
        except BaseException as error:
            self._failures.append(error)
        return np.zeros(len(points), bool)

    @contextmanager
    def deferring_errors(self) -> Iterator[None]:
        """Hold an exception back until the block ends: XLA would replace it with its own."""
        failures = self._failures = []
        try:
            yield
        finally:
            self._failures = None
        if failures:
            raise failures[0]

    @contextmanager
    def trusted(self) -> Iterator[None]:
        """A block in which every point passes without a call to the function."""
        function, self._function = self._function, lambda points: np.ones(len(points), bool)
        try:
            yield
        finally:
            self._function = function

    def _ask(self, points: np.ndarray) -> np.ndarray:
        answers = np.asarray(self._function(points.copy()))
        if answers.shape not in ((len(points),), (len(points), 1)):
            raise ValueError(
                f"host_indicator must return shape ({len(points)},) for points of shape "
                f"{points.shape}, not {answers.shape}. For a function f of one point, pass "
                "lambda points: [f(x) for x in points]."
            )
        if answers.dtype != bool and not ((answers == 0) | (answers == 1)).all():
            raise ValueError(
                "host_indicator must return True/False or 1/0; compare its output to a threshold."
            )
        return answers.astype(bool).ravel()


Indicator = TracedIndicator | HostIndicator

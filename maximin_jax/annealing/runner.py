"""Many chains of a kernel on their devices, advanced in chunks short enough to notice a signal."""

import time
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from maximin_jax.annealing import kernel as kernels
from maximin_jax.annealing.advancing import Progress, Span, trace_marks, trace_of
from maximin_jax.annealing.kernel import Kernel
from maximin_jax.annealing.plain import PlainState
from maximin_jax.domains.domain import Domain
from maximin_jax.geometry.repair import nearest_feasible
from maximin_jax.results import Study
from maximin_jax.runtime.chains import Task, lay_out
from maximin_jax.runtime.devices import largest_on_any_host
from maximin_jax.runtime.noise import as_key

_CHUNK_SECONDS = 0.4
_FIRST_CHUNK = 16  # steps


class Runner:
    """The chains between two chunks. They stay on their devices until `fetch` is called.

    Attributes:
        done: The steps that each chain has taken.
    """

    def __init__(
        self,
        domain: Domain,
        kernel: Kernel,
        steps: int,
        key: np.ndarray,
        count: int,
        saved: Progress | None,
    ) -> None:
        space, settings = domain.space, kernel.settings
        self._domain, self._kernel = domain, kernel
        self._marks, self._chunk = trace_marks(steps), _FIRST_CHUNK
        self.done = 0 if saved is None else int(saved.state.steps[0])

        side_by_side, calls_host = not settings.in_turn, space.host is not None
        # If a host indicator raises, the chunk is spoiled, and the chains before it are needed.
        self._task = Task(_advance, side_by_side, settings.is_fused, donates=not calls_host)
        float64 = space.needs_float64 or settings.dtype == np.float64
        with jax.enable_x64(float64):
            chain = jax.eval_shape(kernels.begin, kernel, key)
        shared = kernel, self._span(0, 0)
        self._layout = lay_out(
            self._task, shared, chain, count, float64=float64, calls_host=calls_host
        )
        self._on_devices = self._layout.share(kernel)

        task = Task(_begin if saved is None else _resume, side_by_side)
        starts = self._layout.put(np.arange(count, dtype=np.uint32) if saved is None else saved)
        self._batches = self._layout.map(task, [(self._on_devices, key)], starts)

    @property
    def is_whole(self) -> bool:
        """Whether the chains are there. They are not if an interrupt has cut a chunk short."""
        return not any(leaf.is_deleted() for leaf in jax.tree.leaves(self._batches))

    def advance(self) -> np.ndarray:
        """Run one chunk, and return each chain's best δ.

        The chunk's length follows the clock, and has no effect on the result.
        """
        stride, began = kernels.stride(self._kernel), time.monotonic()
        length = self._chunk
        if self._kernel.settings.form != "looped":
            length = stride * max(length // stride, 1)
        stop = min(self.done + length, int(self._marks[-1]))
        spans = [self._span(start, stop) for start in range(self.done, stop, stride)]

        with self._domain.space.host_errors():
            arguments = [(self._on_devices, span) for span in spans]
            batches = self._layout.map(self._task, arguments, self._batches)
            best_deltas = self._layout.fetch([batch.state.best_delta for batch in batches])
        self._batches, self.done = batches, stop

        seconds = largest_on_any_host(time.monotonic() - began + 1e-6)
        self._chunk = int(np.clip(length * _CHUNK_SECONDS / seconds, 1, 4 * length))
        return best_deltas * self._domain.space.unit

    def fetch(self) -> Progress:
        """The chains on the host, with the `PlainState` that every form has."""
        chains = self._layout.fetch(self._batches)
        state = PlainState(*(getattr(chains.state, name) for name in PlainState._fields))
        return chains._replace(state=state)

    def study(self, stopped_by: str | None) -> Study:
        space, chains = self._domain.space, self.fetch()
        # The host has passed these points in float64 already, and may be unable to answer again.
        with space.host.trusted() if space.host and stopped_by == "error" else nullcontext():
            best = nearest_feasible(space, chains.state.best_points.astype(float))
        return Study(
            domain=self._domain,
            points=space.to_user(best),
            algorithm=self._kernel.settings.algorithm,
            steps=self.done,
            t0=float(self._kernel.schedules.t0),
            tau0=float(self._kernel.schedules.tau0),
            trace=trace_of(chains, self._marks, self.done, np.float64(space.unit)),
            outside=chains.outside,
            stopped_by=stopped_by,
        )

    def _span(self, start: int, stop: int) -> Span:
        return Span(self._marks, np.int32(start), np.int32(stop))


def _begin(shared: tuple[Kernel, Array], number: Array) -> Progress:
    kernel, words = shared
    return kernels.begin(kernel, jax.random.key_data(jax.random.fold_in(as_key(words), number)))


def _resume(shared: tuple[Kernel, Any], saved: Progress) -> Progress:
    return saved._replace(state=kernels.resume(shared[0], saved.state))


def _advance(shared: tuple[Kernel, Span], progress: Progress) -> Progress:
    return kernels.advance(*shared, progress)

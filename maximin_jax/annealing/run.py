"""Many chains of a kernel, advanced in chunks that are short enough to notice a signal."""

import time
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from maximin_jax.annealing.batched.state import BatchedState
from maximin_jax.annealing.kernel import Kernel
from maximin_jax.annealing.state import State
from maximin_jax.domains.domain import Domain
from maximin_jax.geometry.repair import nearest_feasible
from maximin_jax.results import Study, Trace
from maximin_jax.runtime.chains import largest_on_any_host, map_chains
from maximin_jax.runtime.loops import element, with_element
from maximin_jax.runtime.noise import as_key, step_key

_MARKS = 101
_CHUNK_SECONDS = 0.4


class Chain(NamedTuple):
    """The traces hold δ and the count of accepted moves at each mark."""

    key: UInt32[Any, " 2"]
    state: State | BatchedState
    accepted: Int[Any, ""]
    outside: Int[Any, ""]
    trace_delta: Float[Any, " marks"]
    trace_accepted: Int[Any, " marks"]


class Chunk(NamedTuple):
    """The steps from stops[first - 1] to stops[last]. Each stop is a mark, or an end of these."""

    kernel: Kernel
    stops: Int[Any, " marks"]
    first: Int[Any, ""]
    last: Int[Any, ""]


class Run:
    """The chains between two chunks, and their trace so far."""

    def __init__(
        self,
        domain: Domain,
        kernel: Kernel,
        steps: int,
        key: np.ndarray,
        count: int,
        saved: dict[str, np.ndarray] | None,
    ) -> None:
        self.domain, self.kernel, self.chunk = domain, kernel, 16
        self.marks = np.unique(np.linspace(0, steps, _MARKS).astype(np.int64))
        if saved is None:
            self.chains = self._map(_start, (kernel, key), np.arange(count, dtype=np.uint32))
        else:
            self.chains = _restore(saved, kernel.pool.dtype)

    @property
    def done(self) -> int:
        return int(self.chains.state.steps[0])

    def advance(self) -> None:
        """Run one chunk. Its length follows the clock, and has no effect on the result."""
        length, began = min(self.chunk, self.marks[-1] - self.done), time.monotonic()
        ends = self.done, self.done + length
        stops = np.clip(np.pad(self.marks, (0, _MARKS - len(self.marks)), "edge"), *ends)
        first, last = np.searchsorted(self.marks, [ends[0] + 1, ends[1]]).astype(np.int32)
        chunk = Chunk(self.kernel, stops.astype(np.int32), first, last)
        self.chains = self._map(advance, chunk, self.chains)
        seconds = largest_on_any_host(time.monotonic() - began + 1e-6)
        self.chunk = int(np.clip(length * _CHUNK_SECONDS / seconds, 1, 4 * self.chunk))

    def best_deltas(self) -> np.ndarray:
        return self.chains.state.best_delta * self.domain.space.unit

    def arrays(self) -> dict[str, Any]:
        arrays = self.chains._asdict()
        return arrays.pop("state")._asdict() | arrays

    def study(self, stopped_by: str | None) -> Study:
        space, reached = self.domain.space, np.searchsorted(self.marks, self.done, side="right")
        best = np.asarray(self.chains.state.best_points, float)
        # The host has passed these points in float64 already, and may be unable to answer again.
        with space.host.trusted() if space.host and stopped_by == "error" else nullcontext():
            best = nearest_feasible(space, best)
        trace = Trace(
            steps=self.marks[1:reached],
            delta=self.chains.trace_delta[:, 1:reached].astype(float) * space.unit,
            acceptance=np.diff(self.chains.trace_accepted[:, :reached])
            / np.diff(self.marks[:reached]),
        )
        return Study(
            domain=self.domain,
            points=space.to_user(best),
            algorithm=self.kernel.settings.algorithm,
            steps=self.done,
            t0=float(self.kernel.schedules.t0),
            tau0=float(self.kernel.schedules.tau0),
            trace=trace,
            outside=np.asarray(self.chains.outside),
            stopped_by=stopped_by,
        )

    def _map(self, function: Any, shared: Any, chains: Any) -> Chain:
        space, pool = self.domain.space, self.kernel.pool
        with space.host_errors():
            return map_chains(
                *(function, shared, chains),
                batched=self.kernel.settings.batched or None,
                float64=space.needs_float64 or pool.dtype == np.float64,
                scalar_loop=all(test.is_small for test in space.feasible.indicators),
                calls_host=space.host is not None,
                chain_bytes=8 * self.kernel.settings.n * pool[0].nbytes,
            )


def _start(shared: tuple[Kernel, Array], number: Array) -> Chain:
    kernel, words = shared
    key = jax.random.fold_in(as_key(words), number)
    state = kernel.init(key)
    traces = jnp.zeros(_MARKS, state.delta.dtype), jnp.zeros(_MARKS, jnp.int32)
    return Chain(jax.random.key_data(key), state, jnp.int32(0), jnp.int32(0), *traces)


def _restore(saved: dict[str, np.ndarray], dtype: np.dtype) -> Chain:
    def trace(name: str, dtype: Any) -> np.ndarray:
        return np.pad(saved[name], ((0, 0), (0, _MARKS - saved[name].shape[1]))).astype(dtype)

    kind: Any = BatchedState if is_batched_run(saved) else State
    # A batched chain of version 1 never waited, and did not note whether its δ was exact.
    count = len(saved["key"])
    saved = {
        "is_exact": np.zeros(count, bool),
        "waiting": np.full(count, -1, np.int32),
        "words": np.zeros((count, 2), np.uint32),
        **saved,
    }
    state = kind(*(saved[name] for name in kind._fields))
    traces = trace("trace_delta", dtype), trace("trace_accepted", np.int32)
    return Chain(saved["key"], state, saved["accepted"], saved["outside"], *traces)


def is_batched_run(saved: dict[str, np.ndarray]) -> bool:
    return "weights" in saved


def advance(chunk: Chunk, chain: Chain) -> Chain:
    """One chain, one chunk further."""

    def step(number: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        state, accepted, outside = carry
        # All chains are at the same step, so under vmap they share their schedules.
        state, info = chunk.kernel.step(step_key(chain.key, number), state._replace(steps=number))
        return state, accepted + info.accepted, outside + info.outside

    def to_stop(mark: Array, chain: Chain) -> Chain:
        span = element(chunk.stops, mark - 1), element(chunk.stops, mark)
        carry = chain.state, chain.accepted, chain.outside
        state, accepted, outside = jax.lax.fori_loop(*span, step, carry)
        deltas = with_element(chain.trace_delta, mark, state.delta)
        counts = with_element(chain.trace_accepted, mark, accepted)
        return Chain(chain.key, state, accepted, outside, deltas, counts)

    return jax.lax.fori_loop(chunk.first, chunk.last + 1, to_stop, chain)

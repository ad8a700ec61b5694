"""Taking many steps of one chain, and keeping its trace. `Kernel.run` and `anneal` share this.

Step t draws from the chain's key and t alone, so a chain can be cut into pieces and resumed.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from maximin_jax.annealing.draws import Draws, Info
from maximin_jax.results import Trace
from maximin_jax.runtime.devices import on_cpu
from maximin_jax.runtime.loops import element, with_element
from maximin_jax.runtime.noise import step_key

MARKS = 101
_SHORTEST_BLOCK = 250
# On a GPU this many steps share the kernels that draw, keep the trace and count the loop.
_STEPS_PER_PASS = 10


class Progress(NamedTuple):
    """A chain under way.

    Attributes:
        key: The two words of its key.
        state: Its state, of any form.
        accepted, outside: How many steps moved a point, and how many found no feasible place.
        trace_delta, trace_accepted: δ and `accepted` at each mark that has been passed.
    """

    key: UInt32[Any, " 2"]
    state: Any
    accepted: Int[Any, ""]
    outside: Int[Any, ""]
    trace_delta: Float[Any, " marks"]
    trace_accepted: Int[Any, " marks"]


class Span(NamedTuple):
    """The steps after `start` and up to `stop`, in a chain whose trace is taken at `marks`."""

    marks: Int[Any, " marks"]
    start: Int[Any, ""]
    stop: Int[Any, ""]


def trace_marks(steps: int) -> np.ndarray:
    """The steps at which the trace is taken, from 0. A short chain repeats its last one."""
    marks = np.unique(np.linspace(0, steps, MARKS).astype(np.int32))
    return np.pad(marks, (0, MARKS - len(marks)), "edge")


def begin(key: UInt32[Array, " 2"], state: Any) -> Progress:
    """A chain that has taken no step."""
    return Progress(
        key=key,
        state=state,
        accepted=jnp.int32(0),
        outside=jnp.int32(0),
        trace_delta=jnp.zeros(MARKS, state.delta.dtype),
        trace_accepted=jnp.zeros(MARKS, jnp.int32),
    )


def trace_of(progress: Progress, marks: np.ndarray, done: int, unit: Any) -> Trace:
    """The trace of one chain or many after `done` steps. `unit` is the length of a search unit."""
    marks = np.unique(marks[marks <= done])
    counts = progress.trace_accepted[..., : len(marks)]
    return Trace(
        steps=marks[1:],
        delta=progress.trace_delta[..., 1 : len(marks)] * unit,
        acceptance=(counts[..., 1:] - counts[..., :-1]) / np.diff(marks),
    )


def advance_looped(
    step: Callable[[PRNGKeyArray, Any], tuple[Any, Info]], span: Span, progress: Progress
) -> Progress:
    """Take all the steps of `span`, in loops with traced bounds, which cost a CPU nothing."""

    def one_step(number: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        state, accepted, outside = carry
        # All chains are at the same step, so under vmap they share their schedules.
        state, info = step(step_key(progress.key, number), state._replace(steps=number))
        return state, accepted + info.accepted, outside + info.outside

    stops = jnp.clip(span.marks, span.start, span.stop)

    def up_to_mark(mark: Array, progress: Progress) -> Progress:
        carry = progress.state, progress.accepted, progress.outside
        bounds = element(stops, mark - 1), element(stops, mark)
        state, accepted, outside = jax.lax.fori_loop(*bounds, one_step, carry)
        deltas = with_element(progress.trace_delta, mark, state.delta)
        counts = with_element(progress.trace_accepted, mark, accepted)
        return Progress(progress.key, state, accepted, outside, deltas, counts)

    first = (span.marks <= span.start).sum(dtype=jnp.int32)
    last = (span.marks < span.stop).sum(dtype=jnp.int32)
    return jax.lax.fori_loop(first, last + 1, up_to_mark, progress)


def block_length(n: int) -> int:
    """The steps of a block. They must far outweigh the O(n²) measurement with which it begins."""
    return _SHORTEST_BLOCK * -(-n // (2 * _SHORTEST_BLOCK))


def advance_block(
    draw: Callable[[PRNGKeyArray, Int[Array, ""]], Draws],
    step: Callable[[Draws, Any], tuple[Any, Info]],
    length: int,
    span: Span,
    progress: Progress,
) -> Progress:
    """Take the first `length` steps of `span`. Those past its end move nothing.

    The loop has a static length, because a GPU asks the host at each pass of any other loop.
    The barriers keep XLA from fusing a part of one stage into the next, and computing it twice.
    """

    def draws_of(t: Array) -> Draws:
        draws = draw(step_key(progress.key, t - 1), t)
        # No move passes an infinite chance.
        return draws._replace(chance=jnp.where(t <= span.stop, draws.chance, jnp.inf))

    @jax.jit  # A pass takes several steps, which are thus traced only once.
    def one_step(progress: Progress, t: Array, draws: Draws) -> Progress:
        state, info = step(draws, progress.state)
        accepted = progress.accepted + info.accepted
        outside = progress.outside + (info.outside & (t <= span.stop))
        state, accepted, outside = jax.lax.optimization_barrier((state, accepted, outside))
        is_mark = span.marks == t
        deltas = jnp.where(is_mark, state.delta, progress.trace_delta)
        counts = jnp.where(is_mark, accepted, progress.trace_accepted)
        return Progress(progress.key, state, accepted, outside, deltas, counts)

    def one_pass(progress: Progress, times: Array) -> tuple[Progress, None]:
        all_draws = jax.lax.optimization_barrier(jax.vmap(draws_of)(times))
        # XLA would compile each step anew if it saw that they read their draws at other places.
        places = jax.lax.optimization_barrier([jnp.uint32(place) for place in range(len(times))])
        for place, t in zip(places, times, strict=True):
            progress = one_step(progress, t, jax.tree.map(itemgetter(place), all_draws))
        return progress, None

    times = span.start + jnp.arange(1, length + 1, dtype=jnp.int32)
    passes = times.reshape(-1, 1 if on_cpu() else _STEPS_PER_PASS)
    advanced, _ = jax.lax.scan(one_pass, progress, passes)
    return advanced._replace(state=advanced.state._replace(steps=jnp.minimum(times[-1], span.stop)))

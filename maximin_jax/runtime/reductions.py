"""Reductions that a GPU does in few kernels. It launches one for each, and for each gather.

The function that a `lax.reduce` combines with must use `lax.select`, and not `jnp.where`. That one
becomes a call, and XLA crashes on a reduction that holds a call if it finds the results unused.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from maximin_jax.runtime.devices import on_cpu
from maximin_jax.runtime.fusion import stored
from maximin_jax.runtime.loops import first, gather, positions, smallest

# With more rows than this, the work or the compilation would cost more than a kernel does.
_MOST_ROWS = 16


class Least(NamedTuple):
    """A request for the `wanted` least of some scores, from 0 up. Infinite ones do not count."""

    scores: Float[Array, " n"]
    wanted: int = 1


class Found(NamedTuple):
    """A score, its position, and the point there. If none was left, the position is n."""

    score: Float[Any, ""]
    position: Int[Any, ""]
    point: tuple[Float[Any, ""], ...]


def find_least(axes: Sequence[Float[Array, " n"]], *requests: Least) -> list[list[Found]]:
    """The answers to all the requests, lowest first. `axes` holds n points, one axis a row.

    On a GPU it is one reduction, which carries the coordinates along so that no gather follows.
    """
    if on_cpu():
        return [_find_in_turn(axes, request) for request in requests]
    n, dtype = len(axes[0]), axes[0].dtype
    carried = () if len(axes) > _MOST_ROWS else tuple(axes)
    nothing = Found(np.array(np.inf, dtype), np.int32(n), (np.array(0, dtype),) * len(carried))
    nothing_row = jax.tree.map(lambda leaf: jnp.full(n, leaf), nothing)

    def as_rankings(request: Least) -> list[Found]:
        """Each score as a ranking that holds it alone."""
        alone = Found(request.scores, positions(request.scores), carried)
        return [alone] + [nothing_row] * (request.wanted - 1)

    answers = jax.lax.reduce(
        [as_rankings(request) for request in requests],
        [[nothing] * request.wanted for request in requests],
        lambda left, right: list(map(_merged, left, right)),
        (0,),
    )
    if carried:
        return answers
    return [[_found_at(axes, each.score, each.position) for each in ranking] for ranking in answers]


def columns(array: Array) -> list[Array]:
    """The slices along the last axis. Unlike the rows of a transpose, they cost a GPU no kernel."""
    return [array[..., column] for column in range(array.shape[-1])]


def reduce_last_axis(operation: Callable[[Array, Array], Array], array: Array) -> Array:
    """`operation.reduce` along the last axis. If that is short, a GPU joins slices instead."""
    length = array.shape[-1]
    if on_cpu() or not 0 < length <= _MOST_ROWS:
        return operation.reduce(array, axis=-1)  # type: ignore[attr-defined]
    return reduce(operation, columns(array))


def _find_in_turn(axes: Sequence[Array], request: Least) -> list[Found]:
    """An answer from one plain reduction after another, which a CPU can vectorise."""
    scores, ranking = stored(request.scores), []
    for _ in range(request.wanted):
        lowest = smallest(scores)
        index = first((scores == lowest) & (lowest < np.inf))
        ranking.append(_found_at(axes, lowest, index))
        scores = jnp.where(positions(scores) == index, np.inf, scores)
    return ranking


def _found_at(axes: Sequence[Array], score: Array, index: Array) -> Found:
    within = jnp.minimum(index, len(axes[0]) - 1)
    return Found(score, index, tuple(gather(axis, within) for axis in axes))


def _merged(ranking: list[Found], other: list[Found]) -> list[Found]:
    """The lowest of two rankings, by insertion. The later position wins a tie, so n beats ∞."""
    ranking = list(ranking)
    for start, entry in enumerate(other):
        for place in range(start, len(ranking)):
            held = ranking[place]
            wins_tie = (entry.score == held.score) & (entry.position > held.position)
            is_lower = (entry.score < held.score) | wins_tie
            choose = partial(jax.lax.select, is_lower)
            ranking[place], entry = jax.tree.map(choose, (entry, held), (held, entry))
    return ranking

"""Reductions that a GPU does in few kernels. It launches one for each, and for each gather."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from maximin_jax.runtime.devices import on_cpu
from maximin_jax.runtime.loops import either, gather, positions

# With more rows than this, the work or the compilation would cost more than a kernel does.
_MOST_ROWS = 16


class Least(NamedTuple):
    """A request for the `count` least of some scores. An infinite score does not count."""

    scores: Float[Array, " n"]
    count: int = 1


class Found(NamedTuple):
    """A score, its position, and the point there. If none was left, the position is n."""

    score: Float[Any, ""]
    index: Int[Any, ""]
    point: tuple[Float[Any, ""], ...]


def find_least(axes: Sequence[Float[Array, " n"]], *requests: Least) -> list[list[Found]]:
    """The answers to all the requests, lowest first. `axes` holds n points, one axis a row.

    It is one reduction. On a GPU that carries the coordinates along, so that no gather follows.
    """
    n, dtype = len(axes[0]), axes[0].dtype
    carried = () if on_cpu() or len(axes) > _MOST_ROWS else tuple(axes)
    nothing = Found(np.array(np.inf, dtype), np.int32(n), (np.array(0, dtype),) * len(carried))
    nothing_row = jax.tree.map(lambda leaf: jnp.full(n, leaf), nothing)

    def as_rankings(request: Least) -> list[Found]:
        """Each score as a ranking that holds it alone."""
        alone = Found(request.scores, positions(request.scores), carried)
        return [alone] + [nothing_row] * (request.count - 1)

    answers = jax.lax.reduce(
        [as_rankings(request) for request in requests],
        [[nothing] * request.count for request in requests],
        lambda left, right: list(map(_merged, left, right)),
        (0,),
    )
    if carried:
        return answers

    def with_point(found: Found) -> Found:
        index = jnp.minimum(found.index, n - 1)
        return found._replace(point=tuple(gather(axis, index) for axis in axes))

    return [list(map(with_point, ranking)) for ranking in answers]


def columns(array: Array) -> list[Array]:
    """The slices along the last axis. Unlike the rows of a transpose, they cost a GPU no kernel."""
    return [array[..., column] for column in range(array.shape[-1])]


def reduce_last_axis(operation: Callable[[Array, Array], Array], array: Array) -> Array:
    """`operation.reduce` along the last axis. If that is short, a GPU joins slices instead."""
    length = array.shape[-1]
    if on_cpu() or not 0 < length <= _MOST_ROWS:
        return operation.reduce(array, axis=-1)  # type: ignore[attr-defined]
    return reduce(operation, columns(array))


def _merged(ranking: list[Found], other: list[Found]) -> list[Found]:
    """The lowest of two rankings, by insertion. The later position wins a tie, so n beats ∞."""
    ranking = list(ranking)
    for start, entry in enumerate(other):
        for place in range(start, len(ranking)):
            held = ranking[place]
            wins_tie = (entry.score == held.score) & (entry.index > held.index)
            is_lower = (entry.score < held.score) | wins_tie
            ranking[place], entry = either(is_lower, (entry, held), (held, entry))
    return ranking

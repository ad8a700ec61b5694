"""The compiled core of the search in a box: annealing by swaps within a column.

The energy is Σ (1 − d² / target)₊² over the pairs, with a target a little above the best δ². A swap
is between two values that are near in rank, since others would hardly ever be accepted.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from maximin_jax.geometry.metric import Metric
from maximin_jax.runtime.fusion import computed_once
from maximin_jax.runtime.loops import (
    FAR,
    counted_loop,
    element,
    map_rows,
    positions,
    smallest,
    update_if,
    when,
)
from maximin_jax.runtime.noise import Noise, Stream

# Past float32's rounding, and short of the step between two squared distances on a grid.
_BETTER = 1 + 4e-6
# So that a design with two points in one place has a target too.
_LEAST_TARGET = 1e-3


class Leg(NamedTuple):
    metric: Metric
    steps: Int[Any, ""]


class Chain(NamedTuple):
    """`points` holds the n that move, then the earlier runs. `order` has the point of each rank."""

    points: Float[Any, "d total"]
    order: Int[Any, "d n"]
    best_order: Int[Any, "d n"]
    best: Float[Any, ""]  # δ²
    softness: Float[Any, ""]
    temperature: Float[Any, ""]
    stride: Float[Any, ""]
    key: UInt32[Any, " 2"]


class _Walk(NamedTuple):
    points: Float[Array, "d total"]
    order: Int[Array, "d n"]
    best_order: Int[Array, "d n"]
    best: Float[Array, ""]
    close: Int[Array, ""]  # The pairs that are no further apart than the best δ.


class _Swap(NamedTuple):
    """Two ranks of one axis, with their points and their values."""

    axis: Int[Array, ""]
    ranks: list[Array]
    rows: list[Array]
    values: list[Array]


def run_leg(leg: Leg, chain: Chain) -> Chain:
    noise, numbers = Noise(chain.key), positions(chain.points)
    start = _recorded(leg.metric, _Walk(*chain[:4], jnp.int32(0)))
    target = start.best * (1 + chain.softness) + _LEAST_TARGET

    def step(count: Array, walk: _Walk) -> _Walk:
        swap = computed_once(lambda: _draw(walk, noise, count, chain.stride), leg.steps)
        distances = computed_once(lambda: _distances(leg.metric, walk.points, swap), leg.steps)

        def change_in(measure: Callable[[Array], Array]) -> Array:
            total = sum(measure(new) - measure(old) for old, new in distances)
            return jnp.where((numbers == swap.rows[0]) | (numbers == swap.rows[1]), 0, total).sum()

        def make(walk: _Walk) -> _Walk:
            closer = change_in(lambda squared: (squared <= walk.best * _BETTER).astype(jnp.int32))
            points, order = walk.points, walk.order
            for rank, row, value in zip(swap.ranks, swap.rows[::-1], swap.values, strict=True):
                points = jax.lax.dynamic_update_slice(points, value[None, None], (swap.axis, row))
                order = jax.lax.dynamic_update_slice(order, row[None, None], (swap.axis, rank))
            return walk._replace(points=points, order=order, close=walk.close + closer)

        rise = change_in(lambda squared: jnp.where(squared < target, target - squared, 0) ** 2)
        luck = -jnp.log(noise.uniform(Stream.ACCEPTANCE, count, jnp.float32))
        is_accepted = rise < luck * chain.temperature * (target - start.best) ** 2
        # A design with no close pair is a new best, and stays as it is until that is recorded.
        return update_if(is_accepted & (walk.close > 0), make, walk)

    def record_new_best(walk: _Walk) -> _Walk:
        return when(walk.close <= 0, partial(_recorded, leg.metric), walk)

    end = counted_loop(jnp.int32(0), leg.steps, step, start, after_block=record_new_best)
    points, order, best_order, best, _ = end
    return chain._replace(points=points, order=order, best_order=best_order, best=best)


def _draw(walk: _Walk, noise: Noise, count: Array, longest: Array) -> _Swap:
    dimension, n = walk.order.shape
    axis = noise.integer(Stream.PAIR, count, dimension)
    stride = 1 + noise.uniform(Stream.SECOND_POINT, count, jnp.float32) ** 2 * longest
    rank = noise.integer(Stream.FIRST_POINT, count, n)
    ranks = [rank, jnp.where(rank + stride < n, rank + stride, rank + stride - n).astype(jnp.int32)]
    rows = [_entry(walk.order, axis, each) for each in ranks]
    return _Swap(axis, ranks, rows, [_entry(walk.points, axis, row) for row in rows])


def _distances(metric: Metric, points: Array, swap: _Swap) -> list[tuple[Array, Array]]:
    """From each of the two points to all, squared: before the swap, and after it."""
    column = jax.lax.dynamic_index_in_dim(points, swap.axis, 0, False)
    gaps = [metric.gap_along(swap.axis, column - value, jnp) ** 2 for value in swap.values]
    one, other = (metric.along_rows(points, element(points, row), jnp) for row in swap.rows)
    return [(one, one + gaps[1] - gaps[0]), (other, other + gaps[0] - gaps[1])]


def _recorded(metric: Metric, walk: _Walk) -> _Walk:
    """The walk with its δ measured afresh, and its design kept if that is the best so far."""

    def to_later(row: Array) -> Array:
        squared = metric.along_rows(walk.points, element(walk.points, row), jnp)
        return jnp.where(positions(squared) > row, squared, FAR)

    def count_close(row: Array) -> Array:
        return (to_later(row) <= best * _BETTER).sum(dtype=jnp.int32)

    rows = positions(walk.order)
    least = map_rows(lambda row: smallest(to_later(row)), rows).min()
    best = jnp.maximum(least, walk.best)
    order = jnp.where(least >= walk.best, walk.order, walk.best_order)
    close = map_rows(count_close, rows).sum(dtype=jnp.int32)
    return walk._replace(best_order=order, best=best, close=close)


def _entry(table: Array, row: Array, column: Array) -> Array:
    return jax.lax.dynamic_slice(table, (row, column), (1, 1), allow_negative_indices=False)[0, 0]

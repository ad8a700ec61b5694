"""The compiled core of the search in a box: annealing by swaps within a column.

The energy is Σ (1 − d² / target)₊² over the pairs, with a target a little above the best δ². A swap
is between two values that are near in rank, since others would hardly ever be accepted.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from maximin_jax.geometry.metric import Metric
from maximin_jax.runtime.fusion import computed_once
from maximin_jax.runtime.loops import FAR, element, positions, smallest, when
from maximin_jax.runtime.noise import Noise, Stream

# Past float32's rounding, and short of the step between two squared distances on a grid.
_BETTER = 1 + 4e-6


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


def run_leg(leg: Leg, chain: Chain) -> Chain:
    noise, (dimension, n), numbers = Noise(chain.key), chain.order.shape, positions(chain.points)

    def to_later(points: Array, index: Array) -> Array:
        squared = leg.metric.along_rows(points, element(points, index), jnp)
        return jnp.where(numbers > index, squared, FAR)

    def record(walk: _Walk) -> _Walk:
        def lower(index: Array, least: Array) -> Array:
            return jnp.minimum(least, smallest(to_later(walk.points, index)))

        def count(index: Array, total: Array) -> Array:
            return total + (to_later(walk.points, index) <= best * _BETTER).sum(dtype=jnp.int32)

        least = jax.lax.fori_loop(0, n, lower, jnp.float32(FAR))
        best = jnp.maximum(least, walk.best)
        order = jnp.where(least >= walk.best, walk.order, walk.best_order)
        close = jax.lax.fori_loop(0, n, count, jnp.int32(0))
        return walk._replace(best_order=order, best=best, close=close)

    def step(count: Array, walk: _Walk) -> _Walk:
        axis = noise.integer(Stream.PAIR, count, dimension)
        stride = 1 + noise.uniform(Stream.SECOND_POINT, count, jnp.float32) ** 2 * chain.stride
        rank = noise.integer(Stream.FIRST_POINT, count, n)
        ranks = (
            rank,
            jnp.where(rank + stride < n, rank + stride, rank + stride - n).astype(jnp.int32),
        )
        one, other, *values = computed_once(lambda: pick(walk, axis, ranks), leg.steps)

        def changes(measure: Any) -> Array:
            total = sum(measure(new) - measure(old) for old, new in rows)
            return jnp.where((numbers == one) | (numbers == other), 0, total).sum()

        def distances() -> list[tuple[Array, Array]]:
            row = jax.lax.dynamic_index_in_dim(walk.points, axis, 0, False)
            gaps = [leg.metric.gap_along(axis, row - value, jnp) ** 2 for value in values]
            olds = [
                leg.metric.along_rows(walk.points, element(walk.points, i), jnp)
                for i in (one, other)
            ]
            return [(olds[0], olds[0] + gaps[1] - gaps[0]), (olds[1], olds[1] + gaps[0] - gaps[1])]

        rows = computed_once(distances, leg.steps)
        rise = changes(lambda squared: jnp.where(squared < target, target - squared, 0) ** 2)

        def swap(walk: _Walk) -> _Walk:
            closer = changes(lambda squared: (squared <= walk.best * _BETTER).astype(jnp.int32))
            points, order = walk.points, walk.order
            for rank, index, value in zip(ranks, (other, one), values, strict=True):
                points = jax.lax.dynamic_update_slice(points, value[None, None], (axis, index))
                order = jax.lax.dynamic_update_slice(order, index[None, None], (axis, rank))
            return walk._replace(points=points, order=order, close=walk.close + closer)

        luck = -jnp.log(noise.uniform(Stream.ACCEPTANCE, count, jnp.float32))
        walk = when(rise < luck * chain.temperature * (target - start.best) ** 2, swap, walk)
        return when(walk.close <= 0, record, walk)

    def pick(walk: _Walk, axis: Array, ranks: tuple[Array, Array]) -> list[Array]:
        indices = [_entry(walk.order, axis, rank) for rank in ranks]
        return [*indices, *(_entry(walk.points, axis, index) for index in indices)]

    start = record(_Walk(*chain[:4], jnp.int32(0)))
    target = start.best * (1 + chain.softness) + 1e-3
    walk = jax.lax.fori_loop(jnp.int32(0), leg.steps, step, start)
    return chain._replace(
        points=walk.points, order=walk.order, best_order=walk.best_order, best=walk.best
    )


def _entry(table: Array, row: Array, column: Array) -> Array:
    return jax.lax.dynamic_slice(table, (row, column), (1, 1), allow_negative_indices=False)[0, 0]

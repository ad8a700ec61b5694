"""The forces between soft spheres, from all pairs or from lists of neighbours.

Points are stored one axis a row, the moving ones first.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from maximin_jax.geometry.metric import EUCLIDEAN, Metric
from maximin_jax.geometry.space import SearchSpace
from maximin_jax.runtime.fusion import computed_once
from maximin_jax.runtime.loops import FAR, gather, positions, sum_of_squares

_EXACT = jax.lax.Precision.HIGHEST


@dataclass(frozen=True)
class Tuning:
    # Beyond this, an n × n array for each chain takes too much memory.
    most_points_for_all_pairs: int = 2000
    # In 1, 2 and 3 dimensions: the kissing number, and a margin for points that come near later.
    short_lists: tuple[int, ...] = (4, 10, 18)
    # Above that, real designs have far fewer contacts than the kissing number.
    # A jammed point has two for each dimension, so the margin shrinks as that grows.
    neighbours_per_dimension: tuple[int, int] = (7, 3)
    spare_neighbours: int = 20
    longest_list: int = 128
    # An exact k-d tree search is slow in many dimensions, so it gets more slack with each.
    exact_dimensions: int = 4
    slack_per_dimension: float = 0.2


TUNING = Tuning()


class Pairs(NamedTuple):
    """Row k, column i: point i and its k-th partner. `gaps` is kept for listed partners only."""

    squared: Float[Array, "k n"]
    gaps: Float[Array, "m k n"] | None


def list_length(total: int, space: SearchSpace) -> int:
    """How many neighbours to list for each point; 0 if all pairs are cheaper, by matmul."""
    # Pieces meet at angles, and each category is next to every other.
    dimension = space.freedom + space.has_flat_pieces + 2 * len(space.metric.categories)
    if dimension <= len(TUNING.short_lists):
        return min(total - 1, TUNING.short_lists[dimension - 1])
    few, many = (each * dimension for each in TUNING.neighbours_per_dimension)
    length = min(total - 1, few, many + TUNING.spare_neighbours)
    dense = total <= min(length * space.dimension // 2, TUNING.most_points_for_all_pairs)
    return 0 if dense and space.metric.is_plain else min(length, TUNING.longest_list)


def measure(
    points: Float[Array, "m total"],
    heights: Float[Array, " total"] | None,
    n: int,
    neighbours: Int[Array, "k n"] | None,
    metric: Metric,
) -> Pairs:
    if neighbours is None:
        norms = (points**2).sum(0)
        products = jnp.matmul(points.T, points[:, :n], precision=_EXACT)
        squared = (
            (norms if heights is None else norms + heights)[:, None] + norms[:n] - 2 * products
        )
        return Pairs(jnp.where(positions(norms)[:, None] == jnp.arange(n), FAR, squared), None)
    gaps = computed_once(
        lambda: metric.gaps(points[:, None, :n] - gather(points, neighbours), jnp, axis=0),
        neighbours[0, 0] + 1,
    )
    squared = sum_of_squares(gaps)
    return Pairs(squared if heights is None else squared + gather(heights, neighbours), gaps)


def push(
    points: Float[Array, "m total"], pairs: Pairs, overlap: Float[Array, "k n"]
) -> Float[Array, "m n"]:
    """Σ_j o_ij (x_i − x_j) for each moving point i."""
    if pairs.gaps is not None:
        return column_sums(overlap * pairs.gaps)
    pull = jnp.matmul(points, overlap, precision=_EXACT)
    return points[:, : overlap.shape[1]] * overlap.sum(0) - pull


def column_sums(table: Float[Array, "... k n"]) -> Float[Array, "... n"]:
    # Adding the rows vectorises across points, which a reduction down the columns does not.
    return reduce(jnp.add, (table[..., row, :] for row in range(table.shape[-2])))


def nearest_neighbours(
    points: Float[Array, "m total"],
    heights: Float[Array, " total"] | None,
    n: int,
    length: int,
    metric: Metric = EUCLIDEAN,
) -> Int[Array, "k n"]:
    """By repeated minima of integers with a distance in the high bits and a point in the low."""
    total = points.shape[1]
    squared = metric.along_rows(points[:, :n, None], points, jnp)
    squared += 0 if heights is None else heights
    low_bits = (1 << total.bit_length()) - 1
    keys = jax.lax.bitcast_convert_type(squared.astype(jnp.float32), jnp.int32)
    keys = (keys & ~low_bits) | positions(points)
    largest = jnp.iinfo(jnp.int32).max
    keys = jnp.where(positions(points) == jnp.arange(n)[:, None], largest, keys)

    def following(previous: Array, _: None) -> tuple[Array, Array]:
        # Keys already found wrap around to huge numbers, so a plain minimum skips them.
        found = (keys - (previous[:, None] + 1)).astype(jnp.uint32).min(axis=1)
        found = found.astype(jnp.int32) + previous + 1
        return found, found & low_bits

    return jax.lax.scan(following, jnp.full(n, -1, jnp.int32), length=length)[1]


def neighbours_by_tree(
    points: np.ndarray, others: np.ndarray, length: int, metric: Metric = EUCLIDEAN
) -> np.ndarray:
    """The same lists from a k-d tree on the host, for designs too large for an n × n array."""
    tree = metric.tree(np.vstack([points, others]), balanced_tree=False)
    slack = TUNING.slack_per_dimension * max(points.shape[1] - TUNING.exact_dimensions, 0)
    found = tree.query(points, k=length + 1, eps=min(slack, 1), workers=-1)[1]
    # Coincident points may come in either order.
    own = found[:, 1:] == np.arange(len(points))[:, None]
    return np.where(own, found[:, :1], found[:, 1:]).T.astype(np.int32)

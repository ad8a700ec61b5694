"""Overlaps between soft spheres, from all pairs or from lists of neighbours.

Spheres of diameter D whose centres are d apart overlap by o = max(0, D² − d²) / 2D. That is D − d
to first order and needs no square root. Points are stored one axis a row, the moving ones first.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from maximin_jax.runtime.loops import FAR, computed_once, positions, sum_of_squares

_EXACT = jax.lax.Precision.HIGHEST
MOST_POINTS_FOR_ALL_PAIRS = 2000


class Pairs(NamedTuple):
    """Row k, column i: point i and its k-th partner. `gaps` is kept for listed partners only."""

    squared: Float[Array, "k n"]
    gaps: Float[Array, "m k n"] | None


def list_length(total: int, dimension: int) -> int:
    """How many neighbours to list for each point; 0 if all pairs are cheaper, by matmul."""
    length = min(total - 1, {1: 4, 2: 10, 3: 18}.get(dimension, 7 * dimension))
    dense = dimension > 3 and total <= min(length * dimension // 2, MOST_POINTS_FOR_ALL_PAIRS)
    return 0 if dense else min(length, 128)


def measure(
    points: Float[Array, "m total"],
    heights: Float[Array, " total"] | None,
    n: int,
    neighbours: Int[Array, "k n"] | None,
) -> Pairs:
    if neighbours is None:
        norms = (points**2).sum(0)
        products = jnp.matmul(points.T, points[:, :n], precision=_EXACT)
        squared = (
            (norms if heights is None else norms + heights)[:, None] + norms[:n] - 2 * products
        )
        return Pairs(jnp.where(positions(norms)[:, None] == jnp.arange(n), FAR, squared), None)
    gaps = computed_once(
        lambda: points[:, None, :n] - _take(points, neighbours), neighbours[0, 0] + 1
    )
    squared = sum_of_squares(gaps)
    return Pairs(squared if heights is None else squared + _take(heights, neighbours), gaps)


def overlaps(pairs: Pairs, diameter: Float[Array, ""]) -> Float[Array, "k n"]:
    gaps = (diameter**2 - pairs.squared) * (0.5 / diameter)
    return jnp.where(gaps > 0, gaps, 0)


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
    points: Float[Array, "m total"], heights: Float[Array, " total"] | None, n: int, length: int
) -> Int[Array, "k n"]:
    """By repeated minima of integers with a distance in the high bits and a point in the low."""
    total = points.shape[1]
    squared = sum_of_squares(row[:n, None] - row for row in points) + (
        0 if heights is None else heights
    )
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


def neighbours_by_tree(points: np.ndarray, others: np.ndarray, length: int) -> np.ndarray:
    """The same lists from a k-d tree on the host, for designs too large for an n × n array."""
    from scipy.spatial import KDTree

    tree = KDTree(np.vstack([points, others]), balanced_tree=False)
    slack = 0.2 * max(points.shape[1] - 4, 0)
    found = tree.query(points, k=length + 1, eps=min(slack, 1), workers=-1)[1]
    # Coincident points may come in either order.
    own = found[:, 1:] == np.arange(len(points))[:, None]
    return np.where(own, found[:, :1], found[:, 1:]).T.astype(np.int32)


def _take(rows: Float[Array, "... total"], indices: Int[Array, "k n"]) -> Float[Array, "... k n"]:
    return rows.at[..., indices].get(mode="promise_in_bounds", wrap_negative_indices=False)

"""Passes over the upper triangle of a kernel matrix, one square tile at a time.

Tiles nearly halve the work by symmetry, and need no n × n × d array.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from maximin_jax.gp.kernels import Point, Scalar
from maximin_jax.runtime.devices import on_cpu

# With more tiles in a row, or narrower ones, the loop would cost more than it saves.
_MOST_ACROSS, _NARROWEST = 8, 16
# Of all the layers of one tile, so that its memory does not grow with the inputs.
_TILE_ENTRIES = 2**21


def upper_triangle(
    function: Callable[[Point, Point], Scalar], points: Float[Array, "n d"]
) -> Float[Array, "n n"]:
    """The matrix of a symmetric function of two points, valid on and above its diagonal."""
    count, width = len(points), _tile_width(*points.shape)
    points = _in_whole_tiles(points, width)

    def fill(matrix: Array, corner: Array) -> Array:
        left, right = (lax.dynamic_slice_in_dim(points, at, width) for at in corner)
        return lax.dynamic_update_slice(matrix, _pairwise(function, left, right), tuple(corner))

    size = len(points)
    return fold_tiles(fill, jnp.zeros((size, size)), size, width)[:count, :count]


def contract(
    function: Callable[[Point, Point], Float[Array, " k"]],
    points: Float[Array, "n d"],
    weights: Float[Array, "n n"],
    vector: Float[Array, " n"],
) -> tuple[Float[Array, " k"], Float[Array, "n k"]]:
    """Σ weights ∘ A and A · vector, for each of the k symmetric matrices A of `function`.

    The weights must be 0 below the diagonal.
    """
    count, width = len(points), _tile_width(*points.shape)
    (layers,) = jax.eval_shape(function, points[0], points[0]).shape
    points, vector = _in_whole_tiles(points, width), _in_whole_tiles(vector, width)
    weights = jnp.pad(weights, (0, len(points) - count))

    def add(totals: tuple[Array, Array], corner: Array) -> tuple[Array, Array]:
        sums, products = totals
        left, right = (lax.dynamic_slice_in_dim(points, at, width) for at in corner)
        above, beside = (lax.dynamic_slice_in_dim(vector, at, width) for at in corner)
        tile = _pairwise(function, left, right)
        sums += jnp.tensordot(lax.dynamic_slice(weights, tuple(corner), (width, width)), tile)
        # A tile off the diagonal stands for its mirror image too.
        parts = beside @ tile, jnp.tensordot(above, tile, 1) * (corner[0] != corner[1])
        for at, part in zip(corner, parts, strict=True):
            part += lax.dynamic_slice_in_dim(products, at, width)
            products = lax.dynamic_update_slice_in_dim(products, part, at, 0)
        return sums, products

    start = jnp.zeros(layers), jnp.zeros((len(points), layers))
    sums, products = fold_tiles(add, start, len(points), width)
    return sums, products[:count]


def fold_tiles(visit: Callable[[Any, Array], Any], start: Any, size: int, width: int) -> Any:
    """Fold `visit(carried, corner)` over the tiles on and above the diagonal."""
    # Unsigned, or each slice would first check for a negative index.
    corners = (np.column_stack(np.triu_indices(size // width)) * width).astype(np.uint32)

    def step(carried: Any, corner: Any) -> tuple[Any, None]:
        return visit(carried, corner), None

    return lax.scan(step, start, corners)[0]


def widest_tile(layers: int) -> int:
    """The width at which a tile of so many layers fills its share of memory."""
    return max(math.isqrt(_TILE_ENTRIES // layers), 32)


def _pairwise(function: Callable[[Point, Point], Array], left: Array, right: Array) -> Array:
    return jax.vmap(jax.vmap(function, (None, 0)), (0, None))(left, right)


def _tile_width(count: int, dimension: int) -> int:
    # A CPU gains from the half that is skipped, and an accelerator from few large operations.
    across = min(_MOST_ACROSS, math.ceil(count / _NARROWEST)) if on_cpu() else 1
    return math.ceil(count / max(across, math.ceil(count / widest_tile(dimension + 1))))


def _in_whole_tiles(array: Array, width: int) -> Array:
    return jnp.pad(array, [(0, -len(array) % width)] + [(0, 0)] * (array.ndim - 1))

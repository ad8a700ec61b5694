"""Passes over the upper triangle of a correlation matrix, one square tile at a time.

Tiles halve the work by symmetry, and need no n × n × d array.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from maximin_jax.kriging.kernels import correlate, log_magnitude, power, profile

matmul = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


@dataclass(frozen=True)
class Tuning:
    # Sizes are rounded up to a unit. A small matrix gets a small one, or padding would dominate.
    small_unit: int = 32
    largest_small: int = 512
    unit: int = 64
    # Of all the layers of one tile, so that its memory does not grow with the inputs.
    tile_entries: int = 2**21


TUNING = Tuning()


def padded_size(count: int) -> int:
    """`count` rounded up to whole tiles. Nearby sizes then share their compiled code."""
    unit = TUNING.small_unit if count <= TUNING.largest_small else TUNING.unit
    return -(-count // unit) * unit


def upper_correlations(
    kernel: str, theta: Float[Array, " d"], nu: Float[Array, ""], columns: Float[Array, "d n"]
) -> Float[Array, "n n"]:
    """The correlation matrix, valid on and above its diagonal."""
    size = columns.shape[1]

    def fill(kernel: str, matrix: Array, corner: Array, left: Array, right: Array) -> Array:
        tile = correlate(kernel, theta, nu, left, right)
        return lax.dynamic_update_slice(matrix, tile, tuple(corner))

    return _sweep(fill, kernel, nu, columns, jnp.zeros((size, size)))


def weighted_slopes(
    kernel: str,
    theta: Float[Array, " d"],
    nu: Float[Array, ""],
    columns: Float[Array, "d n"],
    weights: Float[Array, "n n"],
) -> tuple[Float[Array, " d"], Float[Array, ""]]:
    """Σ weights ∘ ∂R/∂θ_j and Σ weights ∘ ∂R/∂ν, for weights that are 0 below the diagonal.

    The slope in ν is left at 0 where ν = 2.
    """

    def add(kernel: str, sums: Any, corner: Array, left: Array, right: Array) -> Any:
        layers = _slopes(kernel, theta, nu, left, right)
        return sums + (layers * lax.dynamic_slice(weights, tuple(corner), layers.shape[1:])).sum(
            (1, 2)
        )

    sums = _sweep(add, kernel, nu, columns, jnp.zeros(len(theta) + 1))
    return sums[:-1], sums[-1]


def slopes_times(
    kernel: str,
    theta: Float[Array, " d"],
    nu: Float[Array, ""],
    columns: Float[Array, "d n"],
    vector: Float[Array, " n"],
) -> Float[Array, "d+1 n"]:
    """∂R/∂θ_j and then ∂R/∂ν, each times `vector`."""

    def add(kernel: str, sums: Array, corner: Array, left: Array, right: Array) -> Array:
        layers, width = _slopes(kernel, theta, nu, left, right), left.shape[1]
        above, beside = (lax.dynamic_slice_in_dim(vector, at, width) for at in corner)
        # A tile off the diagonal stands for its mirror image too.
        parts = matmul(layers, beside), matmul(above, layers) * (corner[0] != corner[1])
        for at, part in zip(corner, parts, strict=True):
            part += lax.dynamic_slice_in_dim(sums, at, width, 1)
            sums = lax.dynamic_update_slice_in_dim(sums, part, at, 1)
        return sums

    return _sweep(add, kernel, nu, columns, jnp.zeros((len(theta) + 1, len(vector))))


def widest_tile(layers: int) -> int:
    """On an accelerator, which wants few large tiles."""
    return max(math.isqrt(TUNING.tile_entries // layers), TUNING.small_unit)


def fold_tiles(visit: Callable[..., Any], columns: Array, start: Any, widest: int) -> Any:
    """Fold `visit(carried, corner, left, right)` over the tiles on and above the diagonal."""
    size = columns.shape[1]
    width = max(w for w in range(1, widest + 1) if size % w == 0)
    corners = np.column_stack(np.triu_indices(size // width)) * width

    def step(carried: Any, corner: Array) -> tuple[Any, None]:
        left, right = (lax.dynamic_slice_in_dim(columns, at, width, 1) for at in corner)
        return visit(carried, corner, left, right), None

    return lax.scan(step, start, jnp.asarray(corners))[0]


def _slopes(kernel: str, theta: Array, nu: Array, left: Array, right: Array) -> Array:
    """One tile of ∂R/∂θ_j for each j, and then of ∂R/∂ν."""
    gaps = left[:, :, None] - right[:, None, :]
    powers, weights = power(kernel, gaps, nu), theta[:, None, None]
    separation = (weights * powers).sum(0)
    layers = (
        powers * jax.jvp(partial(profile, kernel), (separation,), (jnp.ones_like(separation),))[1]
    )
    logs = log_magnitude(gaps) if kernel == "power_exponential" else 0
    return jnp.concatenate([layers, (weights * layers * logs).sum(0, keepdims=True)])


def _sweep(visit: Callable[..., Any], kernel: str, nu: Array, columns: Array, start: Any) -> Any:
    widest = widest_tile(len(columns) + 1)

    def run(kernel: str) -> Any:
        return fold_tiles(partial(visit, kernel), columns, start, widest)

    if kernel != "power_exponential":
        return run(kernel)
    # Smooth data lead to ν = 2, where a square replaces a logarithm and an exponential.
    return lax.cond(nu == 2, partial(run, "gaussian"), partial(run, kernel))

"""Passes over the upper triangle of a correlation matrix, one square tile at a time.

Tiles halve the work by symmetry, stay in the cache, and need no n × n × d array.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from maximin_jax.kriging.kernels import correlate, log_magnitude, profile
from maximin_jax.runtime.chains import on_cpu

matmul = partial(jnp.matmul, precision=lax.Precision.HIGHEST)


@dataclass(frozen=True)
class Tuning:
    # Sizes are rounded up to a unit. A small matrix gets a small one, or padding would dominate.
    small_unit: int = 32
    largest_small: int = 512
    unit: int = 64
    # A CPU wants a tile in its cache, and an accelerator wants few large ones.
    widest_on_cpu: int = 64
    widest_on_device: int = 2048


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
        gaps = (left[:, :, None] - right[:, None, :]).reshape(len(theta), -1)
        if kernel == "power_exponential":
            # Mapped, so that XLA stores the logarithms and does not compute them twice.
            logs = lax.map(log_magnitude, gaps)
            powers = lax.map(
                lambda pair: jnp.where(pair[0] == 0, 0, jnp.exp(nu * pair[1])), (gaps, logs)
            )
        else:
            powers = gaps**2
        tile = lax.dynamic_slice(weights, tuple(corner), (left.shape[1], right.shape[1]))
        _, pulls = jax.jvp(partial(profile, kernel), (matmul(theta, powers),), (tile.ravel(),))
        by_theta, by_nu = sums
        if kernel == "power_exponential":
            by_nu += matmul(theta, matmul(powers * logs, pulls))
        return by_theta + matmul(powers, pulls), by_nu

    return _sweep(add, kernel, nu, columns, (jnp.zeros_like(theta), jnp.zeros(())))


def fold_tiles(visit: Callable[..., Any], columns: Array, start: Any, widest: int) -> Any:
    """Fold `visit(carried, corner, left, right)` over the tiles on and above the diagonal."""
    size = columns.shape[1]
    width = max(w for w in range(1, widest + 1) if size % w == 0)
    corners = np.column_stack(np.triu_indices(size // width)) * width

    def step(carried: Any, corner: Array) -> tuple[Any, None]:
        left, right = (lax.dynamic_slice_in_dim(columns, at, width, 1) for at in corner)
        return visit(carried, corner, left, right), None

    return lax.scan(step, start, jnp.asarray(corners))[0]


def _sweep(visit: Callable[..., Any], kernel: str, nu: Array, columns: Array, start: Any) -> Any:
    widest = TUNING.widest_on_cpu if on_cpu() else TUNING.widest_on_device

    def run(kernel: str) -> Any:
        return fold_tiles(partial(visit, kernel), columns, start, widest)

    if kernel != "power_exponential":
        return run(kernel)
    # Smooth data lead to ν = 2, where a square replaces a logarithm and an exponential.
    return lax.cond(nu == 2, partial(run, "gaussian"), partial(run, kernel))

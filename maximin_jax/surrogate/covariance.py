"""The covariance of the transformed output, at points of the unit box given one input a row.

With features f (the warped inputs, and linear combinations of them) and gaps g = |f − f'|^ν,

    R = [ρ(Σ θ_j g_j) + Σ share_j ρ(φ_j g_j)] / (1 + Σ share_j),

and the covariance is σ² s(x) s(x') R, where s is the envelope. Two categories are 0 or 1 apart.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from maximin_jax.kriging.kernels import power, profile
from maximin_jax.kriging.tiles import matmul
from maximin_jax.surrogate.parameters import DIRECTIONS, Parameters
from maximin_jax.surrogate.transforms import warp


def features(
    parameters: Parameters, columns: Float[Array, "width n"], is_category: Bool[Array, " width"]
) -> Float[Array, "features n"]:
    warped, _ = warp(columns, parameters.warp[:, None], jnp)
    warped = jnp.where(is_category[:, None], columns, warped)
    return jnp.vstack([warped, matmul(parameters.directions, warped)])


def correlate(
    kernel: str,
    parameters: Parameters,
    is_category: Bool[Array, " width"],
    left: Float[Array, "features m"],
    right: Float[Array, "features n"],
) -> Float[Array, "m n"]:
    """R between two sets of features."""
    theta, phi, share = (jnp.exp(part)[:, None, None] for part in parameters[:3])
    gaps = left[:, :, None] - right[:, None, :]
    gaps = jnp.where(jnp.pad(is_category, (0, DIRECTIONS))[:, None, None], gaps != 0, gaps)
    gaps = power(kernel, gaps, 2 - jnp.exp(parameters.log_roughness[0]))
    joint = profile(kernel, jnp.sum(theta * gaps, axis=0))
    own = jnp.sum(share * profile(kernel, phi * gaps), axis=0)
    return (joint + own) / (1 + share.sum())


def log_envelope(parameters: Parameters, columns: Float[Any, "width n"], xp: Any) -> Any:
    """log s: two Legendre polynomials in each input, which stay level outside the box."""
    centred = 2 * xp.clip(columns, 0, 1) - 1
    slope, curvature = parameters.envelope[..., None]
    return xp.sum(slope * centred + curvature * (1.5 * centred**2 - 0.5), axis=0)

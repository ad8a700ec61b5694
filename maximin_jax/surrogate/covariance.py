"""The covariance of the transformed output, at points of the unit box given one input a row.

With features f (the warped inputs, and linear combinations of them) and gaps g = |f − f'|^ν,

    R = [ρ(Σ θ_j g_j) + Σ share_j ρ(φ_j g_j)] / (1 + Σ share_j),

and the covariance is σ² s(x) s(x') R, where s is the envelope. Two categories are 0 or 1 apart,
and two values of a periodic input are a chord of its circle apart.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from maximin_jax.gp.kernels import power, profile
from maximin_jax.surrogate.parameters import DIRECTIONS, Parameters
from maximin_jax.surrogate.transforms import warp


class Kinds(NamedTuple):
    """Which inputs are no plain numbers. With no periodic one, no sine is compiled."""

    is_category: Bool[Any, " width"]
    is_periodic: Bool[Any, " width"] | None = None

    @property
    def is_plain(self) -> Bool[Any, " width"]:
        return ~(
            self.is_category if self.is_periodic is None else self.is_category | self.is_periodic
        )


def features(
    parameters: Parameters, columns: Float[Array, "width n"], kinds: Kinds
) -> Float[Array, "features n"]:
    warped, _ = warp(columns, parameters.warp[:, None], jnp)
    warped = jnp.where(kinds.is_plain[:, None], warped, columns)
    return jnp.vstack([warped, jnp.matmul(parameters.directions, warped)])


def correlate(
    kernel: str,
    parameters: Parameters,
    kinds: Kinds,
    left: Float[Array, "features m"],
    right: Float[Array, "features n"],
) -> Float[Array, "m n"]:
    """R between two sets of features."""
    theta, phi, share = (jnp.exp(part)[:, None, None] for part in parameters[:3])
    gaps = left[:, :, None] - right[:, None, :]
    gaps = jnp.where(_by_feature(kinds.is_category), gaps != 0, gaps)
    if kinds.is_periodic is not None:
        gaps = jnp.where(_by_feature(kinds.is_periodic), jnp.sin(jnp.pi * gaps), gaps)
    gaps = (
        power(gaps, 2 - jnp.exp(parameters.log_roughness[0]))
        if kernel == "power_exponential"
        else gaps**2
    )
    joint = profile(kernel, jnp.sum(theta * gaps, axis=0))
    own = jnp.sum(share * profile(kernel, phi * gaps), axis=0)
    return (joint + own) / (1 + share.sum())


def log_envelope(parameters: Parameters, columns: Float[Any, "width n"], xp: Any) -> Any:
    """log s: two Legendre polynomials in each input, which stay level outside the box."""
    centred = 2 * xp.clip(columns, 0, 1) - 1
    slope, curvature = parameters.envelope[..., None]
    return xp.sum(slope * centred + curvature * (1.5 * centred**2 - 0.5), axis=0)


def _by_feature(flags: Bool[Array, " width"]) -> Bool[Array, "features 1 1"]:
    return jnp.pad(flags, (0, DIRECTIONS))[:, None, None]

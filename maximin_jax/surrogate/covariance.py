"""The covariance of the transformed output, between points of the unit box.

With features f (the warped inputs, and linear combinations of them) and gaps g = |f − f'|^ν,

    R = [ρ(Σ θ_j g_j) + Σ share_j ρ(φ_j g_j)] / (1 + Σ share_j),

and the covariance is σ² s(x) s(x') R, where the local std s makes the variance non-stationary. Two
categories are 0 or 1 apart, and two values of a periodic input are a chord of its circle apart.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from maximin_jax.gp.kernels import Point, Scalar, power, profile
from maximin_jax.surrogate.hyperparameters import OFF, KernelParts, kernel_parts
from maximin_jax.surrogate.transforms import warp

_ROWS_AT_ONCE = 32

Points = Float[Array, "m width"]


class Kinds(NamedTuple):
    """Which inputs are no plain numbers. With no periodic one, no sine is compiled."""

    is_category: Bool[Any, " width"]
    is_periodic: Bool[Any, " width"] | None = None

    @property
    def is_plain(self) -> Bool[Any, " width"]:
        return ~(
            self.is_category if self.is_periodic is None else self.is_category | self.is_periodic
        )


def warp_inputs(head: Array, kinds: Kinds, points: Points) -> Points:
    strengths = kernel_parts(head, points.shape[1]).input_warp
    return jnp.where(kinds.is_plain, warp(points, strengths, jnp)[0], points)


def correlations(
    is_matern: Array, kinds: Kinds, head: Array, nu: Scalar, left: Points, right: Points
) -> Float[Array, "m n"]:
    """R between two sets of points."""
    parts = kernel_parts(head, left.shape[1])
    left, right = (_features(parts, warp_inputs(head, kinds, each)) for each in (left, right))

    def row(point: Point) -> Array:
        # With the runs on the last axis, each vector instruction serves several of them.
        return _correlation(is_matern, kinds, parts, nu, point[:, None] - right.T)

    return lax.map(row, left, batch_size=_ROWS_AT_ONCE)


def with_warp_slopes(head: Array, kinds: Kinds, points: Points) -> Float[Array, "n 2*width"]:
    """The inputs of `kernel`: each warped one, then its slope in the strength of its warp."""
    at_head = partial(warp_inputs, kinds=kinds, points=points)
    return jnp.hstack(jax.jvp(at_head, (head,), (jnp.ones_like(head),)))


def kernel(is_matern: Array, kinds: Kinds, x: Point, y: Point, head: Array, nu: Scalar) -> Scalar:
    """R as a kernel of `gp`, whose θ is the head of a vector.

    Its inputs are warped already, so that no warp is differentiated once for each pair of runs.
    """
    gaps, slopes = jnp.split(x - y, 2)
    parts = kernel_parts(head, len(gaps))
    gaps += slopes * (parts.input_warp - lax.stop_gradient(parts.input_warp))
    return _correlation(is_matern, kinds, parts, nu, _features(parts, gaps))


def log_local_std(coefficients: Float[Any, "2 width"], points: Any, xp: Any) -> Float[Any, " n"]:
    """log s: two Legendre polynomials in each input, which stay level outside the box."""
    centred = 2 * xp.clip(points, 0, 1) - 1
    return centred @ coefficients[0] + (1.5 * centred**2 - 0.5) @ coefficients[1]


def _features(parts: KernelParts, warped: Float[Array, "*n width"]) -> Float[Array, "*n features"]:
    return jnp.concatenate([warped, warped @ parts.directions.T], axis=-1)


def _correlation(
    is_matern: Array,
    kinds: Kinds,
    parts: KernelParts,
    nu: Scalar,
    gaps: Float[Array, "features *pairs"],
) -> Float[Array, "*pairs"]:
    """The kind of kernel is data, so that one program serves all candidates."""

    def by_feature(values: Array) -> Array:
        padded = jnp.pad(values, (0, len(gaps) - len(values)))
        return jnp.expand_dims(padded, range(1, gaps.ndim))

    gaps = jnp.where(by_feature(kinds.is_category), gaps != 0, gaps)
    if kinds.is_periodic is not None:
        gaps = jnp.where(by_feature(kinds.is_periodic), jnp.sin(jnp.pi * gaps), gaps)
    powers = lax.cond(nu == 2, lambda: gaps**2, lambda: power(gaps, nu))

    def shape(separation: Array) -> Array:
        return jnp.where(
            is_matern, profile("matern52", separation), profile("gaussian", separation)
        )

    theta, phi, share = map(jnp.exp, (parts.log_theta, parts.log_phi, parts.log_share))
    joint = shape(theta @ powers)

    def whole() -> Array:
        return (joint + share @ shape(by_feature(phi) * powers)) / (1 + share.sum())

    if gaps.ndim == 1:  # A fit would lose more in compiling a branch's derivatives than it gained.
        return whole()
    # The additive terms are most of the work, and many candidates have none.
    return lax.cond(jnp.any(parts.log_share > OFF), whole, lambda: joint)

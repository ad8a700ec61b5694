"""Step 3: a Gaussian step N(x, τΣ), constrained to the domain or free."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.domains.region import Region
from maximin_jax.runtime.loops import element, first
from maximin_jax.runtime.noise import Noise, Stream


class Walk(NamedTuple):
    """The Gaussian of one step. `factor` times its transpose is τΣ."""

    region: Region
    noise: Noise
    factor: Float[Array, "m m"]

    def draw(self, stream: Stream, centre: Array, skip: Int[Array, ""] | int, count: int) -> Array:
        """The `count` candidates around `centre` that follow the first `skip`."""
        addresses = (skip + jnp.arange(count))[:, None] * len(centre) + jnp.arange(len(centre))
        normal = self.noise.normal(stream, addresses, centre.dtype)
        return self.region.snap(centre + (normal[:, None, :] * self.factor).sum(-1))


class Proposal(NamedTuple):
    """A new place for a point. `log_ratio` is log G(x) − log G(y), or what stands in for it."""

    point: Float[Array, " m"]
    inside: Bool[Array, ""]
    log_ratio: Float[Array, ""]


def unconstrained(walk: Walk, point: Float[Array, " m"]) -> Proposal:
    """Algorithm 2: one draw, which may leave the domain."""
    candidate = walk.draw(Stream.FORWARD, point, 0, 1)
    return Proposal(candidate[0], walk.region.contains(candidate)[0], jnp.zeros((), point.dtype))


def truncated(walk: Walk, point: Float[Array, " m"], with_ratio: bool) -> Proposal:
    """On a box Σ is diagonal, so each coordinate is a truncated normal and G a product."""
    lower, upper = walk.region.polytope.lower, walk.region.polytope.upper
    scale = 2**0.5 * sum(walk.factor)

    def ends(centre: Array) -> tuple[Array, Array]:
        return jax.lax.erf((lower - centre) / scale), jax.lax.erf((upper - centre) / scale)

    low, high = ends(point)
    chance = walk.noise.uniform(Stream.FORWARD, jnp.arange(len(point)), point.dtype)
    moved = jnp.clip(point + scale * jax.lax.erf_inv(low + chance * (high - low)), lower, upper)
    new_low, new_high = ends(moved) if with_ratio else (low, high)
    return Proposal(moved, jnp.bool_(True), jnp.log((high - low) / (new_high - new_low)).sum())


def first_inside(walk: Walk, point: Float[Array, " m"], retries: int, width: int) -> Proposal:
    """Algorithm 3: the first feasible of `retries` draws, which are made `width` at a time."""

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tried = carry[0]
        candidates = walk.draw(Stream.FORWARD, point, tried, width)
        inside = walk.region.contains(candidates) & (tried + jnp.arange(width) < retries)
        return tried + width, element(candidates.T, first(inside)), inside.any()

    _, moved, found = jax.lax.while_loop(
        lambda carry: ~carry[2] & (carry[0] < retries),
        attempt,
        (jnp.int32(0), point, jnp.bool_(False)),
    )
    return Proposal(moved, found, jnp.zeros((), point.dtype))


def counted(walk: Walk, point: Float[Array, " m"], retries: int) -> Proposal:
    """Algorithm 1 on any domain: multiple-try Metropolis with indicator weights.

    Of K draws around x, n_x are feasible and the first of them is y. Of K − 1 draws around y and x
    itself, n_y are feasible. Using n_x / n_y for G(x) / G(y) keeps the Gibbs measure exactly.
    """
    candidates = walk.draw(Stream.FORWARD, point, 0, retries)
    inside = walk.region.contains(candidates)
    moved = element(candidates.T, first(inside))
    back = walk.region.contains(walk.draw(Stream.BACKWARD, moved, 0, retries - 1))
    ratio = jnp.maximum(inside.sum(), 1).astype(point.dtype) / (1 + back.sum()).astype(point.dtype)
    return Proposal(moved, inside.any(), jnp.log(ratio))

"""Step 3: a Gaussian step N(x, τΣ), constrained to the domain or free."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.geometry.region import Region
from maximin_jax.runtime.fusion import computed_once
from maximin_jax.runtime.loops import element, first, first_point_kept
from maximin_jax.runtime.noise import Noise, Stream


class Walk(NamedTuple):
    """The Gaussian of step `t`. `root` times its transpose is Σ.

    A constrained step has a buffer of `retries` draws, which it makes `width` at a time.
    """

    region: Region
    noise: Noise
    t: Int[Array, ""]
    tau: Float[Array, ""]
    root: Float[Any, "m m"]
    grain: Float[Any, " m"] | None
    on_box: bool
    retries: int
    width: int

    @property
    def factor(self) -> Float[Array, "m m"]:
        """A root of τΣ, widened on discrete axes, where a short step would never change a level."""
        factor = jnp.sqrt(self.tau) * self.root
        return factor if self.grain is None else factor + jnp.diag(self.grain)

    def gaussian(self, stream: Stream, centre: Array) -> Callable[[Any, int], Array]:
        """A function for the `count` candidates around `centre` that follow the first `skip`."""
        factor = self.factor

        def draw(skip: Int[Array, ""] | int, count: int) -> Array:
            addresses = (skip + jnp.arange(count))[:, None] * len(centre) + jnp.arange(len(centre))
            normal = self.noise.normal(stream, addresses, centre.dtype)
            return self.region.snap(centre + (normal[:, None, :] * factor).sum(-1))

        return draw


class Proposal(NamedTuple):
    """A new place y for a point x. `log_ratio` is log G(x) − log G(y), or what stands in for it."""

    point: Float[Array, " m"]
    inside: Bool[Array, ""]
    log_ratio: Float[Array, ""]


def constrained(walk: Walk, point: Float[Array, " m"], *, with_ratio: bool) -> Proposal:
    """Step 3: a draw from the Gaussian restricted to the domain, where it has the mass G."""
    if walk.on_box:
        return computed_once(lambda: _truncated(walk, point, with_ratio), walk.t)
    return computed_once(lambda: (_counted if with_ratio else _first_inside)(walk, point), walk.t)


def free(walk: Walk, point: Float[Array, " m"]) -> Proposal:
    """Step 3bis: one draw, which may leave the domain."""
    return computed_once(lambda: _single(walk, point), walk.t)


def _single(walk: Walk, point: Array) -> Proposal:
    candidate = walk.gaussian(Stream.FORWARD, point)(0, 1)
    return Proposal(candidate[0], walk.region.contains(candidate)[0], jnp.zeros((), point.dtype))


def _truncated(walk: Walk, point: Array, with_ratio: bool) -> Proposal:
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


def _first_inside(walk: Walk, point: Array) -> Proposal:
    """The first feasible draw of the buffer."""
    draw = walk.gaussian(Stream.FORWARD, point)

    def try_places(tried: Array) -> tuple[Array, Array]:
        candidates = draw(tried, walk.width)
        return walk.region.contains(candidates), candidates

    moved, found = first_point_kept(try_places, point, walk.width, walk.retries)
    return Proposal(moved, found, jnp.zeros((), point.dtype))


def _counted(walk: Walk, point: Array) -> Proposal:
    """The ratio on any domain: multiple-try Metropolis with indicator weights.

    Of K draws around x, n_x are feasible and the first of them is y. Of K − 1 draws around y and x
    itself, n_y are feasible. Using n_x / n_y for G(x) / G(y) keeps the Gibbs measure exactly.
    """
    candidates = walk.gaussian(Stream.FORWARD, point)(0, walk.retries)
    inside = walk.region.contains(candidates)
    moved = element(candidates.T, first(inside))
    back = walk.region.contains(walk.gaussian(Stream.BACKWARD, moved)(0, walk.retries - 1))
    ratio = jnp.maximum(inside.sum(), 1).astype(point.dtype) / (1 + back.sum()).astype(point.dtype)
    return Proposal(moved, inside.any(), jnp.log(ratio))

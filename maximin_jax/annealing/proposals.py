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

# The numbers in one vector of a CPU.
_LANES = 8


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
        return computed_once(lambda: _on_box(walk, point, with_ratio), walk.t)
    return computed_once(lambda: (_counted if with_ratio else _first_inside)(walk, point), walk.t)


def free(walk: Walk, point: Float[Array, " m"]) -> Proposal:
    """Step 3bis: one draw, which may leave the domain."""
    return computed_once(lambda: _single(walk, point), walk.t)


def _single(walk: Walk, point: Array) -> Proposal:
    candidate = walk.gaussian(Stream.FORWARD, point)(0, 1)
    return Proposal(candidate[0], walk.region.contains(candidate)[0], jnp.zeros((), point.dtype))


def _on_box(walk: Walk, point: Array, with_ratio: bool) -> Proposal:
    # Padded, a ratio or a lone axis would round differently, and a key would change its chain.
    if with_ratio or len(point) == 1:
        sides = box_lanes(walk, point, 1)
        moved, log_ratios = truncated(walk.noise, *sides, with_ratio=with_ratio)
        return Proposal(moved, jnp.bool_(True), log_ratios.sum())
    sides = computed_once(lambda: box_lanes(walk, point, _LANES), walk.t)
    moved = computed_once(lambda: truncated(walk.noise, *sides, with_ratio=False)[0], walk.t)
    return Proposal(moved[: len(point)], jnp.bool_(True), jnp.zeros((), point.dtype))


def box_lanes(walk: Walk, point: Array, lanes: int) -> list[Array]:
    """The point, the bounds and the deviations, padded to whole vectors, which is much faster."""
    box, extra = walk.region.polytope, (0, -len(point) % lanes)
    parts = (point, 0.5), (box.lower, 0), (box.upper, 1), (sum(walk.factor), 1)
    return [jnp.pad(part, extra, constant_values=filling) for part, filling in parts]


def truncated(
    noise: Noise,
    point: Array,
    lower: Array,
    upper: Array,
    deviation: Array,
    *,
    with_ratio: bool,
    keep: Callable[[Array], Array] = lambda values: values,
) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
    """On a box Σ is diagonal, so each coordinate is a truncated normal and G a product.

    Returns the new place, and each coordinate's part of the log of the ratio. `keep` is applied to
    the partial results, and must not change them.
    """
    scale = 2**0.5 * deviation

    def ends(centre: Array) -> tuple[Array, Array]:
        return jax.lax.erf((lower - centre) / scale), jax.lax.erf((upper - centre) / scale)

    low, high = map(keep, ends(point))
    chance = noise.uniform(Stream.FORWARD, jnp.arange(len(point)), point.dtype)
    step = keep(jax.lax.erf_inv(keep(low + chance * (high - low))))
    moved = jnp.clip(point + scale * step, lower, upper)
    new_low, new_high = ends(moved) if with_ratio else (low, high)
    return moved, jnp.log((high - low) / (new_high - new_low))


def _first_inside(walk: Walk, point: Array) -> Proposal:
    """The first feasible draw of the buffer."""
    draw = walk.gaussian(Stream.FORWARD, point)

    def try_places(tried: Array) -> tuple[Array, Array]:
        candidates = draw(tried, walk.width)
        return walk.region.contains(candidates), candidates

    moved, found = first_point_kept(try_places, point, walk.width, walk.retries)
    return Proposal(moved, found, jnp.zeros((), point.dtype))


def _counted(walk: Walk, point: Array) -> Proposal:
    candidates = walk.gaussian(Stream.FORWARD, point)(0, walk.retries)
    inside = walk.region.contains(candidates)
    moved = element(candidates.T, first(inside))
    back = walk.region.contains(walk.gaussian(Stream.BACKWARD, moved)(0, walk.retries - 1))
    return Proposal(moved, inside.any(), counted_ratio(inside, back, point.dtype))


def counted_ratio(inside: Bool[Array, " K"], back: Bool[Array, " K-1"], dtype: Any) -> Array:
    """The log of the ratio on any domain: multiple-try Metropolis with indicator weights.

    Of K draws around x, n_x are feasible and the first of them is y. Of K − 1 draws around y and x
    itself, n_y are feasible. Using n_x / n_y for G(x) / G(y) keeps the Gibbs measure exactly.
    """
    return jnp.log(jnp.maximum(inside.sum(), 1).astype(dtype) / (1 + back.sum()).astype(dtype))

"""Step 3 on a CPU core, where every draw past the first feasible one would be wasted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from maximin_jax.annealing.proposals import Proposal, counted_ratio, truncated
from maximin_jax.geometry.region import Region
from maximin_jax.runtime.fusion import computed_once
from maximin_jax.runtime.loops import element, first, first_point_kept
from maximin_jax.runtime.noise import Noise, Stream

# The numbers in one vector of a CPU.
_LANES = 8


class Walk(NamedTuple):
    """The Gaussian of step `t`. `factor` times its transpose is τΣ.

    A constrained step has a buffer of `retries` draws, which it makes `width` at a time.
    """

    region: Region
    noise: Noise
    t: Int[Array, ""]
    factor: Float[Array, "m m"]
    on_box: bool
    retries: int
    width: int

    def gaussian(self, stream: Stream, centre: Array) -> Callable[[Any, int], Array]:
        """A function for the `count` candidates around `centre` that follow the first `skip`."""

        def draw(skip: Int[Array, ""] | int, count: int) -> Array:
            addresses = (skip + jnp.arange(count))[:, None] * len(centre) + jnp.arange(len(centre))
            normal = self.noise.normal(stream, addresses, centre.dtype)
            return self.region.snap(centre + (normal[:, None, :] * self.factor).sum(-1))

        return draw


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
    def sides(lanes: int) -> list[Array]:
        """The point, the bounds and the deviations, padded to whole vectors."""
        box, extra = walk.region.polytope, (0, -len(point) % lanes)
        parts = (point, 0.5), (box.lower, 0), (box.upper, 1), (sum(walk.factor), 1)
        return [jnp.pad(part, extra, constant_values=filling) for part, filling in parts]

    def draw(sides: list[Array]) -> tuple[Array, Array]:
        quantiles = walk.noise.uniform(Stream.FORWARD, jnp.arange(len(sides[0])), point.dtype)
        return truncated(quantiles, *sides)

    # Padding is much faster, but a ratio or a lone axis would round differently with it.
    if with_ratio or len(point) == 1:
        moved, log_ratios = draw(sides(1))
        return Proposal(moved, jnp.bool_(True), log_ratios.sum())
    padded = computed_once(lambda: sides(_LANES), walk.t)
    moved = computed_once(lambda: draw(padded)[0], walk.t)
    return Proposal(moved[: len(point)], jnp.bool_(True), jnp.zeros((), point.dtype))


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

"""Step 3: a Gaussian step N(x, τΣ), constrained to the domain or free."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from maximin_jax.annealing.draws import Draws
from maximin_jax.geometry.region import Region
from maximin_jax.runtime.reductions import Least, columns, find_least

Scalar = Float[Array, ""]
# An array of m coordinates, or m numbers. A GPU would launch a kernel just to join those.
Point = Float[Array, " m"] | Sequence[Scalar]


class Proposal(NamedTuple):
    """A new place y for a point x. `log_ratio` is log G(x) − log G(y), or what stands in for it."""

    point: Point
    inside: Bool[Array, ""]
    log_ratio: Scalar | float = 0.0


def constrained(region: Region, draws: Draws, point: Point) -> Proposal:
    """Step 3: a draw from the Gaussian restricted to the domain, where it has the mass G."""
    if draws.forward is None:
        box = region.polytope
        moved, log_ratios = truncated(
            draws.quantiles, jnp.stack(point), box.lower, box.upper, draws.deviations
        )
        # The barrier keeps XLA from working out the place again for each distance to it.
        return Proposal(jax.lax.optimization_barrier(moved), jnp.bool_(True), log_ratios.sum())

    candidates = _candidates(region, point, draws.forward)
    inside = region.contains(candidates)
    order = jnp.where(inside, jnp.arange(len(inside), dtype=candidates.dtype), jnp.inf)
    ((first,),) = find_least(columns(candidates), Least(order))
    is_found = first.position < len(inside)
    if draws.backward is None:
        return Proposal(first.point, is_found)
    back = region.contains(_candidates(region, first.point, draws.backward))
    return Proposal(first.point, is_found, counted_ratio(inside, back, candidates.dtype))


def free(region: Region, draws: Draws, point: Point) -> Proposal:
    """Step 3bis: one draw, which may leave the domain."""
    candidates = _candidates(region, point, draws.forward)
    return Proposal(candidates[0], region.contains(candidates)[0])


def truncated(
    quantiles: Any, point: Array, lower: Any, upper: Any, deviations: Any
) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
    """On a box Σ is diagonal, so each coordinate is a truncated normal and G a product.

    Returns the new place, and each coordinate's part of log G(x) − log G(y).
    """
    scale = 2**0.5 * deviations

    def ends(centre: Array) -> tuple[Array, Array]:
        return jax.lax.erf((lower - centre) / scale), jax.lax.erf((upper - centre) / scale)

    low, high = ends(point)
    moved = jnp.clip(point + scale * jax.lax.erf_inv(low + quantiles * (high - low)), lower, upper)
    new_low, new_high = ends(moved)
    return moved, jnp.log((high - low) / (new_high - new_low))


def counted_ratio(inside: Bool[Array, " K"], back: Bool[Array, " K-1"], dtype: Any) -> Scalar:
    """The log of the ratio on any domain: multiple-try Metropolis with indicator weights.

    Of K draws around x, n_x are feasible and the first of them is y. Of K − 1 draws around y and x
    itself, n_y are feasible. Using n_x / n_y for G(x) / G(y) keeps the Gibbs measure exactly.
    """
    return jnp.log(jnp.maximum(inside.sum(), 1).astype(dtype) / (1 + back.sum()).astype(dtype))


def proposal_ratio(
    proposal: Proposal, mass: Scalar, weight: Scalar, new_weight: Scalar
) -> tuple[Scalar, Scalar]:
    """log q(X', X) − log q(X, X'), and the D of X', from the moved point's weights alone.

    A point is selected with probability w / 2D, where w sums the weights of its pairs.
    """
    new_mass = jnp.maximum(mass - weight, 0) + new_weight
    return jnp.log(new_weight / new_mass * mass / weight) + proposal.log_ratio, new_mass


def _candidates(region: Region, point: Point, steps: Any) -> Float[Array, "k m"]:
    axes = [start + step for start, step in zip(point, steps, strict=True)]
    return region.snap(jnp.stack(axes, axis=1))

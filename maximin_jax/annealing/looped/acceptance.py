"""Step 4: accept or refuse a proposal. The energy is U = diam(E) − δ, so −ΔU is δ' − δ."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.annealing.looped.state import State, delta_without, move, squared_row, with_mass
from maximin_jax.annealing.proposals import Proposal, proposal_ratio
from maximin_jax.runtime.loops import closeness, smallest, squared_distances

Scalar = Float[Array, ""]


def metropolis(
    state: State, index: Int[Array, ""], proposal: Proposal, beta: Scalar, chance: Scalar
) -> tuple[State, Bool[Array, ""]]:
    """Move if chance ≤ exp(β (δ' − δ)), and say whether that held.

    δ' is the smaller of the moved point's distance to the others and the δ among those. The latter
    is at least δ, so it can never be the reason to refuse.
    """
    closest = smallest(squared_distances(state.coordinates, proposal.point, index))
    accepted = proposal.inside & (beta * (jnp.sqrt(closest) - state.delta) >= jnp.log(chance))
    return move(state, index, jnp.asarray(proposal.point), closest, accepted), accepted


def hastings(
    state: State,
    index: Int[Array, ""],
    proposal: Proposal,
    beta: Scalar,
    chance: Scalar,
    gamma: Scalar,
) -> tuple[State, Bool[Array, ""]]:
    """Move if chance ≤ exp(β (δ' − δ)) q(X', X) / q(X, X'), and say whether that held.

    The ratio can demand a gain in δ. Only then does the δ among the other points matter.
    """
    squared = squared_distances(state.coordinates, proposal.point, index)
    closest = smallest(squared)

    weight = closeness(squared_row(state.coordinates, index), gamma)
    log_ratio, new_mass = proposal_ratio(proposal, state.mass, weight, closeness(squared, gamma))

    needed = jnp.log(chance) - log_ratio
    far_enough = beta * (jnp.sqrt(closest) - state.delta) >= needed
    others = delta_without(state, index, far_enough & (needed > 0))
    accepted = proposal.inside & far_enough & (beta * (others - state.delta) >= needed)
    state = move(state, index, jnp.asarray(proposal.point), closest, accepted)
    return with_mass(state, jnp.where(accepted, new_mass, state.mass), gamma), accepted

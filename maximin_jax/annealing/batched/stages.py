"""Steps 1, 2 and 4 of an iteration, in the batched form."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from maximin_jax.annealing.acceptance import Scalar, proposal_ratio
from maximin_jax.annealing.batched.moves import delta_without, measure, move, weight
from maximin_jax.annealing.batched.state import BatchedState
from maximin_jax.annealing.proposals import Proposal
from maximin_jax.runtime import folds
from maximin_jax.runtime.noise import Noise, Stream


def select(noise: Noise, state: BatchedState) -> Int[Array, ""]:
    """An end of a pair drawn with probability ∝ 1 / (distance + γ): each point has w / 2D."""
    drawn = folds.draw(state.weights, lambda i: noise.uniform(Stream.PAIR, i, state.delta.dtype))
    return jnp.minimum(drawn, len(state.noted) - 1)  # The padding weighs next to nothing.


def metropolis(
    state: BatchedState,
    index: Int[Array, ""],
    proposal: Proposal,
    beta: Scalar,
    chance: Scalar,
    gamma: Scalar,
) -> tuple[BatchedState, Bool[Array, ""]]:
    """As `acceptance.metropolis`."""
    trial = measure(state, index, proposal.point)
    accepted = proposal.inside & (beta * (trial.least_new - state.delta) >= jnp.log(chance))
    return move(state, trial, accepted, gamma), accepted


def hastings(
    state: BatchedState,
    index: Int[Array, ""],
    proposal: Proposal,
    beta: Scalar,
    chance: Scalar,
    gamma: Scalar,
) -> tuple[BatchedState, Bool[Array, ""]]:
    """As `acceptance.hastings`."""
    trial = measure(state, index, proposal.point)
    weights = weight(trial.old, gamma), weight(trial.new, gamma)
    log_ratio, _ = proposal_ratio(proposal, folds.total(state.weights) / 2, *weights)

    delta = jnp.minimum(trial.least_new, delta_without(trial))
    accepted = proposal.inside & (beta * (delta - state.delta) >= jnp.log(chance) - log_ratio)
    return move(state, trial, accepted, gamma), accepted

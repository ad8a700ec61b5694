"""Steps 1, 2 and 4 of an iteration, in the batched form."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from maximin_jax.annealing.acceptance import Scalar, proposal_ratio
from maximin_jax.annealing.batched.moves import delta_without, measure, move, weight
from maximin_jax.annealing.batched.state import BatchedState
from maximin_jax.annealing.proposals import Proposal
from maximin_jax.runtime import folds
from maximin_jax.runtime.fusion import stored
from maximin_jax.runtime.noise import Noise, Stream


def select(noise: Noise, state: BatchedState) -> Int[Array, ""]:
    """An end of a pair drawn with probability ∝ 1 / (distance + γ): each point has w / 2D."""
    drawn = folds.draw(state.weights, lambda i: noise.uniform(Stream.PAIR, i, state.delta.dtype))
    drawn = jnp.minimum(drawn, len(state.noted) - 1)  # The padding weighs next to nothing.
    return stored(jnp.where(state.waiting < 0, drawn, state.waiting))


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
    is_far_enough = beta * (trial.least_new - state.delta) >= jnp.log(chance)
    accepted = state.is_exact & proposal.inside & is_far_enough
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

    # The δ found is never too small, so a refusal is certain. An acceptance is not, if the ratio
    # demands a gain in δ and a pair that would spoil it could be hidden.
    needed = stored(jnp.log(chance) - log_ratio)
    delta, may_hide = delta_without(trial, jnp.where(needed > 0, state.delta + needed / beta, 0))
    is_enough = beta * (jnp.minimum(trial.least_new, delta) - state.delta) >= needed
    passes = state.is_exact & proposal.inside & is_enough
    waits = stored(passes & may_hide)
    accepted = passes & ~waits
    return move(state, trial, accepted, gamma, waits), accepted

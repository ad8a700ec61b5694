"""The three algorithms in the looped form. Each function is one iteration."""

from typing import NamedTuple

from jaxtyping import Array, Float

from maximin_jax.annealing.draws import Info
from maximin_jax.annealing.looped.acceptance import hastings, metropolis
from maximin_jax.annealing.looped.proposals import Walk, constrained, free
from maximin_jax.annealing.looped.selection import select
from maximin_jax.annealing.looped.state import State
from maximin_jax.runtime.noise import Noise


class Iteration(NamedTuple):
    """What iteration t is given: its random numbers, β_t, the walk of variance τ_t, and γ.

    The selection tries `pair_width` pairs at a time, which changes its speed and not its result.
    """

    noise: Noise
    chance: Float[Array, ""]
    beta: Float[Array, ""]
    walk: Walk
    gamma: Float[Array, ""]
    pair_width: int


def algorithm_1(state: State, t: Iteration) -> tuple[State, Info]:
    """A walk constrained to the domain, with the ratio of proposal densities."""
    k = select(t.noise, state, t.gamma, t.pair_width)  # 1 and 2
    proposal = constrained(t.walk, state.point(k), with_ratio=True)  # 3
    state, accepted = hastings(state, k, proposal, t.beta, t.chance, t.gamma)  # 4
    return state, Info(k, accepted, ~proposal.inside)


def algorithm_2(state: State, t: Iteration) -> tuple[State, Info]:
    """A free walk, whose steps out of the domain are refused."""
    k = select(t.noise, state, t.gamma, t.pair_width)  # 1 and 2
    proposal = free(t.walk, state.point(k))  # 3bis
    state, accepted = hastings(state, k, proposal, t.beta, t.chance, t.gamma)  # 4bis
    return state, Info(k, accepted, ~proposal.inside)


def algorithm_3(state: State, t: Iteration) -> tuple[State, Info]:
    """The constrained walk without the ratio. It does not keep the Gibbs measure."""
    k = select(t.noise, state, t.gamma, t.pair_width)  # 1 and 2
    proposal = constrained(t.walk, state.point(k), with_ratio=False)  # 3
    state, accepted = metropolis(state, k, proposal, t.beta, t.chance)  # 4ter
    return state, Info(k, accepted, ~proposal.inside)


ALGORITHMS = {1: algorithm_1, 2: algorithm_2, 3: algorithm_3}

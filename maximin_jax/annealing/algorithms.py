"""The three algorithms of Auffray, Barbillon and Marin. Each function is one iteration."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from jaxtyping import Array, Bool, Float, Int

from maximin_jax.annealing import acceptance, proposals, selection
from maximin_jax.annealing.batched import proposals as batched_proposals
from maximin_jax.annealing.batched import stages as batched_stages
from maximin_jax.annealing.batched.state import BatchedState
from maximin_jax.annealing.proposals import Proposal, Walk
from maximin_jax.annealing.state import State
from maximin_jax.runtime.noise import Noise

AnyState = TypeVar("AnyState", State, BatchedState)


class Form(NamedTuple):
    """One way to compute the stages of an iteration. Both ways follow the same laws."""

    select: Callable[..., Int[Array, ""]]
    constrained: Callable[..., Proposal]
    free: Callable[..., Proposal]
    metropolis: Callable[..., tuple[Any, Bool[Array, ""]]]
    hastings: Callable[..., tuple[Any, Bool[Array, ""]]]


def looped_form(pair_width: int) -> Form:
    """Each loop stops as soon as it can, which suits one chain on a CPU core."""
    return Form(
        lambda noise, state, gamma: selection.select(noise, state, gamma, pair_width),
        *(proposals.constrained, proposals.free, acceptance.metropolis, acceptance.hastings),
    )


BATCHED_FORM = Form(
    lambda noise, state, _: batched_stages.select(noise, state),
    *(batched_proposals.constrained, batched_proposals.free),
    *(batched_stages.metropolis, batched_stages.hastings),
)


class Iteration(NamedTuple):
    """What iteration t is given: its random numbers, β_t, the walk of variance τ_t, and γ."""

    noise: Noise
    chance: Float[Array, ""]
    beta: Float[Array, ""]
    walk: Walk
    gamma: Float[Array, ""]


class Info(NamedTuple):
    """What one step did.

    Attributes:
        selected: The point that it tried to move.
        accepted: Whether that moved.
        outside: Whether no feasible place was proposed.
    """

    selected: Int[Array, ""]
    accepted: Bool[Array, ""]
    outside: Bool[Array, ""]


def algorithm_1(form: Form, state: AnyState, t: Iteration) -> tuple[AnyState, Info]:
    """A walk constrained to the domain, with the ratio of proposal densities."""
    k = form.select(t.noise, state, t.gamma)  # 1 and 2
    proposal = form.constrained(t.walk, state.point(k), with_ratio=True)  # 3
    state, accepted = form.hastings(state, k, proposal, t.beta, t.chance, t.gamma)  # 4
    return state, Info(k, accepted, ~proposal.inside)


def algorithm_2(form: Form, state: AnyState, t: Iteration) -> tuple[AnyState, Info]:
    """A free walk, whose steps out of the domain are refused."""
    k = form.select(t.noise, state, t.gamma)  # 1 and 2
    proposal = form.free(t.walk, state.point(k))  # 3bis
    state, accepted = form.hastings(state, k, proposal, t.beta, t.chance, t.gamma)  # 4bis
    return state, Info(k, accepted, ~proposal.inside)


def algorithm_3(form: Form, state: AnyState, t: Iteration) -> tuple[AnyState, Info]:
    """The constrained walk without the ratio. It does not keep the Gibbs measure."""
    k = form.select(t.noise, state, t.gamma)  # 1 and 2
    proposal = form.constrained(t.walk, state.point(k), with_ratio=False)  # 3
    state, accepted = form.metropolis(state, k, proposal, t.beta, t.chance, t.gamma)  # 4ter
    return state, Info(k, accepted, ~proposal.inside)


ALGORITHMS: dict[int, Callable[..., Any]] = {1: algorithm_1, 2: algorithm_2, 3: algorithm_3}

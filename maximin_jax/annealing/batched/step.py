"""One iteration in O(n d), as three passes over the design: select, measure, update.

The selected point is taken out, the rest is measured, and the point is put back at its old place or
its new one. Each pair counts in the entry of its first end, so the least entry is δ.

Taking a point out makes the entries stale whose nearest neighbour it was. So each call measures
four entries again: the two lowest, which δ may hang on, and the two lowest that were stale before.
If another stale entry could still hide the closest pair, the call moves nothing, and the next goes
on with the same point.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.annealing import proposals
from maximin_jax.annealing.batched.closest import (
    UNKNOWN,
    Closest,
    single_pairs,
    union,
    unite_and_sum,
)
from maximin_jax.annealing.batched.state import BatchedState
from maximin_jax.annealing.draws import Draws, Info
from maximin_jax.annealing.proposals import Point, Proposal, proposal_ratio
from maximin_jax.annealing.ties import is_better, tie_distance
from maximin_jax.geometry.region import Region
from maximin_jax.runtime.loops import either, positions, squared_distances
from maximin_jax.runtime.reductions import Found, Least, find_least

Scalar = Float[Array, ""]
Row = Float[Array, " n"]


class Trial(NamedTuple):
    """What is measured of a move.

    Attributes:
        old_row, new_row: The distances to all points from the old place, and from the new one.
        old_weight, new_weight: The selected point's w = Σ 1 / (distance + γ) at the two places.
        mass: The D of the current design.
        entries: Each point's closest pairs with later points, while the selected one is out.
        own_entry: The selected point's entry at the new place.
        closest: The closest pairs of the proposed design.
        is_decided: Whether those are certain.
    """

    old_row: Row
    new_row: Row
    old_weight: Scalar
    new_weight: Scalar
    mass: Scalar
    entries: Closest
    own_entry: Closest
    closest: Closest
    is_decided: Bool[Array, ""]


def step(
    algorithm: int, region: Region, gamma: Scalar, draws: Draws, state: BatchedState
) -> tuple[BatchedState, Info]:
    """One iteration of Algorithm 1, 2 or 3, as in `plain.step`."""
    # Steps 1 and 2.
    selected, doubtful = _select(state, draws.clocks)

    # Step 3, or 3bis.
    propose = proposals.free if algorithm == 2 else proposals.constrained
    proposal = propose(region, draws, selected.point)

    # Step 4, 4bis or 4ter.
    trial = _measure(state, selected, doubtful, proposal.point, gamma)
    log_odds = draws.beta * (trial.closest.distance - state.delta)
    if algorithm != 3:
        log_ratio, _ = proposal_ratio(proposal, trial.mass, trial.old_weight, trial.new_weight)
        log_odds += log_ratio
    accepted = trial.is_decided & proposal.inside & (jnp.log(draws.chance) <= log_odds)

    state = _put_back(state, selected.position, proposal, trial, accepted, gamma)
    return state, Info(selected.position, accepted, ~proposal.inside)


def _select(state: BatchedState, clocks: Row) -> tuple[Found, list[Found]]:
    """The point to move, and the four whose entries are measured again."""
    times = jnp.where(positions(clocks) == state.waiting, 0, clocks / state.weights)
    is_stale = state.contacts == UNKNOWN
    (selected,), lowest_fresh, lowest_stale = find_least(
        state.axes,
        Least(times),
        Least(jnp.where(is_stale, jnp.inf, state.nearest), wanted=2),
        Least(jnp.where(is_stale, state.nearest, jnp.inf), wanted=2),
    )
    return selected, lowest_fresh + lowest_stale


def _measure(
    state: BatchedState, selected: Found, doubtful: list[Found], target: Point, gamma: Scalar
) -> Trial:
    numbers, k = positions(state.nearest), selected.position
    stays = numbers != k

    def distances_from(point: Point) -> Row:
        return jnp.sqrt(squared_distances(state.axes, point, k))

    old_row = distances_from(selected.point)
    new_row = distances_from(target)

    # A point that waits has been taken out already.
    was_nearest = (numbers < k) & (old_row <= tie_distance(state.nearest)) & (state.waiting < 0)
    entries = Closest(state.nearest, jnp.where(was_nearest, UNKNOWN, state.contacts))

    is_kept, doubtful_pairs = stays, []
    for other in doubtful:
        is_kept &= numbers != other.position
        is_counted = stays & (numbers > other.position) & (other.position != k)
        doubtful_pairs.append(single_pairs(distances_from(other.point)).where(is_counted))
    new_pairs = single_pairs(new_row)
    unions, (old_weight, new_weight, all_weights) = unite_and_sum(
        sets=[
            new_pairs.where(numbers < k),
            new_pairs.where(numbers > k),
            entries.where(is_kept),
            *doubtful_pairs,
        ],
        terms=[1 / (old_row + gamma), 1 / (new_row + gamma), state.weights],
    )
    with_earlier, with_later, rest, *measured = unions
    for other, entry in zip(doubtful, measured, strict=True):
        entries = entry.where(stays & (numbers == other.position), entries)
        rest = union(rest, entry)

    return Trial(
        old_row=old_row,
        new_row=new_row,
        old_weight=old_weight,
        new_weight=new_weight,
        mass=all_weights / 2,
        entries=entries,
        own_entry=with_later,
        closest=union(rest, union(with_earlier, with_later)),
        # Whether to wait must not depend on the proposal, since the next call draws another.
        is_decided=rest.is_exact,
    )


def _put_back(
    state: BatchedState,
    k: Int[Array, ""],
    proposal: Proposal,
    trial: Trial,
    accepted: Bool[Array, ""],
    gamma: Scalar,
) -> BatchedState:
    numbers = positions(state.nearest)
    moves = accepted & (numbers == k)
    axes = either(moves, tuple(proposal.point), state.axes)

    row = jnp.where(accepted, trial.new_row, trial.old_row)
    entries = union(trial.entries, single_pairs(row).where(trial.is_decided & (numbers < k)))
    entries = trial.own_entry.where(moves, entries)

    # Where two points coincided, rounding can leave less than nothing of the other terms.
    other_terms = jnp.maximum(state.weights - 1 / (trial.old_row + gamma), 0)
    weights = jnp.where(accepted, other_terms + 1 / (trial.new_row + gamma), state.weights)
    weights = jnp.where(moves, trial.new_weight, weights)

    delta, ties = trial.closest.distance, trial.closest.pairs.astype(jnp.int32)
    wins = accepted & is_better(delta, ties, state.best_delta, state.best_ties)
    return state._replace(
        axes=axes,
        best_axes=either(wins, axes, state.best_axes),
        nearest=entries.distance,
        contacts=entries.pairs,
        weights=weights,
        delta=jnp.where(accepted, delta, state.delta),
        best_delta=jnp.where(wins, delta, state.best_delta),
        best_ties=jnp.where(wins, ties, state.best_ties),
        waiting=jnp.where(trial.is_decided, -1, k),
    )

"""Moving one point, with three passes over the design: from where it is, from where it may go,
and from the one other point whose nearest distance most needs measuring again.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.annealing.batched.state import AWAY, BatchedState
from maximin_jax.annealing.state import rounding, tie_distance
from maximin_jax.runtime import folds
from maximin_jax.runtime.fusion import stored
from maximin_jax.runtime.loops import bits, gather, positions, sum_of_squares


class Trial(NamedTuple):
    """Point `selected` would go from `source` to `target`, and `other` is measured without it.

    `rest` and `nearest` are the state's with the point sent away, and `own` was its entry. `old`,
    `new` and `others` are the distances to the rest from the three places. `has_left` says that an
    earlier call has told the entries of the other points.
    """

    selected: Int[Array, ""]
    other: Int[Array, ""]
    source: Float[Array, " m"]
    target: Float[Array, " m"]
    own: Float[Array, ""]
    rest: Float[Array, "m N"]
    nearest: Float[Array, " N"]
    old: Float[Array, " N"]
    new: Float[Array, " N"]
    others: Float[Array, " N"]
    least_new: Float[Array, ""]
    least_others: Float[Array, ""]
    has_left: Bool[Array, ""]


def measure(state: BatchedState, index: Int[Array, ""], target: Float[Array, " m"]) -> Trial:
    source, own = state.point(index), stored(gather(state.nearest, index))
    # Adding, not setting, makes XLA read first and then write in place.
    rest = _with(state.coordinates, (..., index), source + AWAY)
    nearest = _with(state.nearest, index, own + AWAY)
    is_closest = (own == state.delta) & state.is_exact & (state.waiting < 0)
    other = _most_doubtful(nearest, state.delta, is_closest, jnp.int32(index == 0))
    places = stored(jnp.stack([source, target, gather(rest, other)], axis=1))
    # Worked out anew for another use, the target could round otherwise than what is measured.
    target = places[:, 1]
    gaps = (row - place[:, None] for row, place in zip(rest, places, strict=True))
    old, new, others = jax.lax.optimization_barrier(jnp.sqrt(sum_of_squares(gaps)))
    others = jnp.where(positions(others) == other, AWAY, others)
    least_new, least_others = _smallest(new, others)
    found = old, new, others, least_new, least_others
    return Trial(index, other, source, target, own, rest, nearest, *found, state.waiting >= 0)


def weight(distances: Float[Array, " N"], gamma: Float[Array, ""]) -> Float[Array, ""]:
    """w = Σ 1 / (distance + γ)."""
    return folds.total(1 / (distances + gamma))


def delta_without(
    trial: Trial, limit: Float[Array, ""]
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """δ among the points that stay, and whether a pair closer than `limit` could be hidden."""
    is_other = positions(trial.nearest) == trial.other
    nearest = stored(jnp.where(is_other, trial.least_others, _without(trial)))
    return _smallest(nearest)[0], _stale_below(nearest, limit) >= 2


def move(
    state: BatchedState,
    trial: Trial,
    accepted: Bool[Array, ""],
    gamma: Float[Array, ""],
    waits: Bool[Array, ""] | bool = False,
) -> BatchedState:
    """Put the point back, at its target if `accepted`, else at its source.

    If the step `waits`, the entries of the other points do not see it there yet.
    """
    accepted, numbers = stored(accepted), positions(trial.old)
    row = jnp.where(accepted, trial.new, trial.old)
    nearest = jnp.where(_is_nearest(row, trial.nearest, waits), row, _without(trial))
    of_other = jnp.minimum(jnp.where(waits, AWAY, gather(row, trial.other)), trial.least_others)
    nearest = jnp.where(numbers == trial.other, stored(of_other), nearest)
    own = stored(jnp.where(accepted, trial.least_new, trial.own))
    nearest = stored(jnp.where(numbers == trial.selected, own, nearest))

    # Rounding can leave a weight of either sign where two points coincided, until it is selected.
    gain = (trial.old - row) / jnp.maximum((trial.old + gamma) * (row + gamma), 1e-36)
    weights = jnp.where(
        numbers == trial.selected, weight(row, gamma), jnp.abs(state.weights + gain)
    )

    place = jnp.where(accepted, trial.target, trial.source)
    moved = state._replace(
        coordinates=_with(trial.rest, (..., trial.selected), place),
        nearest=nearest,
        contacts=_contacts(state, trial, row + waits * AWAY, nearest)
        if state.contacts.size
        else state.contacts,
        weights=weights,
        delta=jnp.where(waits, state.delta, _smallest(nearest)[0]),
        waiting=jnp.where(waits, trial.selected, -1),
    )
    doubts = _stale_below(nearest, moved.delta - rounding(moved.delta))
    return _keep_best(moved._replace(is_exact=waits | (doubts < 2)), trial, doubts)


def _stale_below(nearest: Array, limit: Array) -> Int[Array, ""]:
    """How many entries may be below `limit` unseen. A pair that close would need two of them."""
    return folds.count(bits(nearest) < bits(stored(-jnp.abs(limit))))


def _without(trial: Trial) -> Float[Array, " N"]:
    """The entries once the point has left, which makes those of its neighbours stale."""
    was_nearest = _is_nearest(trial.old, trial.nearest, trial.has_left)
    return jnp.where(was_nearest, -jnp.abs(trial.nearest), trial.nearest)


def _most_doubtful(nearest: Array, delta: Array, is_closest: Array, spare: Array) -> Int[Array, ""]:
    """The other end of the closest pair if that may part, else the lowest stale entry."""
    # As signed integers the stale entries come first, and the smallest of them first of all.
    lowest = jax.lax.bitcast_convert_type(folds.least(bits(nearest))[0], nearest.dtype)
    is_wanted = nearest == stored(jnp.where(is_closest, delta, lowest))
    (found,) = folds.least(jnp.where(is_wanted, positions(nearest), len(nearest)))
    return stored(jnp.where(found < len(nearest), found, spare))


def _is_nearest(row: Array, nearest: Array, is_away: Array | bool) -> Bool[Array, " N"]:
    """For which points the one at these distances is the nearest. For none, if it is away."""
    # Two evaluations of a distance may round differently, hence the allowance.
    allowance = jnp.asarray(1 + 4 * jnp.finfo(nearest.dtype).eps, nearest.dtype)
    return row <= jnp.abs(nearest) * stored(jnp.where(is_away, -1, allowance))


def _contacts(state: BatchedState, trial: Trial, row: Array, nearest: Array) -> Int[Array, " N"]:
    numbers, limit = positions(row), tie_distance(jnp.abs(nearest))
    are_kept = jnp.abs(trial.nearest) <= limit
    kept = jnp.where(are_kept, state.contacts - ((trial.old <= limit) & ~trial.has_left), 0)
    of_other = folds.count(trial.others <= gather(limit, trial.other))
    contacts = jnp.where(numbers == trial.other, of_other, kept) + (row <= limit)
    return jnp.where(
        numbers == trial.selected, folds.count(row <= gather(limit, trial.selected)), contacts
    )


def _keep_best(state: BatchedState, trial: Trial, doubts: Array) -> BatchedState:
    """The larger δ wins, and between equal ones the design with fewer closest pairs."""
    is_first = gather(state.noted, trial.selected) <= state.best_step
    slot = stored(jnp.where(is_first, trial.selected, len(state.noted)))
    earlier, noted = _with(state.earlier, slot, trial.source), _with(state.noted, slot, state.steps)

    slack = rounding(state.delta)
    wins, ties = state.delta > state.best_delta + slack, state.best_ties
    if state.contacts.size:
        are_ends = jnp.abs(state.nearest) <= tie_distance(state.delta)
        ends = jnp.where(are_ends, state.contacts, 0).sum(dtype=jnp.int32)
        # Each pair has two ends, unless one of them is in doubt.
        ties = jnp.where(doubts == 0, ends // 2, ends)
        wins |= (state.delta >= state.best_delta - slack) & (ties < state.best_ties)
    wins = stored(wins & state.is_exact & (state.waiting < 0))
    return state._replace(
        earlier=earlier,
        noted=noted,
        best_step=jnp.where(wins, state.steps, state.best_step),
        best_delta=jnp.where(wins, state.delta, state.best_delta),
        best_ties=jnp.where(wins, ties, state.best_ties),
    )


def _smallest(*rows: Array) -> list[Array]:
    """The least number without a minus sign in each row. Such numbers are ordered as their bits."""
    unsigned = jnp.uint32 if rows[0].dtype == jnp.float32 else jnp.uint64
    lowest = folds.least(*(jax.lax.bitcast_convert_type(row, unsigned) for row in rows))
    return [jax.lax.bitcast_convert_type(each, rows[0].dtype) for each in lowest]


def _with(array: Array, where: Array | tuple, value: Array) -> Array:
    """The array with one entry set. A position past the end sets nothing."""
    return array.at[where].set(value, mode="drop", wrap_negative_indices=False)

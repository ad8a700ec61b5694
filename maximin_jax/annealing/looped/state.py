"""A chain's state, and its update in O(n d) after one point moves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.annealing.plain import PlainState
from maximin_jax.annealing.ties import is_better, rounding, tie_distance
from maximin_jax.runtime.fusion import computed_once
from maximin_jax.runtime.loops import (
    closeness,
    either,
    element,
    first,
    positions,
    smallest,
    squared_distances,
    when,
    with_element,
)

# A running sum drifts, so D is recomputed after this many steps for each point, which costs little
# beside them, and whenever a step cancels all but this share of it.
_STEPS_PER_REFRESH, _CANCELLED = 32, 1 / 16


class State(NamedTuple):
    """One chain, in search coordinates.

    Attributes:
        coordinates: the design, one axis a row. `points` is its transpose.
        nearest: each point's squared distance to its nearest neighbour when that was last measured.
            Every pair is at least as far apart as the entry of the end that moved last.
        delta, pair: the distance of the closest pair, and its two ends.
        mass: the paper's D = Σ 1 / (distance + γ) over pairs. Algorithm 3 leaves it at 0.
        best_coordinates, best_delta, best_ties: the best design so far, its δ, and how many of its
            pairs are that close.
        steps: the number of steps taken.
    """

    coordinates: Float[Any, "m n"]
    nearest: Float[Any, " n"]
    delta: Float[Any, ""]
    pair: Int[Any, " 2"]
    mass: Float[Any, ""]
    best_coordinates: Float[Any, "m n"]
    best_delta: Float[Any, ""]
    best_ties: Int[Any, ""]
    steps: Int[Any, ""]

    @property
    def points(self) -> Float[Array, "n m"]:
        """The current design, one point a row."""
        return self.coordinates.swapaxes(-1, -2)

    @property
    def best_points(self) -> Float[Array, "n m"]:
        """The best design so far, one point a row."""
        return self.best_coordinates.swapaxes(-1, -2)

    def point(self, index: Int[Array, ""]) -> Float[Array, " m"]:
        return element(self.coordinates, index)


def start(points: Float[Array, "n m"]) -> State:
    coordinates = points.T
    nearest = jax.lax.map(lambda i: smallest(squared_row(coordinates, i)), positions(coordinates))
    zero = jnp.zeros((), points.dtype)
    nearest, delta, pair = _find_closest(coordinates, (nearest, zero, jnp.int32([0, 0])), True)
    ties = _count_ties(coordinates, nearest, delta)
    return State(coordinates, nearest, delta, pair, zero, coordinates, delta, ties, jnp.int32(0))


def resume(saved: PlainState) -> State:
    """The state of a chain that goes on from `saved`.

    δ and D are taken over, and not measured again, so that the chain goes on bit for bit.
    """
    return start(saved.points)._replace(
        delta=saved.delta,
        mass=saved.mass,
        best_coordinates=saved.best_points.T,
        best_delta=saved.best_delta,
        best_ties=saved.best_ties,
        steps=saved.steps,
    )


def total_mass(coordinates: Float[Array, "m n"], gamma: Float[Array, ""]) -> Float[Array, ""]:
    weights = jax.lax.map(
        lambda i: closeness(squared_row(coordinates, i), gamma), positions(coordinates)
    )
    return weights.sum() / 2


def with_mass(state: State, mass: Float[Array, ""], gamma: Float[Array, ""]) -> State:
    """The state with its D updated to `mass`, or measured afresh if that is due."""
    due = state.steps % (_STEPS_PER_REFRESH * len(state.nearest)) == 0
    due |= mass < state.mass * _CANCELLED
    return state._replace(mass=when(due, lambda _: total_mass(state.coordinates, gamma), mass))


def delta_without(state: State, index: Int[Array, ""], wanted: Bool[Array, ""]) -> Float[Array, ""]:
    """δ of the design without one point, if `wanted`; else the δ of the state."""

    def measure(_: Array) -> Array:
        # Far enough to be nobody's neighbour, near enough for its square to stay finite.
        away = jnp.full_like(state.coordinates[:, 0], 1e6)
        nearest = with_element(state.nearest, index, jnp.asarray(1e12, away.dtype))
        others = with_element(state.coordinates, index, away)
        return _find_closest(others, (nearest, state.delta, state.pair), wanted)[1]

    wanted &= (state.pair == index).any()
    return when(wanted, measure, state.delta)


def move(
    state: State,
    index: Int[Array, ""],
    point: Float[Array, " m"],
    closest: Float[Array, ""],
    accepted: Bool[Array, ""],
) -> State:
    """If `accepted`, move a point to `point`, whose nearest squared distance is `closest`."""
    before = state.point(index)
    accepted &= (point != before).any()
    coordinates = with_element(state.coordinates, index, jnp.where(accepted, point, before))
    # Read apart from the update, which can then be made in place.
    entry = computed_once(
        lambda: jnp.where(accepted, closest, element(state.nearest, index)), state.steps
    )
    nearest = with_element(state.nearest, index, entry)

    changed = accepted & ((state.pair == index).any() | (entry <= _tie_limit(state.delta)))
    nearest, delta, pair = _find_closest(coordinates, (nearest, state.delta, state.pair), changed)
    state = state._replace(coordinates=coordinates, nearest=nearest, delta=delta, pair=pair)
    return _keep_best(state, changed | (accepted & (state.best_ties > 1)))


def _find_closest(
    coordinates: Array, known: tuple[Array, Array, Array], wanted: Array | bool
) -> tuple[Array, Array, Array]:
    """Update (nearest, δ, pair): measure the smallest entry afresh until it proves to be right."""

    def measure(carry: tuple[Array, tuple]) -> tuple[Array, tuple]:
        _, (nearest, _, _) = carry
        lowest = smallest(nearest)
        index = first(nearest == lowest)
        row = squared_row(coordinates, index)
        exact = smallest(row)
        # Two evaluations of the row may round differently, hence the allowance.
        pair = jnp.stack([index, first(row <= exact * (1 + 4 * jnp.finfo(row.dtype).eps))])
        return exact > lowest, (with_element(nearest, index, exact), jnp.sqrt(exact), pair)

    return jax.lax.while_loop(lambda carry: carry[0], measure, (jnp.asarray(wanted), known))[1]


def _keep_best(state: State, changed: Bool[Array, ""]) -> State:
    """The larger δ wins, and between equal ones the design with fewer closest pairs."""
    slack = rounding(state.delta)

    def compare(best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ties = _count_ties(state.coordinates, state.nearest, state.delta)
        wins = is_better(state.delta, ties, best[1], best[2])
        return either(wins, (state.coordinates, state.delta, ties), best)

    best = state.best_coordinates, state.best_delta, state.best_ties
    coordinates, delta, ties = when(changed & (state.delta >= best[1] - slack), compare, best)
    return state._replace(best_coordinates=coordinates, best_delta=delta, best_ties=ties)


def _count_ties(coordinates: Array, nearest: Array, delta: Array) -> Int[Array, ""]:
    limit, numbers = _tie_limit(delta), positions(nearest)

    def count(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        index, ties = carry
        later = numbers > index
        uncounted = later | (nearest > limit)
        ties += (uncounted & (squared_row(coordinates, index) <= limit)).sum(dtype=jnp.int32)
        return first(later & (nearest <= limit)), ties

    begin = first(nearest <= limit), jnp.int32(0)
    return jax.lax.while_loop(lambda carry: carry[0] < len(nearest), count, begin)[1]


def squared_row(coordinates: Array, index: Array) -> Array:
    """The squared distances from one point of the design to the others."""
    return squared_distances(coordinates, element(coordinates, index), index)


def _tie_limit(delta: Array) -> Array:
    return tie_distance(delta) ** 2

"""A chain's state, and its update in O(n d) after one point moves."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.annealing.distances import (
    closeness,
    element,
    first,
    positions,
    smallest,
    squared_distances,
    when,
    with_element,
)


class State(NamedTuple):
    """One chain, in search coordinates.

    Attributes:
        coordinates: the design, one axis a row. `points` is its transpose.
        nearest: a lower bound on each point's squared distance to its nearest neighbour. The
            smallest is exact.
        delta: the distance of the closest pair.
        mass: the paper's D = Σ 1 / (distance + γ) over pairs. Algorithm 3 leaves it at 0.
        best_coordinates, best_delta, best_ties: the best design so far, its δ, and how many of its
            pairs are that close.
        steps: the number of steps taken.
    """

    coordinates: Float[Array, "m n"]
    nearest: Float[Array, " n"]
    delta: Float[Array, ""]
    mass: Float[Array, ""]
    best_coordinates: Float[Array, "m n"]
    best_delta: Float[Array, ""]
    best_ties: Int[Array, ""]
    steps: Int[Array, ""]

    @property
    def points(self) -> Float[Array, "n m"]:
        return self.coordinates.swapaxes(-1, -2)

    @property
    def best_points(self) -> Float[Array, "n m"]:
        return self.best_coordinates.swapaxes(-1, -2)


def start(points: Float[Array, "n m"]) -> State:
    coordinates = points.T
    nearest = jax.lax.map(lambda i: smallest(_row(coordinates, i)), positions(coordinates))
    delta = jnp.sqrt(smallest(nearest))
    ties = _count_ties(coordinates, nearest, delta)
    return State(
        coordinates, nearest, delta, jnp.zeros_like(delta), coordinates, delta, ties, jnp.int32(0)
    )


def total_mass(coordinates: Float[Array, "m n"], gamma: Float[Array, ""]) -> Float[Array, ""]:
    weights = jax.lax.map(lambda i: closeness(_row(coordinates, i), gamma), positions(coordinates))
    return weights.sum() / 2


def delta_without(state: State, index: Int[Array, ""], wanted: Bool[Array, ""]) -> Float[Array, ""]:
    """δ of the design without one point, if `wanted`; else the δ of the state."""

    def search(_: Array) -> Array:
        # Far enough to be nobody's neighbour, near enough for its square to stay finite.
        away = jnp.full_like(state.coordinates[:, 0], 1e6)
        nearest = with_element(state.nearest, index, jnp.asarray(1e12, away.dtype))
        return _tighten(with_element(state.coordinates, index, away), nearest, state.delta, wanted)[1]

    wanted &= element(state.nearest, index) <= _tie_limit(state.delta)
    return when(wanted, search, state.delta)


def move(
    state: State,
    index: Int[Array, ""],
    point: Float[Array, " m"],
    squared: Float[Array, " n"],
    closest: Float[Array, ""],
    accepted: Bool[Array, ""],
) -> State:
    """Put a point at `point` if `accepted`; `squared` and `closest` are its squared distances."""
    before = element(state.coordinates, index)
    accepted &= (point != before).any()
    bound = element(state.nearest, index)
    touches_delta = accepted & (jnp.minimum(bound, closest) <= _tie_limit(state.delta))

    coordinates = with_element(state.coordinates, index, jnp.where(accepted, point, before))
    # A neighbour that moves away leaves a bound too low, which is mended only when it matters.
    nearest = jnp.where(accepted & (squared < state.nearest), squared, state.nearest)
    nearest = with_element(nearest, index, jnp.where(accepted, closest, bound))
    nearest, delta = _tighten(coordinates, nearest, state.delta, touches_delta)
    state = state._replace(coordinates=coordinates, nearest=nearest, delta=delta)
    return _keep_best(state, touches_delta)


def _tighten(
    coordinates: Array, nearest: Array, delta: Array, wanted: Bool[Array, ""]
) -> tuple[Array, Array]:
    """Recompute the smallest bound until it is exact, which gives δ."""

    def recompute(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, nearest, _ = carry
        lowest = smallest(nearest)
        index = first(nearest == lowest)
        exact = smallest(_row(coordinates, index))
        return exact > lowest, with_element(nearest, index, exact), jnp.sqrt(exact)

    return jax.lax.while_loop(lambda carry: carry[0], recompute, (wanted, nearest, delta))[1:]


def _keep_best(state: State, changed: Bool[Array, ""]) -> State:
    """The larger δ wins, and between equal ones the design with fewer closest pairs."""
    slack = _rounding(state.delta)

    def compare(best: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ties = _count_ties(state.coordinates, state.nearest, state.delta)
        wins = (state.delta > best[1] + slack) | (ties < best[2])
        current = state.coordinates, state.delta, ties
        return jax.tree.map(lambda new, old: jnp.where(wins, new, old), current, best)

    best = state.best_coordinates, state.best_delta, state.best_ties
    coordinates, delta, ties = when(changed & (state.delta >= best[1] - slack), compare, best)
    return state._replace(best_coordinates=coordinates, best_delta=delta, best_ties=ties)


def _count_ties(coordinates: Array, nearest: Array, delta: Array) -> Int[Array, ""]:
    limit, numbers = _tie_limit(delta), positions(nearest)

    def count(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        index, ties = carry
        later = numbers > index
        ties += (later & (_row(coordinates, index) <= limit)).sum(dtype=jnp.int32)
        return first(later & (nearest <= limit)), ties

    begin = first(nearest <= limit), jnp.int32(0)
    return jax.lax.while_loop(lambda carry: carry[0] < len(nearest), count, begin)[1]


def _row(coordinates: Array, index: Array) -> Array:
    return squared_distances(coordinates, element(coordinates, index), index)


def _rounding(delta: Array) -> Array:
    """How far apart two distances can be that are equal but for rounding."""
    return 2 * jnp.finfo(delta.dtype).eps * (1 + delta)


def _tie_limit(delta: Array) -> Array:
    return (delta + _rounding(delta)) ** 2

"""The three algorithms as the paper states them. Read this first.

Each step measures all the pairs afresh, in O(n² d). The steps in `looped` and `batched` do the same
in O(n d), and are tested against this one.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from maximin_jax.annealing import proposals
from maximin_jax.annealing.draws import Draws, Info
from maximin_jax.annealing.ties import is_better, tie_distance
from maximin_jax.geometry.region import Region
from maximin_jax.runtime.loops import either


class PlainState(NamedTuple):
    """One chain, in search coordinates. The other two kinds of state have these attributes too.

    Attributes:
        points: The current design, one point a row.
        delta: The distance of its closest pair.
        mass: The paper's D = Σ 1 / (distance + γ) over its pairs.
        best_points, best_delta, best_ties: The best design so far, its δ, and how many of its pairs
            are that close.
        steps: The number of steps taken.
    """

    points: Float[Any, "n m"]
    delta: Float[Any, ""]
    mass: Float[Any, ""]
    best_points: Float[Any, "n m"]
    best_delta: Float[Any, ""]
    best_ties: Int[Any, ""]
    steps: Int[Any, ""]


def start(points: Float[Array, "n m"], gamma: Float[Array, ""]) -> PlainState:
    """The state of a chain that begins at `points`."""
    distances = pair_distances(points)
    delta = distances.min()
    ties = (distances <= tie_distance(delta)).sum(dtype=jnp.int32) // 2
    mass = selection_weights(points, gamma).sum() / 2
    return PlainState(points, delta, mass, points, delta, ties, steps=jnp.int32(0))


def step(
    algorithm: int, region: Region, gamma: Float[Array, ""], draws: Draws, state: PlainState
) -> tuple[PlainState, Info]:
    """One iteration of Algorithm 1, 2 or 3."""
    # Steps 1 and 2. To draw a pair and then one of its ends is to draw a point by its weight.
    weights = selection_weights(state.points, gamma)
    k = jnp.argmin(draws.clocks / weights).astype(jnp.int32)

    # Step 3, or 3bis.
    propose = proposals.free if algorithm == 2 else proposals.constrained
    proposal = propose(region, draws, state.points[k])
    proposed = start(state.points.at[k].set(jnp.stack(proposal.point)), gamma)

    # Step 4, 4bis or 4ter. The energy is U = diam(E) − δ, so −ΔU is δ' − δ.
    log_odds = draws.beta * (proposed.delta - state.delta)
    if algorithm != 3:
        forward = weights[k] / state.mass
        backward = selection_weights(proposed.points, gamma)[k] / proposed.mass
        log_odds += jnp.log(backward / forward) + proposal.log_ratio
    accepted = proposal.inside & (jnp.log(draws.chance) <= log_odds)

    # A chain that began at the proposed design would have it as its best.
    wins = is_better(proposed.delta, proposed.best_ties, state.best_delta, state.best_ties)
    moved = state._replace(points=proposed.points, delta=proposed.delta, mass=proposed.mass)
    moved = either(wins, proposed._replace(steps=state.steps), moved)
    return either(accepted, moved, state), Info(k, accepted, ~proposal.inside)


def pair_distances(points: Float[Array, "n m"]) -> Float[Array, "n n"]:
    """The distance of each pair, and infinity from a point to itself."""
    distances = jnp.sqrt(((points[:, None] - points) ** 2).sum(axis=-1))
    return jnp.where(jnp.eye(len(points), dtype=bool), jnp.inf, distances)


def selection_weights(points: Float[Array, "n m"], gamma: Float[Array, ""]) -> Float[Array, " n"]:
    """For each point, the sum of 1 / (distance + γ) over its pairs."""
    return (1 / (pair_distances(points) + gamma)).sum(axis=1)

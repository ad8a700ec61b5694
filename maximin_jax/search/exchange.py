"""Improving designs on their levels, where points cannot slide.

Each point gets a menu of feasible places. The search then asks for a δ just above the best so far,
and keeps moving a point that is too close to another to the place on its menu with the fewest
conflicts. Being made to move passes a conflict on until it meets some slack.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from maximin_jax.geometry.metric import Metric
from maximin_jax.geometry.problem import Problem
from maximin_jax.runtime.chains import map_chains
from maximin_jax.runtime.fusion import computed_once
from maximin_jax.runtime.loops import (
    FAR,
    counted_loop,
    element,
    first,
    map_rows,
    positions,
    smallest,
    update_if,
    with_element,
)
from maximin_jax.runtime.noise import Noise, Stream


@dataclass(frozen=True)
class Tuning:
    # The places of one point. A few are anywhere in the domain, so that it can leave a crowd.
    menu: int = 32
    far_places: int = 3
    # The others lie from a nudge to most of the way to a neighbour, in spacings.
    reaches: tuple[float, float] = (0.02, 0.6)
    # A step across coarse levels changes about this many axes, or it would land far away.
    coarse_axes: int = 2
    # The squared δ to reach is this share above the best: past float32's rounding, and no more.
    ambition: float = 1e-4
    # Added to it, so that a design with two points in one place has a target too.
    least_target: float = 1e-9
    # Costs this close are equal: two passes over them may round differently.
    same_cost: float = 1e-5
    # A conflict costs from 1 at the target up to this at no distance: fewer beat shallower.
    deepest_conflict: int = 3
    # Both are below one conflict. Noise breaks cycles, and the penalty passes a conflict on.
    noise: float = 0.4
    staying_penalty: float = 0.9


TUNING = Tuning()


class Menus(NamedTuple):
    """One chain. Place 0 is where the point starts; `room` is the squared gap to earlier runs."""

    places: Float[Any, "n menu m"]
    room: Float[Any, "n menu"]
    key: UInt32[Any, " 2"]


class _Walk(NamedTuple):
    coordinates: Float[Array, "m n"]
    choice: Int[Array, " n"]
    nearest: Float[Array, " n"]  # lower bounds, squared
    target: Float[Array, ""]
    best_choice: Int[Array, " n"]


def step_cost(problem: Problem) -> float:
    """A model of the core-seconds of one step of one chain."""
    pair_nanoseconds, overhead = 0.4 + 0.15 * problem.space.dimension, 600
    return 1e-9 * (overhead + TUNING.menu * problem.n * pair_nanoseconds)


def exchange(
    problem: Problem, points: np.ndarray, steps: int, rng: np.random.Generator
) -> np.ndarray:
    """Feasible designs of shape (chains, n, m), each at least as good as it was."""
    places = draw_menus(problem, points, rng)
    room = problem.clearance(places.reshape(-1, places.shape[-1])).reshape(places.shape[:-1])
    menus = Menus(
        ((places - problem.cloud[0]) / problem.spacing).astype(np.float32),
        np.minimum((room / problem.spacing) ** 2, FAR).astype(np.float32),
        rng.integers(2**32, size=(len(points), 2), dtype=np.uint32),
    )
    choice = map_chains(
        _resolve_conflicts,
        (np.int32(steps), problem.space.metric.in_units_of(problem.spacing, np.float32)),
        menus,
        batched=problem.batched,
        scalar_loop=True,
    )
    return np.take_along_axis(places, choice[..., None, None], axis=2)[:, :, 0]


def draw_menus(problem: Problem, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    space, (chains, n, dimension) = problem.space, points.shape
    shape = chains, n, TUNING.menu, dimension
    reach = problem.spacing * np.geomspace(*TUNING.reaches, TUNING.menu)[:, None] / dimension**0.5
    # Where levels are coarse, a step must be long to reach the next, and change only a few axes.
    coarse = space.grain * (rng.random(shape) < TUNING.coarse_axes / dimension)
    trials = points[:, :, None] + np.maximum(reach, coarse) * rng.normal(size=shape)
    for axis, _ in space.metric.categories:  # None is nearer than another.
        others = rng.choice(problem.cloud[:, axis], shape[:-1])
        trials[..., axis] = np.where(coarse[..., axis] > 0, others, points[:, :, None, axis])
    trials[:, :, -TUNING.far_places :] = rng.choice(problem.cloud, (chains, n, TUNING.far_places))
    trials = space.snap(trials.reshape(-1, dimension))
    usable = space.contains(trials).reshape(*shape[:-1], 1)
    usable[:, :, 0] = False
    return np.where(usable, trials.reshape(shape), points[:, :, None])


def _resolve_conflicts(shared: tuple[Int[Array, ""], Metric], menus: Menus) -> Int[Array, " n"]:
    (steps, metric), noise, start = shared, Noise(menus.key), menus.places[:, 0].T
    numbers = positions(start)

    def to_others(coordinates: Array, point: Array, index: Array) -> Array:
        return jnp.where(numbers == index, FAR, metric.along_rows(coordinates, point, jnp))

    nearest = map_rows(lambda i: smallest(to_others(start, element(start, i), i)), numbers)

    def record(walk: _Walk) -> _Walk:
        return walk._replace(
            target=smallest(walk.nearest) * (1 + TUNING.ambition) + TUNING.least_target,
            best_choice=walk.choice,
        )

    def step(count: Array, walk: _Walk) -> _Walk:
        walk = update_if(smallest(walk.nearest) >= walk.target, record, walk)
        # The first suspect after a random position, going round.
        offset = noise.integer(Stream.FIRST_POINT, count, len(numbers))
        turns = jnp.where(numbers < offset, numbers + len(numbers), numbers)
        index = jnp.where(walk.nearest < walk.target, turns, 2 * len(numbers)).min() % len(numbers)
        chance = noise.uniform(
            Stream.PAIR, count * TUNING.menu + jnp.arange(TUNING.menu), start.dtype
        )
        place = computed_once(lambda: _choose(walk, menus, metric, index, chance), steps)
        row = computed_once(
            lambda: to_others(walk.coordinates, menus.places[index, place], index), steps
        )
        closest = jnp.minimum(smallest(row), menus.room[index, place])
        return walk._replace(
            coordinates=with_element(walk.coordinates, index, menus.places[index, place]),
            choice=with_element(walk.choice, index, place),
            nearest=with_element(jnp.where(row < walk.nearest, row, walk.nearest), index, closest),
        )

    nearest, stay = jnp.minimum(nearest, menus.room[:, 0]), jnp.zeros_like(numbers)
    walk = _Walk(start, stay, nearest, jnp.zeros((), start.dtype), stay)
    return counted_loop(jnp.int32(0), steps, step, walk).best_choice


def _choose(
    walk: _Walk, menus: Menus, metric: Metric, index: Array, chance: Array
) -> Int[Array, ""]:
    def conflict(squared: Array) -> Array:
        slope = (TUNING.deepest_conflict - 1) / walk.target
        return jnp.where(squared < walk.target, TUNING.deepest_conflict - squared * slope, 0)

    places = computed_once(lambda: menus.places[index], index + 1)
    squared = metric.along_rows(walk.coordinates, places.T[..., None], jnp)
    others = jnp.where(positions(walk.coordinates) == index, 0, conflict(squared)).sum(axis=1)
    costs = computed_once(lambda: others + conflict(menus.room[index]), index + 1)
    here = element(walk.choice, index)
    stays = (places == element(places.T, here)).all(axis=1)
    noisy = costs + chance * jnp.where(stays, 0, TUNING.noise) + TUNING.staying_penalty * stays
    return jnp.where(
        element(costs, here) == 0, here, first(noisy <= smallest(noisy) + TUNING.same_cost)
    )

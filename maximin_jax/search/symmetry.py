"""Symmetric starts, for a surface, where no lattice fits.

Some of the best designs are very symmetric, and annealing hardly ever meets them. A relaxation
without heat keeps the symmetry of its start, and so searches far fewer arrangements. The groups are
those of the swaps and flips of axes that are found, by trying, to map the space onto itself.
"""

from dataclasses import dataclass

import numpy as np

from maximin_jax.geometry.problem import Problem
from maximin_jax.geometry.starts import part_of_cloud
from maximin_jax.search import moves


@dataclass(frozen=True)
class Tuning:
    # Random maps, each tested on some points, and then the groups that pairs of them generate.
    maps: int = 200
    test_points: int = 32
    pairs: int = 150
    # An orbit is the best of so many, which keeps starts varied.
    choices: int = 6


TUNING = Tuning()
# A group is an array (order, m) whose rows give the axis that each axis goes to, counted from 1 and
# negative if it is flipped.
Group = np.ndarray


def find_groups(problem: Problem, rng: np.random.Generator) -> list[Group]:
    """One of each kind, without mirrors, whose planes would have to stay empty."""
    space, axes = problem.space, np.arange(1, problem.space.dimension + 1)
    if space.surface is None or len(problem.fixed) or space.has_pieces:
        return []
    maps = rng.permuted(np.tile(axes, (TUNING.maps, 1)), axis=1)
    maps *= np.where(rng.random(maps.shape) < rng.choice([0, 0.5, 0.5], (len(maps), 1)), -1, 1)
    images = _images(problem, maps, problem.cloud[: TUNING.test_points])
    maps = maps[space.contains(images.reshape(-1, len(axes))).reshape(len(maps), -1).all(axis=1)]
    found: dict[tuple[int, ...], Group] = {}
    for pair in rng.choice(maps, (TUNING.pairs, 2)) if len(maps) else ():
        group = _generated(pair[: rng.integers(1, 3)], problem.n)
        traces = np.sum(np.sign(group) * (np.abs(group) == axes), axis=1)
        if 1 < len(group) <= problem.n and not (traces == len(axes) - 2).any():
            found.setdefault(tuple(np.sort(traces)), group)
    return list(found.values())


def symmetric_start(problem: Problem, groups: list[Group], rng: np.random.Generator) -> np.ndarray:
    """Whole orbits of a group, and any further points in their holes."""
    orders = np.array([len(group) for group in groups])
    # A large group leaves few arrangements, so its starts are the likeliest to hit the best.
    weights = orders / (1 + problem.n % orders)
    group, points = groups[rng.choice(len(groups), p=weights / weights.sum())], problem.cloud[:0]
    for _ in range(problem.n // len(group)):
        orbits = _images(problem, group, part_of_cloud(problem, TUNING.choices, rng))
        others = np.concatenate([orbits[1:], np.repeat(points[:, None], orbits.shape[1], axis=1)])
        room = problem.space.metric.squared(others, orbits[0]).min(axis=0)
        points = np.vstack([points, orbits[:, room.argmax()]])
    return moves.resized(problem, points, rng)


def _images(problem: Problem, maps: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of shape (maps, points, m). The maps keep the centre of the box in place."""
    centre = problem.space.chart.extent / 2
    turned = (points - centre)[:, np.abs(maps) - 1] * np.sign(maps)
    return centre + turned.swapaxes(0, 1)


def _generated(maps: np.ndarray, most: int) -> Group:
    """The group, from the identity on. It is cut short once it has over `most` members."""
    members = [tuple(range(1, maps.shape[1] + 1))]
    seen = set(members)
    for member in members:
        for product in map(tuple, (np.array(member)[np.abs(maps) - 1] * np.sign(maps)).tolist()):
            if product not in seen and len(members) <= most:
                seen.add(product)
                members.append(product)
    return np.array(members)

"""Quick designs taken from a problem's cloud, for searches to start from."""

import numpy as np

from maximin_jax.geometry.problem import Problem

# Enough places for the greedy choice to be good, and few enough for starts to differ.
_PLACES_PER_POINT, _FEWEST_PLACES = 4, 1024


def uniform_start(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(problem.cloud, problem.n, replace=False)


def farthest_start(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Greedy on a random part of the cloud, which reaches small and separate parts too."""
    cloud = part_of_cloud(problem, max(_PLACES_PER_POINT * problem.n, _FEWEST_PLACES), rng)
    if len(outposts := problem.space.outposts):
        cloud = np.vstack([cloud, rng.permutation(outposts)[: len(cloud)]])
    return problem.farthest(cloud, problem.n, problem.clearance(cloud))


def part_of_cloud(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    cloud = problem.cloud
    return cloud[(rng.integers(len(cloud)) + np.arange(min(count, len(cloud)))) % len(cloud)]

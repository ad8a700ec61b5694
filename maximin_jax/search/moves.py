"""Starts, and the kicks that take a design out of a local optimum."""

import numpy as np

from maximin_jax.search.farthest import farthest_first
from maximin_jax.search.problem import Problem, lift


def uniform_start(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(problem.cloud, problem.n, replace=False)


def farthest_start(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Greedy on a random part of the cloud, which reaches small and separate parts too."""
    cloud = _some(problem, max(4 * problem.n, 1024), rng)
    return cloud[farthest_first(cloud, problem.n, problem.clearance(cloud), 0)]


def resized(problem: Problem, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exactly n points: a random choice from `points`, or all of them and some of their holes."""
    if len(points) >= problem.n:
        return rng.choice(points, problem.n, replace=False)
    return np.vstack([points, holes(problem, points, problem.n - len(points), rng)])


def holes(problem: Problem, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` places far from `points`, from the earlier runs and from each other."""
    from scipy.spatial import KDTree

    cloud = _some(problem, max(256, 4 * problem.n), rng)
    taken, places = np.vstack([lift(points), problem.lifted]), lift(cloud)
    if not len(taken):
        return cloud[:count]
    if len(taken) > 500:
        gaps = KDTree(taken).query(places, eps=0.2)[0]
    else:
        taken, places = taken - places[0], places - places[0]
        products = (taken**2).sum(axis=1)[:, None] - 2 * taken @ places.T
        gaps = np.sqrt(np.maximum(products.min(axis=0) + (places**2).sum(axis=1), 0))
    return cloud[farthest_first(cloud, count, gaps, 0)]


def relocated(
    problem: Problem, points: np.ndarray, stress: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A few of the most squeezed points moved into the largest holes.

    This is the argument of the paper's section 2, and it also shares points between separate parts.
    """
    count = min(problem.n, int(rng.geometric(1 / (1.5 + problem.n / 300))))
    chosen = np.argsort((stress + 1e-12) * rng.exponential(size=problem.n))[-count:]
    moved = points.copy()
    moved[chosen] = holes(problem, points, count, rng)
    return moved


def shaken(
    problem: Problem, points: np.ndarray, stress: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The points around a squeezed one, displaced at random."""
    centre = points[np.argmax((stress + 1e-12) * rng.exponential(size=problem.n))]
    near = np.argsort(((points - centre) ** 2).sum(axis=1))[: rng.integers(4, 40)]
    size = rng.uniform(0.2, 0.8) * problem.spacing / problem.space.dimension**0.5
    moved = points.copy()
    moved[near] += size * rng.normal(size=moved[near].shape) * problem.space.continuous
    return np.clip(moved, problem.space.lower, problem.space.upper)


def _some(problem: Problem, count: int, rng: np.random.Generator) -> np.ndarray:
    cloud = problem.cloud
    return cloud[(rng.integers(len(cloud)) + np.arange(min(count, len(cloud)))) % len(cloud)]

"""Hit-and-run walks, which find and sample regions too thin for rejection."""

from collections.abc import Callable

import numpy as np

Test = Callable[[np.ndarray], np.ndarray]

_PARTICLES = 1024
_SURVIVING_SHARE = 0.25


def walk(
    points: np.ndarray, inside: Test, guides: np.ndarray, moves: int, rng: np.random.Generator
) -> np.ndarray:
    """Move each point `moves` times by steps that keep the uniform distribution.

    Directions alternate between the axes and differences of `guides`, a fixed set of points whose
    shape the steps thereby take on.
    """
    count, dimension = points.shape
    axes = np.diag(np.ptp(guides, axis=0))
    for move in range(moves):
        if move % 2:
            directions = axes[rng.integers(dimension, size=count)]
        else:
            first, second = rng.integers(len(guides), size=(2, count))
            directions = 3 * (guides[first] - guides[second])
        points = _slice_step(points, inside, directions, 10, rng)
    return points


def _slice_step(
    points: np.ndarray, inside: Test, directions: np.ndarray, tries: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw on a segment through each point, shrinking it after each miss (Neal, 2003)."""
    moved, pending = points.copy(), np.arange(len(points))
    high = rng.random(len(points))
    low = high - 1
    for _ in range(tries):
        along = rng.uniform(low, high)
        trial = points[pending] + along[:, None] * directions[pending]
        hit = inside(trial)
        moved[pending[hit]] = trial[hit]
        low, high = np.where(along < 0, along, low)[~hit], np.where(along < 0, high, along)[~hit]
        pending = pending[~hit]
        if not len(pending):
            break
    return moved


def spread(
    seeds: np.ndarray, inside: Test, widths: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A uniform population grown from a few feasible points, even one."""
    dimension = len(widths)
    points = np.resize(rng.permutation(seeds), (_PARTICLES, dimension))
    for _ in range(4):
        points = _slice_step(points, inside, widths * rng.normal(size=points.shape), 50, rng)
        for axis in np.diag(widths):
            points = _slice_step(points, inside, np.broadcast_to(axis, points.shape), 25, rng)
    size, calm_sweeps = -np.inf, 0
    for _ in range(200):
        points = walk(points, inside, points, 10 + 4 * dimension, rng)
        previous, size = size, np.linalg.slogdet(np.atleast_2d(np.cov(points.T)))[1]
        calm_sweeps += size <= previous
        if calm_sweeps == 4:
            break
    return points


def descend(
    points: np.ndarray, violation: Test, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Shrink a uniform population onto the set where `violation` is 0, as far as it will go.

    This is subset simulation (Au and Beck, 2001). Unlike gradient descent it reaches separate parts
    in proportion to their volume. Returns the population and the share of the volume it covers.
    """
    share, level, stalls = 1.0, np.inf, 0
    for _ in range(1000):
        values = violation(points)
        lower = values[values < level]
        if not len(lower):
            break
        quantile = np.quantile(values, _SURVIVING_SHARE, method="lower")
        previous, level = level, min(quantile, lower.max())
        survivors = points[values <= level]
        share *= len(survivors) / len(points)
        stalls = stalls + 1 if level > 0.999 * previous else 0
        if level < 1e-14 or stalls == 5:
            return survivors, share

        def inside(trial: np.ndarray, level: float = level) -> np.ndarray:
            return violation(trial) <= level

        guides = survivors if len(survivors) > 4 * points.shape[1] else points
        points = np.resize(rng.permutation(survivors), (_PARTICLES, points.shape[1]))
        points = walk(points, inside, guides, 10 + points.shape[1], rng)
    return points, share

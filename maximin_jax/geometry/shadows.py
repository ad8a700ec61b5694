"""Points that fill the projections of a space, out to their edges.

In many dimensions a uniform sample stays far from the corners, so its projections are too small.
"""

from itertools import combinations

import numpy as np

from maximin_jax.geometry.space import SearchSpace

# For each pair of variables: the directions to climb in, and the points put between two summits.
_DIRECTIONS, _PER_CHORD = 12, 200
_CLIMBS, _TRIES = 60, 6


def shadow_cloud(space: SearchSpace, shown: int, count: int) -> np.ndarray:
    """`count` scattered points, and more where the first `shown` variables are extreme."""
    rng = np.random.default_rng(0)
    inner = space.scatter(count, rng)
    scales = np.sqrt(np.diag(space.covariance))
    # Throwing points outward lands some on the faces of the box.
    thrown = inner + scales * rng.exponential(size=(len(inner), 1)) * rng.normal(size=inner.shape)
    found = [inner, thrown]
    if space.dimension > 2:
        summits = _summits(space, inner, shown, rng)
        starts, stops = (x.reshape(-1, space.dimension) for x in (summits, np.roll(summits, 1, 1)))
        # Many summits share a corner, so the points go to the chords by their length.
        lengths = np.linalg.norm(stops - starts, axis=1) + 1e-12
        chords = rng.choice(len(starts), _PER_CHORD * len(starts), p=lengths / lengths.sum())
        rim = _between(starts[chords], stops[chords], rng)
        found += [starts, rim, _between(rim, rng.choice(inner, len(rim)), rng)]
    points = space.snap(np.vstack(found))
    return points[space.contains(points)]


def _between(starts: np.ndarray, stops: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return starts + rng.random((*starts.shape[:-1], 1)) * (stops - starts)


def _summits(
    space: SearchSpace, cloud: np.ndarray, shown: int, rng: np.random.Generator
) -> np.ndarray:
    """For each pair, feasible points that reach far in each direction of its plane, in turn."""
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    axes = np.eye(len(space.names)) / space.chart.extent
    compass = np.column_stack([np.cos(angles), np.sin(angles)])
    aims = np.vstack([compass @ axes[list(pair)] for pair in combinations(range(shown), 2)])
    aims = aims if space.chart.basis is None else aims @ space.chart.basis
    points, rows = cloud[(cloud @ aims.T).argmax(axis=0)], np.arange(len(aims))
    scales = np.sqrt(np.diag(space.covariance)) + space.grain
    for climb in range(_CLIMBS):
        shape = len(aims), _TRIES, space.dimension
        # Moving few axes, and accepting a tie, lets the hidden variables make room.
        moves = scales * rng.normal(size=shape) * (rng.random(shape) < 3 / space.dimension)
        moves *= 2 * 0.05 ** (rng.random((*shape[:2], 1)) * (0.5 + climb / _CLIMBS))
        trials = space.snap((points[:, None] + moves).reshape(-1, space.dimension))
        gains = np.einsum("ptm,pm->pt", trials.reshape(shape) - points[:, None], aims).ravel()
        usable = gains >= -1e-12
        usable[usable.copy()] = space.contains(trials[usable])
        best = rows * _TRIES + np.where(usable, gains, -np.inf).reshape(shape[:2]).argmax(axis=1)
        points = np.where(usable[best, None], trials[best], points)
    return points.reshape(-1, _DIRECTIONS, space.dimension)

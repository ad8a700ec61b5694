"""Bringing points that fail the user's test in float64 back inside, by the shortest move found."""

import numpy as np

from maximin_jax.geometry.space import SearchSpace

_TRIES = 8
_RADII = np.geomspace(1e-13, 1, 27)


def nearest_feasible(space: SearchSpace, points: np.ndarray) -> np.ndarray:
    """Feasible points close to `points`. Those that are feasible stay where they are."""
    repaired = space.snap(points.reshape(-1, space.dimension))
    pending = np.flatnonzero(~space.contains(repaired))
    if not len(pending):
        return repaired.reshape(points.shape)
    rng, outside = np.random.default_rng(0), repaired.copy()
    # Heading for the interior gets out of corners, where random directions all fail.
    anchors = space.pool[space.metric.tree(space.pool).query(outside[pending], k=_TRIES)[1]]
    anchors[:, 2:] = space.pool[rng.integers(len(space.pool), size=(len(pending), _TRIES - 2))]
    repaired[pending] = anchors[:, 0]
    for radius in _RADII:
        origins = outside[pending, None]
        inward = (anchors - origins) * radius
        along_levels = inward * space.continuous
        random = rng.normal(size=inward.shape) * np.linalg.norm(inward, axis=-1, keepdims=True)
        moves = [inward, random, along_levels] if space.has_pieces else [inward, random]
        trials = origins + np.concatenate(moves, axis=1)
        trials = space.snap(trials.reshape(-1, space.dimension)).reshape(trials.shape)
        inside = space.contains(trials.reshape(-1, space.dimension)).reshape(trials.shape[:2])
        lengths = np.where(inside, space.metric.squared(trials, origins), np.inf)
        found = inside.any(axis=1)
        repaired[pending[found]] = trials[found, lengths[found].argmin(axis=1)]
        pending, anchors = pending[~found], anchors[~found]
        if not len(pending):
            break
    return repaired.reshape(points.shape)

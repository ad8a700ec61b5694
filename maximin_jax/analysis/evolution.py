"""Climbing a score in any search space, by an evolution strategy that learns its steps' covariance.

It is the rank-μ update of CMA-ES (Hansen, Müller and Koumoutsakos, 2003). It needs only `snap` and
`contains`, so levels, categories, flat pieces, tables and yes/no tests need no code of their own.
"""

from collections.abc import Callable

import numpy as np

from maximin_jax.geometry.space import SearchSpace

# Of each climber in each generation: its trials, and those that it learns from.
OFFSPRING, _PARENTS = 32, 8
# The share of the covariance that is learned anew, over the root of the dimension.
_LEARNING = 0.8
# Steps have lengths within this factor, so a climber finds its scale in a few generations.
_STRETCH = 2.5
# Where levels or pieces leave gaps, this share of the trials takes a coordinate from elsewhere.
_JUMPS = 0.15


def climb(
    space: SearchSpace,
    score: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    lengths: np.ndarray,
    generations: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The best point that each climber finds from its start and first step length, and its score.

    `score` takes feasible points (climber, trial, axis), and gives a number for each.
    """
    count, dimension = starts.shape
    best, heights = starts.copy(), score(starts[:, None])[:, 0]
    centers, climbers = starts, np.arange(count)
    covariance = lengths[:, None, None] ** 2 * np.eye(dimension) / dimension
    weights = np.log(_PARENTS + 0.5) - np.log(np.arange(1, _PARENTS + 1))
    weights, rate = weights / weights.sum(), min(_LEARNING / np.sqrt(dimension), 0.6)
    for _ in range(generations):
        variances, axes = np.linalg.eigh(covariance)
        draws = rng.normal(size=(count, OFFSPRING, dimension)) * np.sqrt(np.abs(variances))[:, None]
        steps = draws @ axes.mT * _STRETCH ** rng.uniform(-1, 1, (count, OFFSPRING, 1))
        trials = centers[:, None] + steps
        if space.has_pieces:
            elsewhere = space.pool[rng.integers(len(space.pool), size=(count, OFFSPRING))]
            trials = np.where(rng.random(trials.shape) < _JUMPS / dimension, elsewhere, trials)
        snapped = space.snap(trials.reshape(-1, dimension))
        is_inside = space.contains(snapped).reshape(count, OFFSPRING)
        trials = np.where(is_inside[..., None], snapped.reshape(trials.shape), best[:, None])
        scores = np.where(is_inside, score(trials), -np.inf)

        # Among trials that are ruled out, the short steps count as the better.
        order = np.lexsort((np.linalg.norm(steps, axis=-1), -scores))[:, :_PARENTS]
        parents, top = trials[climbers[:, None], order], scores[climbers, order[:, 0]]
        best = np.where((top > heights)[:, None], parents[:, 0], best)
        heights = np.maximum(heights, top)
        moves = parents - centers[:, None]
        # A move that snapped to a level, or went round a period, says nothing of the steps' size.
        is_plain = np.abs(moves) <= np.abs(taken := steps[climbers[:, None], order]) * (1 + 1e-9)
        moves = np.where(is_plain & space.continuous, moves, taken)
        covariance = (1 - rate) * covariance + rate * (moves.mT * weights) @ moves
        centers = np.where(space.has_pieces, best, centers + weights @ moves)
    return best, heights

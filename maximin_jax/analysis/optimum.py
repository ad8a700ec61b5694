"""The best designs by a predictor alone."""

from collections.abc import Callable

import numpy as np

from maximin_jax.analysis import pareto
from maximin_jax.analysis.evolution import climb
from maximin_jax.analysis.formulas import Formulas
from maximin_jax.geometry.space import SearchSpace

# Each climber towards a front follows a direction of its own.
_CLIMBERS, _CLIMBERS_PER_OBJECTIVE = 8, 24
_GENERATIONS, _GENERATIONS_PER_DIMENSION = 50, 6
_FIRST_STEP = 0.1
# A little of every objective keeps a climber off the flat ends of a front.
_BLEND = 1e-4
# Lower than any score of a point that meets the limits.
_MISSED = -1e3
# Designs whose objectives agree to this share of their ranges are one.
_SAME = 1e-4


def find_optimum(
    formulas: Formulas,
    space: SearchSpace,
    predict: Callable[[np.ndarray], np.ndarray],
    runs: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, str]:
    """The points that no other was found to beat, or else none and the reason.

    `predict` maps points in the user's units to outputs, with NaN where it is not to be trusted.
    """

    def tabulate(points: np.ndarray) -> np.ndarray:
        values = space.to_user(points.reshape(-1, space.dimension))
        results = predict(values)
        return np.where(np.isnan(results[:, :1]), np.nan, formulas.table(values, results))

    pool = space.snap(space.chart.encode(runs))
    pool = np.vstack([pool[space.contains(pool)], space.pool])
    known = tabulate(pool)
    if not np.isfinite(shortfalls := formulas.shortfalls(known, known)).any():
        return runs[:0], "the goal has no value anywhere near the runs"
    costs = formulas.costs(known[shortfalls <= np.sort(shortfalls)[:_CLIMBERS].max()])
    costs = costs[~np.isnan(costs).any(axis=1)]
    front = costs[pareto.undominated(costs)]
    ideal, ranges = front.min(axis=0), np.ptp(front if len(front) > 1 else costs, axis=0) + 1e-300
    weights = _directions(len(ideal), rng)[:, None]

    def rate(table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Chebyshev's scalarisation, which reaches concave fronts too."""
        with np.errstate(all="ignore"):
            gaps = ((formulas.costs(table) - ideal) / ranges + 0.1).reshape(*shape, -1)
            merits = -np.arcsinh(np.max(weights * gaps, axis=-1) + _BLEND * gaps.sum(axis=-1))
        short = formulas.shortfalls(table, known).reshape(shape)
        return np.where(short == 0, merits, _MISSED * (1 + short))

    # With one objective all climbers have one aim, so each takes the best of its own share.
    scores, shares = rate(known, (1, len(pool))), np.arange(len(pool)) % len(weights)
    if len(ideal) == 1:
        scores = np.where(shares == np.arange(len(weights))[:, None], scores, -np.inf)
    tops, _ = climb(
        space,
        lambda points: rate(tabulate(points), points.shape[:-1]),
        pool[scores.argmax(axis=1)],
        np.full(len(weights), _FIRST_STEP),
        _GENERATIONS + _GENERATIONS_PER_DIMENSION * space.dimension,
        rng,
    )
    table = tabulate(tops)
    if not (meets := formulas.meets(table)).any():
        nearest = table[np.argmin(formulas.shortfalls(table, known))]
        return runs[:0], f"the nearest prediction misses {formulas.missed(nearest)}"
    tops, costs = tops[meets], formulas.costs(table[meets])
    best = pareto.undominated(costs)
    best = best[pareto.undominated(np.round((costs[best] - ideal) / ranges / _SAME))]
    return space.to_user(tops[best]), ""


def _directions(objectives: int, rng: np.random.Generator) -> np.ndarray:
    """Weights: of each objective alone, and then of mixes that lie far apart."""
    if objectives == 1:
        return np.ones((_CLIMBERS, 1))
    mixes, chosen = rng.dirichlet(np.ones(objectives), 2048), list(np.eye(objectives))
    room = np.min([np.linalg.norm(mixes - each, axis=1) for each in chosen], axis=0)
    while len(chosen) < _CLIMBERS_PER_OBJECTIVE * (objectives - 1) + _CLIMBERS:
        chosen.append(mixes[np.argmax(room)])
        room = np.minimum(room, np.linalg.norm(mixes - chosen[-1], axis=1))
    return np.array(chosen)

"""The global search for the maximum of the likelihood.

All starts run on a subset of the rows, where they are cheap. The best optima then climb a
ladder of larger subsets, so that the whole data set sees only a few steps.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from maximin_jax.arguments import generator
from maximin_jax.kriging.lbfgs import minimise
from maximin_jax.kriging.objective import Objective
from maximin_jax.kriging.settings import NUGGET, ROUGHNESS, SMOOTH, THETA
from maximin_jax.kriging.tiles import padded_size

# Several candidate vectors for each problem, and their costs.
Vectors = Float[np.ndarray, "problems candidates size"]
Costs = Float[np.ndarray, "problems candidates"]

_CHEAP_ROWS = 640
_DRAWS_PER_START = 3
_START_ROUGHNESS = (SMOOTH, np.log(0.1), SMOOTH, np.log(0.6))
# In units of log-likelihood, where a difference below 1 has no statistical meaning.
_COARSE, _FINE = 0.02, 1e-7
# In cost per row, which is 1.42 for white noise.
_SAME_OPTIMUM, _HOPELESS, _UNRESOLVED = 0.004, 0.2, 0.4


def subset_sizes(size: int, dimension: int, terms: int) -> list[int]:
    """The rungs of the ladder, ending with `size`."""
    smallest = max(128, 12 * dimension, 2 * terms)
    if size < 2.4 * smallest:
        return [size]
    rungs = max(1, round(np.log(size / smallest) / np.log(3.5)))
    return [padded_size(round(n)) for n in np.geomspace(smallest, size, rungs + 1)]


def search(ladder: Sequence[Objective]) -> Float[np.ndarray, "problems size"]:
    """The best vector found for each problem of the last objective."""
    first = ladder[0]
    bounds = first.settings.bounds(first.dimension)
    if np.all(bounds[0] == bounds[1]):
        return np.tile(bounds[0], (len(first.problems.values), 1))
    vectors = _starts(first)
    costs_per_row = np.zeros(vectors.shape[:2])
    for objective in ladder:
        # The optimum moves from one rung to the next, so only the last is worth settling.
        tolerance = max(_COARSE, objective.size / (5000 if objective is ladder[-1] else 1000))
        if objective is first:
            active = np.ones(vectors.shape[:2], bool)
        else:
            vectors, active = _promote(objective, vectors, costs_per_row)
        vectors, costs = _descend(objective, vectors, active, tolerance)
        vectors, costs = _leave_plateaus(objective, vectors, costs, tolerance)
        costs_per_row = costs / objective.size
    if ladder[-1] is first:
        vectors, _ = _descend(first, vectors, costs == costs[:, :1], _FINE)
    elif ladder[-1].size <= _CHEAP_ROWS:
        vectors = _restart(ladder[-1], vectors, costs, tolerance)
    return vectors[:, 0]


def _starts(objective: Objective) -> Vectors:
    """Starts from long correlation lengths to short, each the best of a few random draws."""
    settings, problems = objective.settings, len(objective.problems.values)
    random = generator(settings.key, 0)
    bounds = settings.bounds(objective.dimension)
    draws = random.normal(size=(settings.starts, _DRAWS_PER_START, bounds.shape[1]))
    strata = np.arange(settings.starts)[:, None] + random.random(draws.shape[:2])
    draws[..., THETA] += _log_theta(objective, strata / settings.starts)[..., None]
    draws[..., ROUGHNESS] = np.resize(_START_ROUGHNESS, settings.starts)[:, None]
    draws[..., NUGGET] = random.uniform(np.log(1e-6), 0, draws.shape[:2])
    draws = np.clip(draws, *bounds)
    costs = _score(objective, np.tile(draws.reshape(-1, bounds.shape[1]), (problems, 1, 1)))
    best = costs.reshape(problems, settings.starts, -1).argmin(axis=2)
    return draws[np.arange(settings.starts), best]


def _log_theta(objective: Objective, fraction: np.ndarray | float) -> np.ndarray:
    """From lengths far beyond the data (0) to about the distance between neighbours (1)."""
    dimension, size = objective.dimension, objective.size
    shortest = np.log(size ** (2 / dimension) / 6)
    return np.log(0.05 / dimension) * (1 - fraction) + shortest * fraction


def _promote(
    objective: Objective, vectors: Vectors, costs_per_row: Costs
) -> tuple[Vectors, np.ndarray]:
    """Score the optima of a smaller subset on this one, and mark the best few as starts."""
    keep, lanes = 2 if objective.size <= _CHEAP_ROWS else 1, vectors.shape[1]
    behind = np.minimum(costs_per_row - costs_per_row[:, :1], _HOPELESS)
    rivals = (np.diff(behind, prepend=-np.inf) > _SAME_OPTIMUM) & (behind < _HOPELESS)
    rivals &= np.cumsum(rivals, axis=1) <= 2 * keep
    # What looked like noise on fewer rows may be resolved now, so add plain candidates.
    plain = np.repeat(vectors[:, :1], 2, axis=1)
    plain[..., THETA] = _log_theta(objective, np.array([[0.5], [1.0]]))
    plain[..., ROUGHNESS] = np.log(0.1)
    pool = np.hstack([vectors, np.clip(plain, *objective.settings.bounds(objective.dimension))])
    wanted = np.hstack([rivals, np.repeat(costs_per_row[:, :1] > _UNRESOLVED, 2, axis=1)])
    contested = wanted.sum(axis=1, keepdims=True) > 1
    scores = np.where(wanted & ~contested, 0, _score(objective, pool, wanted & contested))
    pool, scores = _ranked(pool, scores)
    return pool[:, :lanes], (np.arange(lanes) < keep) & np.isfinite(scores[:, :lanes])


def _leave_plateaus(
    objective: Objective, vectors: Vectors, costs: Costs, tolerance: float
) -> tuple[Vectors, Costs]:
    """Probe where gradients say nothing: at ν = 2, at a tiny nugget, and at a tiny θ."""
    best = vectors[:, 0]
    probes = [best.copy() for _ in range(9)]
    for probe, roughness in zip(probes, (SMOOTH, *np.log([1e-8, 1e-5, 1e-2])), strict=False):
        probe[:, ROUGHNESS] = roughness
    for probe, nugget in zip(probes[4:], np.log([1e-10, 1e-6, 1e-2]), strict=False):
        probe[:, NUGGET] = nugget
    for probe, ratio in zip(probes[7:], np.log([1e-5, 1e-2]), strict=True):
        probe[:, THETA] = np.maximum(best[:, THETA], best[:, THETA].max(1, keepdims=True) + ratio)
    pool = np.clip(np.stack(probes, 1), *objective.settings.bounds(objective.dimension))
    scores = _score(objective, pool, np.any(pool != best[:, None], axis=2))
    scores[:, 0] -= 2 * _COARSE  # ν = 2 wins a tie.
    pool, scores = _ranked(pool, scores)
    escaped = scores[:, 0] < costs[:, 0] - _COARSE
    starts, active = vectors.copy(), np.zeros(costs.shape, bool)
    starts[:, 0], active[:, 0] = pool[:, 0], escaped
    found, found_costs = _descend(objective, starts, active, tolerance)
    vectors[escaped, 0] = found[escaped, 0]
    costs[escaped, 0] = np.minimum(found_costs, costs)[escaped, 0]
    return vectors, costs


def _restart(objective: Objective, vectors: Vectors, costs: Costs, tolerance: float) -> Vectors:
    """Descend once more with weak inputs and roughness raised, as a subset can miss both."""
    starts, active = vectors.copy(), np.zeros(costs.shape, bool)
    log_theta = vectors[..., THETA]
    starts[..., THETA] = np.maximum(log_theta, log_theta.max(2, keepdims=True) + np.log(1e-2))
    starts[..., ROUGHNESS] = np.maximum(vectors[..., ROUGHNESS], np.log(1e-4))
    starts = np.clip(starts, *objective.settings.bounds(objective.dimension))
    active[:, 0] = np.any(starts != vectors, axis=2)[:, 0]
    found, found_costs = _descend(objective, starts, active, tolerance)
    better = found_costs[:, :1] < costs[:, :1] - 2 * _COARSE
    return np.where(better[..., None], found, vectors)


def _score(objective: Objective, vectors: Vectors, wanted: np.ndarray | bool = True) -> Costs:
    costs = np.full(vectors.shape[:2], np.inf)
    chosen = np.nonzero(np.broadcast_to(wanted, costs.shape))
    costs[chosen] = objective.costs(chosen[0], vectors[chosen])
    return costs


def _descend(
    objective: Objective, starts: Vectors, active: np.ndarray, tolerance: float
) -> tuple[Vectors, Costs]:
    """Local minima from the active starts, best first."""
    vectors, costs = minimise(
        lambda lanes, *trials: objective.evaluate(lanes // starts.shape[1], *trials),
        starts.reshape(active.size, -1),
        active.ravel(),
        objective.settings.bounds(objective.dimension),
        tolerance,
    )
    return _ranked(vectors.reshape(starts.shape), costs.reshape(active.shape))


def _ranked(vectors: Vectors, costs: Costs) -> tuple[Vectors, Costs]:
    order = np.arange(len(costs))[:, None], np.argsort(costs, axis=1, kind="stable")
    return vectors[order], costs[order]

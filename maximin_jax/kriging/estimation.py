"""Finding the global maximum of the likelihood.

All starts run on a subset of the rows, where they are cheap. The best optima then climb a
ladder of larger subsets, so that the whole data set sees only a few steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float

from maximin_jax.arguments import generator
from maximin_jax.kriging.newton import Progress, minimise
from maximin_jax.kriging.objective import Objective
from maximin_jax.kriging.settings import NUGGET, ROUGHNESS, SMOOTH, THETA
from maximin_jax.kriging.tiles import padded_size

# Several candidate vectors for each problem, and their costs.
Vectors = Float[np.ndarray, "problems candidates size"]
Costs = Float[np.ndarray, "problems candidates"]


@dataclass(frozen=True)
class Ladder:
    # The first subset must show the lengths along every input, and fix the trend.
    fewest_rows: int = 128
    rows_per_input: int = 12
    rows_per_term: int = 2
    # A subset saves nothing unless the data are this many times larger.
    least_saving: float = 2.4
    # From one rung to the next: small enough for the optimum to stay near.
    growth: float = 3.5
    # Up to this size an evaluation is cheap, so a rival climbs too, and the best is raised.
    cheap_rows: int = 640
    cheap_climbers: int = 2
    # Of this many times as many optima, which are scored on the new rung first.
    screened_per_climber: int = 2


@dataclass(frozen=True)
class Tolerances:
    # In units of log-likelihood, where a difference below 1 has no statistical meaning.
    coarse: float = 0.02
    fine: float = 1e-7
    on_ladder: float = 0.3
    # The gain worth an evaluation grows with the rows.
    rows_per_unit: int = 1000
    # In cost per row, which is 1.42 for white noise.
    same_optimum: float = 0.004
    hopeless: float = 0.2
    unresolved: float = 0.4
    # A descent ends within this of a better one, in every logarithm that counts. A θ counts down to
    # so far below the largest, and a roughness or nugget down to the floor.
    same_basin: float = 1
    counted_depth: float = 8
    counted_floor: float = -12
    # It also ends if so many more gains like its last would not bring it level with a finished one.
    patience: int = 7


@dataclass(frozen=True)
class Guesses:
    """Where descents begin. A roughness is 2 − ν."""

    # A cost is far cheaper than a descent, so each start is the best of a few draws.
    draws_per_start: int = 3
    # The sum of θ at the longest lengths, where the whole data set is strongly correlated.
    least_total_theta: float = 0.05
    # Over the squared distance between neighbours, in standard units: at most they still correlate.
    neighbour_scale: float = 6
    # Smooth functions are the most common, so every other start has ν = 2.
    mild_roughness: float = 0.1
    strong_roughness: float = 0.6
    # Nuggets start between this and pure noise.
    least_nugget: float = 1e-6
    # Between the longest and the shortest lengths, for data that a subset took for noise.
    plain_fractions: tuple[float, float] = (0.5, 1.0)
    # The same at ν = 2, for ripples that a subset took for roughness.
    smooth_fractions: tuple[float, float] = (0.7, 0.9)
    # The likelihood is flat in the logarithm of a tiny value, so these probe across the decades.
    probed_roughness: tuple[float, ...] = (1e-8, 1e-5, 1e-2)
    probed_nuggets: tuple[float, ...] = (1e-10, 1e-6, 1e-2)
    probed_theta_shares: tuple[float, ...] = (1e-5, 1e-2)
    # On smooth data a long ridge leads to where the jitter acts as a nugget. Along it each small θ
    # falls about as a power of itself.
    probed_theta_powers: tuple[float, ...] = (1.3, 1.6)
    # On a new rung both are raised just enough for their gradients to show.
    raised_theta_share: float = 1e-2
    raised_roughness: float = 1e-4


LADDER, TOLERANCES, GUESSES = Ladder(), Tolerances(), Guesses()


def subset_sizes(size: int, dimension: int, terms: int) -> list[int]:
    """The rungs of the ladder, ending with `size`."""
    smallest = max(
        LADDER.fewest_rows, LADDER.rows_per_input * dimension, LADDER.rows_per_term * terms
    )
    if size < LADDER.least_saving * smallest:
        return [size]
    rungs = max(1, round(np.log(size / smallest) / np.log(LADDER.growth)))
    return [padded_size(round(n)) for n in np.geomspace(smallest, size, rungs + 1)]


def maximise_likelihood(ladder: Sequence[Objective]) -> Float[np.ndarray, "problems size"]:
    """The best vector found for each problem of the last objective."""
    first = ladder[0]
    bounds = first.settings.bounds(first.dimension)
    if np.all(bounds[0] == bounds[1]):
        return np.tile(bounds[0], (len(first.problems.values), 1))
    vectors = _starts(first)
    costs_per_row = np.zeros(vectors.shape[:2])
    for objective in ladder:
        least = TOLERANCES.coarse if len(ladder) == 1 else TOLERANCES.on_ladder
        tolerance = max(least, objective.size / TOLERANCES.rows_per_unit)
        if objective is first:
            active = np.ones(vectors.shape[:2], bool)
        else:
            vectors, active = _promote(objective, vectors, costs_per_row)
            if objective.size <= LADDER.cheap_rows:
                vectors[:, 0] = _raised(objective, vectors[:, 0])
        vectors, costs = _descend(objective, vectors, active, tolerance)
        vectors, costs = _leave_plateaus(objective, vectors, costs, tolerance)
        costs_per_row = costs / objective.size
    if ladder[-1] is first:
        vectors, _ = _descend(first, vectors, costs == costs[:, :1], TOLERANCES.fine)
    return vectors[:, 0]


def _starts(objective: Objective) -> Vectors:
    """Starts from long correlation lengths to short, each the best of a few random draws."""
    settings, problems = objective.settings, len(objective.problems.values)
    random = generator(settings.key, 0)
    bounds = settings.bounds(objective.dimension)
    draws = random.normal(size=(settings.starts, GUESSES.draws_per_start, bounds.shape[1]))
    strata = np.arange(settings.starts)[:, None] + random.random(draws.shape[:2])
    draws[..., THETA] += _log_theta(objective, strata / settings.starts)[..., None]
    roughness = SMOOTH, np.log(GUESSES.mild_roughness), SMOOTH, np.log(GUESSES.strong_roughness)
    draws[..., ROUGHNESS] = np.resize(roughness, settings.starts)[:, None]
    draws[..., NUGGET] = random.uniform(np.log(GUESSES.least_nugget), 0, draws.shape[:2])
    draws = np.clip(draws, *bounds)
    costs = _score(objective, np.tile(draws.reshape(-1, bounds.shape[1]), (problems, 1, 1)))
    best = costs.reshape(problems, settings.starts, -1).argmin(axis=2)
    return draws[np.arange(settings.starts), best]


def _log_theta(objective: Objective, fraction: np.ndarray | float) -> np.ndarray:
    """From lengths far beyond the data (0) to about the distance between neighbours (1)."""
    dimension, size = objective.dimension, objective.size
    shortest = np.log(size ** (2 / dimension) / GUESSES.neighbour_scale)
    return np.log(GUESSES.least_total_theta / dimension) * (1 - fraction) + shortest * fraction


def _promote(
    objective: Objective, vectors: Vectors, costs_per_row: Costs
) -> tuple[Vectors, np.ndarray]:
    """Score the optima of a smaller subset on this one, and mark the best few as starts."""
    keep = LADDER.cheap_climbers if objective.size <= LADDER.cheap_rows else 1
    lanes = vectors.shape[1]
    behind = np.minimum(costs_per_row - costs_per_row[:, :1], TOLERANCES.hopeless)
    rivals = (np.diff(behind, prepend=-np.inf) > TOLERANCES.same_optimum) & (
        behind < TOLERANCES.hopeless
    )
    rivals &= np.cumsum(rivals, axis=1) <= LADDER.screened_per_climber * keep
    # What looked like noise or roughness on fewer rows may be resolved now, so add candidates.
    mild, wanted, pool = np.log(GUESSES.mild_roughness), rivals, vectors
    is_rough = (vectors[:, :1, ROUGHNESS] > mild) & (objective.settings.nu is None)
    for fractions, roughness, is_wanted in (
        (GUESSES.plain_fractions, mild, costs_per_row[:, :1] > TOLERANCES.unresolved),
        (GUESSES.smooth_fractions, SMOOTH, is_rough),
    ):
        plain = np.repeat(vectors[:, :1], len(fractions), axis=1)
        plain[..., THETA] = _log_theta(objective, np.array(fractions)[:, None])
        plain[..., ROUGHNESS] = roughness
        pool = np.hstack([pool, np.clip(plain, *objective.settings.bounds(objective.dimension))])
        wanted = np.hstack([wanted, np.repeat(is_wanted, len(fractions), axis=1)])
    contested = wanted.sum(axis=1, keepdims=True) > 1
    scores = np.where(wanted & ~contested, 0, _score(objective, pool, wanted & contested))
    pool, scores = _ranked(pool, scores)
    return pool[:, :lanes], (np.arange(lanes) < keep) & np.isfinite(scores[:, :lanes])


def _leave_plateaus(
    objective: Objective, vectors: Vectors, costs: Costs, tolerance: float
) -> tuple[Vectors, Costs]:
    """Probe where gradients say nothing: at ν = 2, at a tiny nugget or θ, and down a ridge."""
    best = vectors[:, 0]
    log_theta, largest = best[:, THETA], best[:, THETA].max(1, keepdims=True)
    changes: list[tuple[int | slice, Any]] = [(ROUGHNESS, SMOOTH)]
    # Where evaluations are dear, a roughness that has left its plateau is left to the descent.
    roughnesses = np.log(GUESSES.probed_roughness)
    may_stay = (objective.size > LADDER.cheap_rows) & (best[:, ROUGHNESS] > roughnesses.min())
    changes += [(ROUGHNESS, np.where(may_stay, best[:, ROUGHNESS], each)) for each in roughnesses]
    changes += [(NUGGET, value) for value in np.log(GUESSES.probed_nuggets)]
    for share in np.log(GUESSES.probed_theta_shares):
        changes.append((THETA, np.maximum(log_theta, largest + share)))
    for power in GUESSES.probed_theta_powers:
        changes.append((THETA, np.minimum(log_theta, power * log_theta)))
    probes = [best.copy() for _ in changes]
    for probe, (part, value) in zip(probes, changes, strict=True):
        probe[:, part] = value
    pool = np.clip(np.stack(probes, 1), *objective.settings.bounds(objective.dimension))
    scores = _score(objective, pool, np.any(pool != best[:, None], axis=2))
    scores[:, 0] -= 2 * TOLERANCES.coarse  # ν = 2 wins a tie.
    pool, scores = _ranked(pool, scores)
    escaped = scores[:, 0] < costs[:, 0] - TOLERANCES.coarse
    starts, active = vectors.copy(), np.zeros(costs.shape, bool)
    starts[:, 0], active[:, 0] = pool[:, 0], escaped
    found, found_costs = _descend(objective, starts, active, tolerance)
    vectors[escaped, 0] = found[escaped, 0]
    costs[escaped, 0] = np.minimum(found_costs, costs)[escaped, 0]
    return vectors, costs


def _raised(objective: Objective, vectors: np.ndarray) -> np.ndarray:
    """With weak inputs and roughness raised, as a smaller subset can miss both."""
    raised = vectors.copy()
    least = vectors[:, THETA].max(1, keepdims=True) + np.log(GUESSES.raised_theta_share)
    raised[:, THETA] = np.maximum(vectors[:, THETA], least)
    raised[:, ROUGHNESS] = np.maximum(vectors[:, ROUGHNESS], np.log(GUESSES.raised_roughness))
    return np.clip(raised, *objective.settings.bounds(objective.dimension))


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
        partial(_needless, len(starts)),
    )
    return _ranked(vectors.reshape(starts.shape), costs.reshape(active.shape))


def _needless(problems: int, progress: Progress) -> np.ndarray:
    """The descents that follow a better one, or that lag too far behind."""
    vectors, costs, gains, active = (
        part.reshape(problems, -1, *part.shape[1:]) for part in progress
    )
    floors = np.full(vectors.shape, float(TOLERANCES.counted_floor))
    floors[..., THETA] = vectors[..., THETA].max(2, keepdims=True) - TOLERANCES.counted_depth
    counted = np.maximum(vectors, floors)
    needless = costs > np.where(active, np.inf, costs).min(1)[:, None] + TOLERANCES.patience * gains
    for problem, lane in zip(*np.nonzero(active & ~needless), strict=True):
        better = counted[problem, costs[problem] < costs[problem, lane]]
        gaps = np.abs(better - counted[problem, lane]).max(1)
        needless[problem, lane] = (gaps < TOLERANCES.same_basin).any()
    return needless.ravel()


def _ranked(vectors: Vectors, costs: Costs) -> tuple[Vectors, Costs]:
    order = np.arange(len(costs))[:, None], np.argsort(costs, axis=1, kind="stable")
    return vectors[order], costs[order]

"""MaxPro: spread every projection (Joseph, Gul and Ba, 2015)."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from maximin_jax.criteria.objective import Objective
from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.distances import first_copies
from maximin_jax.geometry.problem import Problem
from maximin_jax.geometry.starts import uniform_start


@dataclass(frozen=True)
class Tuning:
    # Of the gap between neighbours in a projection: a longer step would cross a pole.
    reach: float = 0.25
    # The places that a move of the start compares. A few differ in every coordinate.
    places: int = 48
    far_places: int = 4
    # The cap on moves for each coordinate, for problems too small to spend their budget.
    most_sweeps: int = 300
    # In units of log crowding. A run too short to cool again gets less.
    first_temperature: float = 0.3
    sweeps_to_cool: int = 30
    # Looking for a signal after every move would slow the loop.
    moves_between_pauses: int = 200


TUNING = Tuning()


def maxpro(chart: Chart, scaled: np.ndarray, n: int) -> float:
    """ψ = (mean over pairs of 1 / Π gap²)^(1/d), one row of pairs at a time.

    Equal points are taken together, so that the time is quadratic only in the distinct ones.
    """
    varying = np.ptp(scaled, axis=0) > 0
    firsts = first_copies(scaled)
    rows, copies = np.unique(firsts, return_counts=True)
    earlier_copies = np.bincount(firsts[n:], minlength=len(scaled))[rows]
    points = scaled[rows]
    total = -np.inf
    pairs = 0
    for row in range(np.count_nonzero(rows < n)):
        # Pairs of two earlier runs do not count.
        counts = copies[row] * copies[row:] - earlier_copies[row] * earlier_copies[row:]
        counts[0] = math.comb(copies[row], 2) - math.comb(earlier_copies[row], 2)
        start = 0 if counts[0] else 1
        counts = counts[start:]
        if not len(counts):
            continue
        gaps = _gaps(chart, points[row + start :] - points[row], np)[:, varying]
        if not gaps.size or not gaps.all():
            return np.inf
        logs = -2 * np.log(gaps).sum(axis=1)
        total = np.logaddexp(total, logs.max() + np.log((counts * np.exp(logs - logs.max())).sum()))
        pairs += counts.sum()
    return float(np.exp((total - np.log(pairs)) / varying.sum())) if pairs else 0.0


class MaxPro(Objective):
    needs_pairs = True

    def __init__(self, problem: Problem, model: Any = None) -> None:
        super().__init__(problem)
        gap = 1 / (problem.total * problem.spacing) * np.ptp(problem.cloud, axis=0).max()
        self.reach = min(gap, 1) * TUNING.reach

    @property
    def step_cost(self) -> float:
        problem, gap_seconds, overhead = self.problem, 2e-8, 1e-5
        return gap_seconds * problem.n * problem.total * problem.earlier.shape[1] + overhead

    def start(self, seconds: float, rng: np.random.Generator) -> np.ndarray:
        """Anneal one coordinate at a time: descent cannot carry a point past another's pole."""
        problem, space = self.problem, self.problem.space
        points = uniform_start(problem, rng)
        scaled = problem.scaled(points)
        move_seconds = 1.5e-4 + 1e-8 * TUNING.places * scaled.size + space.snapping_seconds
        moves = int(min(seconds / move_seconds, TUNING.most_sweeps * points.size))
        warmth = min(moves / points.size / TUNING.sweeps_to_cool, 1)
        for move in range(moves):
            if move % TUNING.moves_between_pauses == 0:
                problem.pause()
            row, axis = move % problem.n, rng.integers(space.dimension)
            places = np.tile(points[row], (TUNING.places, 1))
            donors = problem.cloud[rng.integers(len(problem.cloud), size=TUNING.places)]
            places[1:, axis] = donors[1:, axis]
            places[-TUNING.far_places :] = donors[-TUNING.far_places :]
            places = space.snap(places)
            places = places[space.contains(places) | (np.arange(TUNING.places) == 0)]
            trials = space.chart.embed(places)
            gaps = _gaps(space.chart, trials[:, None] - np.delete(scaled, row, axis=0), np) + 1e-9
            with np.errstate(over="ignore", divide="ignore"):
                crowding = np.log(((4 * gaps).prod(axis=-1) ** -2).sum(axis=1))
            temperature = TUNING.first_temperature * (1 - move / moves) ** 2 * warmth
            best = np.argmin(crowding - temperature * rng.gumbel(size=len(places)))
            points[row], scaled[row] = places[best], trials[best]
        return points

    def loss(self, points: np.ndarray, rng: np.random.Generator) -> Partial:
        return Partial(_log_sum, self.problem.space.chart, self.problem.earlier)

    def value(self, points: np.ndarray) -> float:
        return maxpro(self.problem.space.chart, self.problem.scaled(points), len(points))


def _log_sum(
    chart: Chart, earlier: Array, points: Array, _: Array, __: PRNGKeyArray
) -> Float[Array, ""]:
    n, design = len(points), jnp.vstack([chart.embed(points, jnp), earlier])
    gaps = _gaps(chart, design.T[:, :n, None] - design.T[:, None, :], jnp, axis=0)
    logs = -jnp.log(gaps**2 + 1e-18).sum(axis=0)
    return jax.nn.logsumexp(logs, where=jnp.arange(n)[:, None] < jnp.arange(len(design)))


def _gaps(chart: Chart, differences: Any, xp: Any, axis: int = -1) -> Any:
    """In shares of each range, with what Joseph, Gul and Ba (2020) add so that levels may repeat.

    A pin repeats too, and counts as one of two levels.
    """
    extra = np.zeros(len(chart.extent))
    extra[chart.discrete_columns] = [1 / variable.count for _, variable in chart.discrete]
    extra[list(chart.flattened)] = 1 / 2
    shape = (-1, *[1] * (differences.ndim - 1)) if axis == 0 else (-1,)
    gaps = abs(chart.metric.gaps(differences, xp, axis))
    return gaps / chart.extent.reshape(shape) + extra.reshape(shape)

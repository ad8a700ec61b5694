"""The maximum projection criterion of Joseph, Gul and Ba (2015)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from maximin_jax.domains.chart import Chart
from maximin_jax.search.moves import uniform_start
from maximin_jax.search.objectives import Objective
from maximin_jax.search.problem import Problem

_PLACES = 48


class MaxPro(Objective):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        total = problem.n + len(problem.fixed)
        self.step_cost = 2e-8 * problem.n * total * problem.earlier.shape[1] + 1e-5
        self.reach = min(1 / (total * problem.spacing) * np.ptp(problem.cloud, axis=0).max(), 1) / 4

    def start(self, seconds: float, rng: np.random.Generator) -> np.ndarray:
        """Anneal one coordinate at a time: descent cannot carry a point past another's pole."""
        problem, space = self.problem, self.problem.space
        points = uniform_start(problem, rng)
        unit, extra = self._scaled(points) / space.chart.extent, _level_gaps(space.chart) + 1e-9
        cost = 1.5e-4 + 1e-8 * _PLACES * unit.size
        moves = int(min(seconds / cost, 300 * points.size))
        for move in range(moves):
            if move % 200 == 0:
                problem.pause()
            row, axis = move % problem.n, rng.integers(space.dimension)
            places = np.tile(points[row], (_PLACES, 1))
            donors = problem.cloud[rng.integers(len(problem.cloud), size=_PLACES)]
            places[1:, axis], places[-4:] = donors[1:, axis], donors[-4:]
            places = space.snap(places)
            places = places[space.contains(places) | (np.arange(_PLACES) == 0)]
            trials = space.chart.embed(places) / space.chart.extent
            gaps = np.abs(trials[:, None] - np.delete(unit, row, axis=0)) + extra
            with np.errstate(over="ignore", divide="ignore"):
                crowding = np.log(((4 * gaps).prod(axis=-1) ** -2).sum(axis=1))
            temperature = 0.3 * (1 - move / moves) ** 2 * min(moves / points.size / 30, 1)
            best = np.argmin(crowding - temperature * rng.gumbel(size=len(places)))
            points[row], unit[row] = places[best], trials[best]
        return points

    def loss(self, points: np.ndarray, rng: np.random.Generator) -> Partial:
        chart = self.problem.space.chart
        return Partial(_log_sum, chart, self.problem.earlier, _level_gaps(chart))

    def value(self, points: np.ndarray) -> float:
        return maxpro(self.problem.space.chart, self._scaled(points), len(points))


def _log_sum(
    chart: Chart, earlier: Array, level_gaps: Array, points: Array, _: Array, __: PRNGKeyArray
) -> Float[Array, ""]:
    n, design = len(points), jnp.vstack([chart.embed(points, jnp), earlier]) / chart.extent
    gaps = jnp.abs(design.T[:, :n, None] - design.T[:, None, :]) + level_gaps[:, None, None]
    logs = -jnp.log(gaps**2 + 1e-18).sum(axis=0)
    return jax.nn.logsumexp(logs, where=jnp.arange(n)[:, None] < jnp.arange(len(design)))


def _level_gaps(chart: Chart) -> np.ndarray:
    """What Joseph, Gul and Ba (2020) add to a discrete gap, so that levels may repeat."""
    gaps = np.zeros(len(chart.extent))
    gaps[chart.discrete_columns] = [1 / variable.count for _, variable in chart.discrete]
    return gaps


def maxpro(chart: Chart, scaled: np.ndarray, n: int) -> float:
    """ψ = (mean over pairs of 1 / Π gap²)^(1/d), one row of pairs at a time."""
    varying = np.ptp(scaled, axis=0) > 0
    design, extra = (scaled / chart.extent)[:, varying], _level_gaps(chart)[varying]
    total, pairs = -np.inf, 0
    for row in range(min(n, len(design) - 1)):
        gaps = np.abs(design[row + 1 :] - design[row]) + extra
        if not gaps.size or not gaps.all():
            return np.inf
        logs = -2 * np.log(gaps).sum(axis=1)
        total = np.logaddexp(total, logs.max() + np.log(np.exp(logs - logs.max()).sum()))
        pairs += len(gaps)
    return float(np.exp((total - np.log(pairs)) / varying.sum())) if pairs else 0.0

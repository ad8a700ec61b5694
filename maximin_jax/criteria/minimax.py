"""Minimax: leave no large hole.

The loss is a soft maximum of the distance to the design, over witnesses where holes tend to be.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from maximin_jax.criteria.objective import Objective
from maximin_jax.geometry.boundary import Boundary
from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.distances import distinct, squared_gaps
from maximin_jax.geometry.holes import largest_holes
from maximin_jax.geometry.problem import Problem
from maximin_jax.geometry.repair import nearest_feasible
from maximin_jax.geometry.space import SearchSpace
from maximin_jax.geometry.starts import part_of_cloud
from maximin_jax.geometry.voronoi import largest_radius


@dataclass(frozen=True)
class Tuning:
    # Each point's cell needs several witnesses, and each witness costs a row of distances.
    witnesses_per_point: int = 16
    witness_limits: tuple[int, int] = (1024, 8192)
    # In spacings. Witnesses need only be near the boundary.
    wall_tolerance: float = 0.01
    # A low power lets every hole pull at first, and a high one leaves only the largest.
    first_power: float = 6
    sharpening: float = 20
    # A start on pieces compares so many places by so many witnesses, a few times for each point.
    places: int = 512
    judges: int = 2048
    sweeps: int = 4
    entry_seconds: float = 2e-9


TUNING = Tuning()


def fill_distance(space: SearchSpace, scaled: np.ndarray) -> float:
    """The radius of the largest hole: exact where `in_outline` allows, else found by search."""
    scaled = distinct(scaled)
    if (points := in_outline(space, scaled)) is not None and (outline := space.outline):
        # The sample may know of a part that is too small for the grid.
        sampled = space.metric.tree(points).query(space.pool)[0].max()
        return max(largest_radius(points, outline, space.contains), float(sampled))
    return float(largest_holes(space, scaled, np.random.default_rng(0))[1][0])


def in_outline(space: SearchSpace, scaled: np.ndarray) -> np.ndarray | None:
    """The points in search coordinates, if the space has an outline and they lie in its plane."""
    points = space.chart.project(scaled)
    is_level = np.abs(space.chart.embed(points) - scaled).max(initial=0) < 1e-9
    return points if is_level and np.abs(points).max(initial=0) < 1e3 and space.outline else None


class Minimax(Objective):
    def __init__(self, problem: Problem, model: Any = None) -> None:
        super().__init__(problem)
        space, rng = problem.space, problem.generator(2)
        count = int(np.clip(TUNING.witnesses_per_point * problem.n, *TUNING.witness_limits))
        inner = problem.cloud[:count]
        # Throwing points outward and bringing them back lands them on faces, edges and corners.
        throws = problem.spacing * rng.normal(size=inner.shape) * rng.random((len(inner), 1))
        boundary, limits = Boundary(space, problem.spacing, space.sliding), space.limits(inner, rng)
        walls = boundary.around(inner, limits, rng)
        outer = np.clip(inner + throws, *limits)
        outer = boundary.settle(outer, walls, limits, TUNING.wall_tolerance)[0]
        self._witnesses = np.vstack([inner, nearest_feasible(space, outer)])

    @property
    def step_cost(self) -> float:
        pair_nanoseconds, overhead = 6 + 0.2 * self.problem.space.dimension, 4e-4
        return 1e-9 * len(self._witnesses) * self.problem.total * pair_nanoseconds + overhead

    def start(self, seconds: float, rng: np.random.Generator) -> np.ndarray:
        """Descent keeps a point on its piece, so each first takes the best of some places."""
        problem, points = self.problem, super().start(seconds, rng)
        if not problem.space.has_pieces:
            return points
        chart, witnesses = problem.space.chart, rng.permutation(self._witnesses)[: TUNING.judges]
        sites = chart.embed(witnesses).T[:, None]

        def costs(scaled: np.ndarray) -> np.ndarray:
            squared = chart.metric.along_rows(scaled.T[..., None], sites, np) / problem.spacing**2
            return np.minimum(squared, 1e3) ** (TUNING.first_power / 2)

        places = part_of_cloud(problem, TUNING.places, rng)
        offers, own = costs(chart.embed(places)), costs(problem.scaled(points))
        affordable = seconds / (TUNING.entry_seconds * (offers.size + own.size))
        for turn in range(int(min(TUNING.sweeps * problem.n, affordable))):
            problem.pause()
            row = turn % problem.n
            rest = np.delete(own, row, axis=0).min(axis=0, initial=np.inf)
            totals = np.minimum(offers, rest).sum(axis=1)
            if totals.min() < np.minimum(own[row], rest).sum():
                points[row], own[row] = places[totals.argmin()], offers[totals.argmin()]
        return points

    def loss(self, points: np.ndarray, rng: np.random.Generator) -> Partial:
        problem, space = self.problem, self.problem.space
        found = [largest_holes(space, problem.scaled(x), rng, self._witnesses)[0] for x in points]
        witnesses = space.chart.embed(np.vstack([self._witnesses, *found]))
        return Partial(_soft_fill_distance, space.chart, problem.earlier, witnesses)

    def value(self, points: np.ndarray) -> float:
        return fill_distance(self.problem.space, self.problem.scaled(points))


def _soft_fill_distance(
    chart: Chart, earlier: Array, witnesses: Array, points: Array, progress: Array, _: PRNGKeyArray
) -> Float[Array, ""]:
    design = jnp.vstack([chart.embed(points, jnp), earlier])
    owners = squared_gaps(witnesses, jax.lax.stop_gradient(design), chart.metric).argmin(axis=1)
    logs = jnp.log(chart.metric.squared(witnesses, design[owners], jnp) + 1e-30) / 2
    power = TUNING.first_power * TUNING.sharpening**progress
    return jax.nn.logsumexp(power * logs) / power

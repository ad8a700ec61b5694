"""Criteria as a smooth loss to descend and a value to judge by: fill distance, mean variance."""

from abc import ABC, abstractmethod

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from maximin_jax.domains.boundary import Boundary
from maximin_jax.domains.chart import Chart
from maximin_jax.domains.holes import largest_holes
from maximin_jax.domains.repair import nearest_feasible
from maximin_jax.runtime.checkpoints import digest
from maximin_jax.search import variance
from maximin_jax.search.moves import farthest_start
from maximin_jax.search.problem import Problem


class Objective(ABC):
    """`loss(points, progress, key)` may be random, and may sharpen as progress goes from 0 to 1."""

    reach = 1.0  # of the first steps of descent, relative to the usual
    fingerprint: str | None = None
    step_cost: float

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def loss(self, points: np.ndarray, rng: np.random.Generator) -> Partial:
        """The loss for the next few steps of the designs `points`, of shape (chains, n, m)."""

    def start(self, seconds: float, rng: np.random.Generator) -> np.ndarray:
        """A design to descend from, made in about so many core-seconds at most."""
        return farthest_start(self.problem, rng)

    @abstractmethod
    def value(self, points: np.ndarray) -> float:
        """Lower is better."""

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        return np.vstack([self.problem.space.chart.embed(points), self.problem.earlier])


class Minimax(Objective):
    """A soft maximum of the distance to the design, over witnesses where holes tend to be."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        space, rng = problem.space, problem.generator(2)
        inner = problem.cloud[: int(np.clip(16 * problem.n, 1024, 8192))]
        # Throwing points outward and bringing them back lands them on faces, edges and corners.
        thrown = inner + problem.spacing * rng.normal(size=inner.shape) * rng.random(
            (len(inner), 1)
        )
        boundary = Boundary(space, problem.spacing, np.ones(space.dimension, bool))
        outer = np.clip(thrown, space.lower, space.upper)
        outer = boundary.settle(outer, boundary.around(inner, rng), 0.01)[0]
        self._witnesses = np.vstack([inner, nearest_feasible(space, outer)])
        total = problem.n + len(problem.fixed)
        self.step_cost = 1e-9 * len(self._witnesses) * total * (6 + 0.2 * space.dimension) + 4e-4

    def loss(self, points: np.ndarray, rng: np.random.Generator) -> Partial:
        space = self.problem.space
        found = [
            largest_holes(space, self._scaled(each), rng, self._witnesses)[0] for each in points
        ]
        witnesses = space.chart.embed(np.vstack([self._witnesses, *found]))
        return Partial(_soft_fill_distance, space.chart, self.problem.earlier, witnesses)

    def value(self, points: np.ndarray) -> float:
        rng = np.random.default_rng(0)
        return float(largest_holes(self.problem.space, self._scaled(points), rng)[1][0])


def _soft_fill_distance(
    chart: Chart, earlier: Array, witnesses: Array, points: Array, progress: Array, _: PRNGKeyArray
) -> Float[Array, ""]:
    design = jnp.vstack([chart.embed(points, jnp), earlier])
    owners = variance.squared_gaps(witnesses, jax.lax.stop_gradient(design)).argmin(axis=1)
    logs = jnp.log(((witnesses - design[owners]) ** 2).sum(axis=1) + 1e-30) / 2
    power = 6 * 20**progress
    return jax.nn.logsumexp(power * logs) / power


class MeanVariance(Objective):
    """The kriging variance averaged over the domain and, if `process` is random, over kernels."""

    def __init__(self, problem: Problem, process: Partial) -> None:
        super().__init__(problem)
        self._process, total = process, problem.n + len(problem.fixed)
        self._batch = int(np.clip(2 * problem.n, 384, 1024))
        self.step_cost = total * (total + self._batch) * (3e-8 + 2e-10 * total) + 1e-4
        leaves = jax.tree.leaves(process)
        self.fingerprint = digest(np.concatenate([np.ravel(leaf) for leaf in leaves]).astype("f4"))

    def loss(self, points: np.ndarray, rng: np.random.Generator) -> Partial:
        chart = self.problem.space.chart
        cloud = chart.embed(self.problem.cloud)
        sites = cloud[rng.integers(len(cloud), size=(8, self._batch))]
        return Partial(_log_mean_variance, chart, self.problem.earlier, sites, self._process)

    def value(self, points: np.ndarray) -> float:
        return variance.mean_variance(self.problem.space, self._scaled(points), self._process)


def _log_mean_variance(
    chart: Chart,
    earlier: Array,
    sites: Float[Array, "batch site d"],
    process: Partial,
    points: Array,
    _: Array,
    key: PRNGKeyArray,
) -> Float[Array, ""]:
    design = jnp.vstack([chart.embed(points, jnp), earlier])
    batch = sites[jax.random.key_data(key)[0] % len(sites)]
    return jnp.log(variance.integrated(process, key, design, batch))

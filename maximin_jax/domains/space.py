"""The search space: all that an optimiser knows about a domain.

Distance here is Euclidean, linear equalities are gone, and arrays are float64 NumPy with one row a
point. `region` gives the same space to compiled loops.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from maximin_jax.domains import expressions
from maximin_jax.domains.chart import Chart
from maximin_jax.domains.constraints import Constraint, all_hold
from maximin_jax.domains.indicators import HostIndicator, Indicator, TracedIndicator
from maximin_jax.domains.polytope import build_polytope
from maximin_jax.domains.region import Region
from maximin_jax.domains.sampling import Listed, Sampler, build_sampler

_POOL_SIZE = 4096


class SearchSpace:
    def __init__(
        self,
        chart: Chart,
        unit: float,
        constraints: Sequence[Constraint],
        indicators: Sequence[Indicator],
    ) -> None:
        self.chart, self.unit, self.indicators = chart, unit, tuple(indicators)
        self.constraints = tuple(each for each in constraints if not each.is_eliminated)
        self._nonlinear = tuple(each.node for each in self.constraints if each.form is None)
        self.polytope = build_polytope(chart, constraints)
        self.lower, self.upper = self.polytope.lower, self.polytope.upper
        self.dimension = len(self.lower)
        self._rough = tuple(filter(self._is_rough, self._nonlinear))
        self.curved = tuple(node for node in self._nonlinear if node not in self._rough)
        self.has_opaque_tests = bool(self._rough or indicators)
        self.continuous = ~np.isin(np.arange(self.dimension), chart.discrete_axes)
        # The smallest move in search coordinates that float64 can show in the user's units.
        sizes = np.maximum(np.abs(chart.start), np.abs(chart.start + chart.slope * chart.extent))
        self.resolution = float((np.spacing(sizes) / chart.slope).max())
        self.host = next((each for each in indicators if isinstance(each, HostIndicator)), None)

    @property
    def is_polytope(self) -> bool:
        return bool(self.continuous.all()) and not (self._nonlinear or self.indicators)

    @property
    def is_box(self) -> bool:
        return self.is_polytope and not len(self.polytope.offsets)

    def explore(self, known_points: np.ndarray) -> None:
        """Find out how to sample the space, helped by feasible points in the user's units."""
        self.sampler: Sampler = build_sampler(self, known_points)

    @cached_property
    def pool(self) -> np.ndarray:
        """A fixed uniform sample."""
        return self.sample(_POOL_SIZE, np.random.default_rng(0))

    @cached_property
    def covariance(self) -> np.ndarray:
        if self.is_box:
            return np.diag((self.upper - self.lower) ** 2 / 12)
        return np.atleast_2d(np.cov(self.pool.T))

    @cached_property
    def grain(self) -> np.ndarray:
        """The typical gap between levels along each axis; 0 along a continuous one."""
        gaps = np.zeros(self.dimension)
        for (_, variable), axis in zip(self.chart.discrete, self.chart.discrete_axes, strict=True):
            gaps[axis] = (self.upper[axis] - self.lower[axis]) / (variable.count - 1)
        return gaps

    def to_user(self, points: np.ndarray) -> np.ndarray:
        return self.chart.decode(points)

    def snap(self, points: np.ndarray) -> np.ndarray:
        """The closest points within the box that the variables' levels allow."""
        return self.chart.snap(np.clip(points, self.lower, self.upper))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.sampler.draw(count, rng)

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` roughly uniform points, which come cheaply even in a thin domain."""
        return self.sampler.scatter(count, rng)

    def distinct_sample(self, count: int, fewest: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` different uniform points, or an error if `fewest` cannot be had."""
        if isinstance(self.sampler, Listed):
            members = self.sampler.members
            points = members[rng.permutation(len(members))[:count]]
            shortage = f"The domain holds only {len(members):,} different points"
        else:
            points = self.sample(count if self.continuous.any() else max(count, 8 * fewest), rng)
            if not self.continuous.any():
                first = np.unique(self.to_user(points), axis=0, return_index=True)[1]
                points = points[np.sort(first)[:count]]
            shortage = f"Only {len(points):,} different points were found in the domain"
        if len(points) < fewest:
            raise ValueError(f"{shortage}, and n is {fewest:,}; ask for fewer or add levels.")
        return points

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each point passes the user's own tests once it is in the user's units."""
        scaled = self.chart.embed(points)
        inside = ((scaled >= -1e-14) & (scaled <= self.chart.extent + 1e-14)).all(axis=1)
        return self.passes(self.to_user(points), inside)

    def surrounds(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is within the region that the feasible points fill, levels aside."""
        return self.contains(points)

    def anchors(self, points: np.ndarray) -> np.ndarray:
        """A feasible point near each point, and almost surely off the boundary."""
        return self.pool[self._pool_tree.query(points, eps=0.1 * self.dimension)[1]]

    @cached_property
    def _pool_tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.pool)

    def passes(self, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Which of the `wanted` rows of `values`, in the user's units, pass every test."""
        return self._passes_indicators(values, wanted & all_hold(self.constraints, values))

    def passes_opaque_tests(self, points: np.ndarray) -> np.ndarray:
        """The verdict of the tests that have no useful gradient, taken within the bounds."""
        values = self.to_user(points)
        wanted = _tabulate(expressions.holds, self._rough, values).all(axis=1)
        return self._passes_indicators(values, np.asarray(wanted))

    def _is_rough(self, node: expressions.Node) -> bool:
        """Whether a constraint jumps, or is undefined in part of the box."""
        if any(part.operation in ("floor", "ceil", "mod") for part in expressions.walk(node)):
            return True
        trials = np.random.default_rng(0).uniform(self.lower, self.upper, (1024, self.dimension))
        return bool(
            np.isnan(_tabulate(expressions.margin, [node], self.chart.decode(trials))).any()
        )

    def _passes_indicators(self, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        wanted = wanted.copy()
        for indicator in self.indicators:
            if wanted.all() and len(wanted):
                wanted = np.array(indicator(values))
            elif wanted.any():
                wanted[wanted.copy()] = indicator(values[wanted])
        return wanted

    def verdicts(self, points: np.ndarray) -> np.ndarray:
        """Whether each point (row) satisfies each constraint (column)."""
        nodes = [constraint.node for constraint in self.constraints]
        return _tabulate(expressions.holds, nodes, self.to_user(points)).astype(bool)

    def margins(self, points: np.ndarray) -> np.ndarray:
        """The values of the flat and curved constraints, negative where they fail."""
        flat = self.polytope.offsets - points @ self.polytope.normals.T + 1e-14
        if not self._nonlinear:
            return flat
        others = _tabulate(expressions.margin, self._nonlinear, self.chart.unrounded(points))
        return np.hstack([flat, others])

    def curved_margins(self, points: np.ndarray) -> np.ndarray:
        """The values of the nonlinear constraints whose gradients point to their boundary."""
        return _tabulate(expressions.margin, self.curved, self.chart.unrounded(points))

    def host_errors(self) -> AbstractContextManager[None]:
        """A block of compiled calls after which the host indicator's exception is raised."""
        return self.host.deferring_errors() if self.host else nullcontext()

    def region(self, dtype: Any) -> Region:
        """The space for compiled loops whose points have this `dtype`."""
        return self._region(np.dtype(dtype), self.needs_float64)

    @cached_property
    def needs_float64(self) -> bool:
        """Whether the user's tests would give wrong answers in float32."""
        region = replace(self._region(np.dtype(np.float32), False), host_test=None)
        if not (region.conditions or region.indicators or self.chart.discrete):
            return False
        sizes = np.maximum(np.abs(self.chart.low), np.abs(self.chart.high))
        if (sizes > 100 * (self.chart.high - self.chart.low)).any():
            return True
        if sizes.max() > 1e7 or sizes.min() < 1e-7:
            return True
        with jax.enable_x64(False):
            inside = jax.jit(Region.contains)(region, self.pool.astype(np.float32))
        return bool(np.asarray(inside).mean() < 0.999)

    def _nearest_member(self) -> Partial | None:
        return None

    def _region(self, dtype: np.dtype, float64: bool) -> Region:
        traced = tuple(each.traced for each in self.indicators if isinstance(each, TracedIndicator))
        exact = (each for each in self.constraints if each.form is None or each.on_levels)
        test_dtype = np.dtype(float) if float64 else dtype
        return Region(
            polytope=_cast(self.polytope, dtype),
            chart=_cast(self.chart, test_dtype),
            indicators=_cast(traced, test_dtype),
            nearest_member=_cast(self._nearest_member(), dtype),
            conditions=tuple(each.node for each in exact),
            host_test=self._ask_host if self.host else None,
            needs_float64=float64,
        )

    def _ask_host(self, points: np.ndarray) -> np.ndarray:
        return self.host(self.to_user(points)) if self.host and len(points) else np.zeros(0, bool)


def _cast(tree: Any, dtype: np.dtype) -> Any:
    return jax.tree.map(lambda leaf: leaf.astype(dtype) if leaf.dtype.kind == "f" else leaf, tree)


def _tabulate(function: Any, nodes: Sequence[expressions.Node], values: np.ndarray) -> np.ndarray:
    table = np.empty((len(values), len(nodes)))
    with np.errstate(all="ignore"):
        for column, node in enumerate(nodes):
            table[:, column] = function(node, values, np)
    return table

"""The search space: all that an optimiser knows about a domain.

Distance here needs no weights, linear equalities are gone, and arrays are float64 NumPy with one
row a point. `region` gives the same space to compiled loops.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from maximin_jax.geometry.equations import Equations
from maximin_jax.geometry.feasible import FeasibleSet
from maximin_jax.geometry.indicators import HostIndicator, TracedIndicator, cast_floats
from maximin_jax.geometry.outlines import Outline, find_outline, polygon_outline
from maximin_jax.geometry.polytope import SEAM, Limits
from maximin_jax.geometry.region import Region
from maximin_jax.geometry.sampling import Listed, Sampler

POOL_SIZE = 4096
_MANY_TURNS = 100.0


class SearchSpace:
    """A feasible set with a way to sample it.

    Attributes:
        unit: the reported length of one search unit.
        freedom: the number of axes, less those that equations and pins take away.
        sliding: the axes along which an optimiser may slide a point. Ordered levels are among them.
        is_solid: whether the points of each level fill a volume of the other axes.
        surface: the equations that the chart leaves to the optimiser, if there are any.
        snapping_seconds: a guess at what a call of `snap` costs beyond that of a box.
    """

    surface: Equations | None = None
    is_solid, snapping_seconds = True, 0.0

    def __init__(
        self, feasible: FeasibleSet, sampler: Sampler, names: Sequence[str], unit: float
    ) -> None:
        self.feasible, self.sampler, self.names, self.unit = feasible, sampler, tuple(names), unit
        self.chart, self.polytope = feasible.chart, feasible.polytope
        self.lower, self.upper = self.polytope.lower, self.polytope.upper
        self.dimension, self.continuous = len(self.lower), feasible.continuous
        self.metric, self.freedom = self.chart.search_metric, self.dimension
        self.sliding = ~np.isin(np.arange(self.dimension), list(dict(self.metric.categories)))
        hosts = (each for each in feasible.indicators if isinstance(each, HostIndicator))
        self.host = next(hosts, None)

    @property
    def is_box(self) -> bool:
        return bool(self.continuous.all()) and self.feasible.is_box

    @property
    def is_finite(self) -> bool:
        return not self.continuous.any()

    @property
    def has_pieces(self) -> bool:
        """Whether some points can be reached from others by a jump only."""
        return not self.continuous.all()

    @property
    def has_flat_pieces(self) -> bool:
        return bool(self.chart.flattened)

    @property
    def measured_dimension(self) -> int:
        """The power of a length that the sampler's volume is."""
        return self.dimension

    @cached_property
    def pool(self) -> np.ndarray:
        """A fixed uniform sample."""
        return self.sample(POOL_SIZE, np.random.default_rng(0))

    @cached_property
    def covariance(self) -> np.ndarray:
        if self.is_box:
            return np.diag((self.upper - self.lower) ** 2 / 12)
        return np.atleast_2d(np.cov(self.pool.T))

    @cached_property
    def polygon(self) -> Outline | None:
        """The outline that the tests without a formula stand for, if they do."""
        return polygon_outline(self.feasible)

    @cached_property
    def outposts(self) -> np.ndarray:
        """Places with room for a point, though with next to no area: the tips of a polygon."""
        if not self.polygon:
            return self.pool[:0]
        rng, size = np.random.default_rng(0), (POOL_SIZE, 2)
        tips = rng.choice(self.polygon.starts, POOL_SIZE) + 1e-4 * rng.normal(size=size)
        return tips[self.contains(tips)]

    @cached_property
    def outline(self) -> Outline | None:
        """The whole boundary, if the space is a solid in the plane or on a line."""
        if self.dimension > 2 or self.has_pieces or not (self.is_solid and self.metric.is_plain):
            return None
        return find_outline(self.feasible, self.sampler.volume)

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
        return self.chart.snap(self.clip(points))

    def clip(self, points: np.ndarray) -> np.ndarray:
        """The same, but between ordered levels too."""
        return np.clip(self.wrap(points), self.lower, self.upper)

    def wrap(self, points: np.ndarray) -> np.ndarray:
        """The same places, with each periodic axis within its period."""
        if not self.metric.periodic:
            return points
        points = points.copy()
        for axis in self.metric.periodic:
            period = self.metric.sizes[axis]
            # What lies in the sliver between the box and the period's end belongs to its start.
            turned = points[..., axis] % period
            points[..., axis] = np.where(turned > period * (1 - SEAM / 2), 0, turned)
        return points

    def limits(self, points: np.ndarray, rng: np.random.Generator) -> Limits:
        """Where points of shape (..., m) may slide to."""
        if self.metric.is_plain:
            return Limits(self.lower, self.upper)
        sides = (np.where(self.sliding, side, points) for side in (self.lower, self.upper))
        return self._across_seams(points, Limits(*sides))

    def confine(
        self, points: np.ndarray, limits: Limits, error: float, before: np.ndarray
    ) -> np.ndarray:
        """Points that have slid, back on the `surface` to within `error`, or else as `before`."""
        return points

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.sampler.draw(count, rng)

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` roughly uniform points, which come cheaply even in a thin domain."""
        return self.sampler.scatter(count, rng)

    def dropped(self, points: np.ndarray, chance: float, rng: np.random.Generator) -> np.ndarray:
        """The points with some variables that are at their least dose left out, if any can be."""
        return points

    def distinct_sample(self, count: int, fewest: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `count` different uniform points, or an error if `fewest` cannot be had."""
        if isinstance(self.sampler, Listed):
            members = self.sampler.members
            points = members[rng.permutation(len(members))[:count]]
            shortage = f"The domain holds only {len(members):,} different points"
        else:
            points = self.sample(max(count, 8 * fewest) if self.is_finite else count, rng)
            if self.is_finite:
                first = np.unique(self._names_of(points), axis=0, return_index=True)[1]
                points = points[np.sort(first)[:count]]
            shortage = f"Only {len(points):,} different points were found in the domain"
        if len(points) < fewest:
            raise ValueError(f"{shortage}, and n is {fewest:,}; ask for fewer or add levels.")
        return points

    def admits(self, values: np.ndarray) -> np.ndarray:
        """Whether each point, in the user's units, is feasible."""
        return self.feasible.admits(values)

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is feasible once it is in the user's units."""
        return self.feasible.contains(points)

    def surrounds(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is within the region that the feasible points fill, levels aside."""
        return self.contains(points)

    def anchors(self, points: np.ndarray) -> np.ndarray:
        """A feasible point near each point, and almost surely off the boundary."""
        return self.pool[self._pool_tree.query(points, eps=0.1 * self.dimension)[1]]

    @cached_property
    def _pool_tree(self) -> Any:
        return self.metric.tree(self.pool)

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
        if None in region.indicators:
            return True
        sizes = np.maximum(np.abs(self.chart.low), np.abs(self.chart.high))
        if (sizes > 100 * (self.chart.high - self.chart.low)).any():
            return True
        if sizes.max() > 1e7 or sizes.min() < 1e-7:
            return True
        with jax.enable_x64(False):
            inside = jax.jit(Region.contains)(region, self.pool.astype(np.float32))
        return bool(np.asarray(inside).mean() < 0.999)

    def _across_seams(self, points: np.ndarray, limits: Limits) -> Limits:
        """The limits, lifted on each periodic axis for the points that may go round it."""
        flat = points.reshape(-1, self.dimension)
        for axis in self.metric.periodic:
            if self.upper[axis] - self.lower[axis] <= (1 - 2 * SEAM) * self.metric.sizes[axis]:
                continue  # A constraint has cut the period short.
            along = np.arange(self.dimension) == axis
            ends = (np.where(along, side, flat) for side in (self.lower, self.upper))
            # The seam is a wall only where it parts the inside from the outside.
            is_open = np.equal(*map(self.contains, ends)).reshape(points.shape[:-1])
            limits.lower[is_open, axis], limits.upper[is_open, axis] = -_MANY_TURNS, _MANY_TURNS
        return limits

    def _names_of(self, points: np.ndarray) -> np.ndarray:
        """Rows that are equal only for the same point of a finite space."""
        return self.to_user(points)

    def _nearest_member(self) -> Partial | None:
        return None

    def _region(self, dtype: np.dtype, float64: bool) -> Region:
        conditions = self.feasible.conditions
        traced = [each for each in self.feasible.indicators if isinstance(each, TracedIndicator)]
        exact = tuple(each for each in conditions if each.form is None or each.on_levels)
        test_dtype = np.dtype(float) if float64 else dtype
        return Region(
            polytope=cast_floats(self.polytope, dtype),
            chart=cast_floats(self.chart, test_dtype),
            indicators=tuple(each.in_precision(test_dtype) for each in traced),
            nearest_member=cast_floats(self._nearest_member(), dtype),
            conditions=exact,
            host_test=self._ask_host if self.host else None,
            needs_float64=float64,
        )

    def _ask_host(self, points: np.ndarray) -> np.ndarray:
        return self.host(self.to_user(points)) if self.host else np.ones(len(points), bool)

"""Which points are feasible: a domain's bounds, conditions and indicators, on its chart."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.indicators import Indicator
from maximin_jax.geometry.polytope import build_polytope
from maximin_jax.geometry.protocols import Condition

_SAFE_ROUNDINGS = 4
_LONGEST_SHIFT = 1e-4  # of a variable's range


class FeasibleSet:
    """Tests in float64. `points` are in search coordinates, and `values` in the user's units.

    Attributes:
        conditions, equations: those that leave a volume, and those that take a dimension away.
        curved: the nonlinear ones whose gradients point to their boundary.
        rough: the other nonlinear ones, which are known by their verdicts alone.
        continuous: whether each axis is.
        resolution: the smallest move in search coordinates that float64 shows in the user's units.
    """

    def __init__(
        self,
        chart: Chart,
        conditions: Sequence[Condition] = (),
        indicators: Sequence[Indicator] = (),
    ) -> None:
        self.chart, self.indicators = chart, tuple(indicators)
        self.polytope = build_polytope(chart, conditions)
        self.conditions = tuple(each for each in conditions if not each.is_equation)
        self.equations = tuple(each for each in conditions if each.is_equation)
        self._nonlinear = tuple(each for each in self.conditions if each.form is None)
        sloping = list(filter(self._makes_a_wall, self._nonlinear))
        self.rough = tuple(filter(self._is_rough, sloping))
        self.curved = tuple(each for each in sloping if each not in self.rough)
        self.has_opaque_tests = bool(self.rough or indicators)
        self.continuous = ~np.isin(np.arange(len(self.polytope.lower)), chart.discrete_axes)
        sizes = np.maximum(np.abs(chart.start), np.abs(chart.start + chart.slope * chart.extent))
        self.resolution = float((np.spacing(sizes) / chart.slope).max())

    @property
    def is_polytope(self) -> bool:
        return bool(self.continuous.all()) and not (self._nonlinear or self.indicators)

    @property
    def is_box(self) -> bool:
        return self.is_polytope and not len(self.polytope.offsets)

    def admits(self, values: np.ndarray) -> np.ndarray:
        """Whether each row is within the bounds and on the levels, and passes every test."""
        inside = np.asarray(((self.chart.low <= values) & (values <= self.chart.high)).all(axis=1))
        for column, variable in self.chart.discrete:
            inside &= variable.nearest(values[:, column], np) == values[:, column]
        conditions = *self.equations, *self.conditions
        return self._passes_indicators(values, inside & all_admit(conditions, values))

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each point passes the user's own tests once it is in the user's units."""
        scaled = self.chart.embed(points)
        inside = ((scaled >= -1e-14) & (scaled <= self.chart.extent + 1e-14)).all(axis=1)
        values = self.chart.decode(points)
        inside = self._passes_indicators(values, inside & all_hold(self.conditions, values))
        for shift in self.safety_shifts:
            shifted = np.clip(values + shift, self.chart.low, self.chart.high)
            inside = self._passes_indicators(shifted, inside)
        return inside

    def passes_opaque_tests(self, points: np.ndarray) -> np.ndarray:
        """The verdict of the tests that have no useful gradient, taken within the bounds."""
        values = self.chart.decode(points)
        return self._passes_indicators(values, all_hold(self.rough, values))

    def verdicts(self, points: np.ndarray) -> np.ndarray:
        """Whether each point (row) satisfies each condition, then each equation (column)."""
        tests = [each.holds for each in (*self.conditions, *self.equations)]
        return tabulate(tests, self.chart.decode(points)).astype(bool)

    def margins(self, points: np.ndarray) -> np.ndarray:
        """The values of the flat and nonlinear conditions, negative where they fail."""
        flat = self.polytope.offsets - points @ self.polytope.normals.T + 1e-14
        if not self._nonlinear:
            return flat
        others = tabulate([each.margin for each in self._nonlinear], self._sliding_values(points))
        return np.hstack([flat, others])

    def curved_margins(self, points: np.ndarray) -> np.ndarray:
        return tabulate([each.margin for each in self.curved], self._sliding_values(points))

    def _sliding_values(self, points: np.ndarray) -> np.ndarray:
        """In the user's units: between ordered levels, but exactly on pins and categories."""
        values = self.chart.unrounded(points)
        if self.chart.pins is not None:
            values = np.where(self.chart.is_pinned(points), self.chart.decode(points), values)
        for column, _ in self.chart.metric.categories:
            values[:, column] = np.round(values[:, column])
        return values

    @cached_property
    def safety_shifts(self) -> np.ndarray:
        """A test in float32 answers differently from one call to another, close to its boundary.

        A feasible point must then stay feasible a few roundings away, along each continuous axis.
        """
        rounding = max((indicator.rounding for indicator in self.indicators), default=0)
        low, high = self.chart.low, self.chart.high
        if rounding <= np.finfo(float).eps:
            return np.zeros((0, len(low)))
        lengths = _SAFE_ROUNDINGS * rounding * np.maximum(np.abs(low), np.abs(high))
        # On a log scale, a share of the largest value would be most of the domain.
        ranges = np.where(self.chart.logarithmic, low, high - low)
        shifts = np.diag(np.minimum(lengths, _LONGEST_SHIFT * ranges))
        shifts = np.delete(shifts, self.chart.discrete_columns, axis=0)
        return np.vstack([shifts, -shifts])

    def _passes_indicators(self, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Indicators come last, and are asked only about the rows that are still in question."""
        wanted = wanted.copy()
        for indicator in self.indicators:
            if wanted.all() and len(wanted):
                wanted = np.array(indicator(values))
            elif wanted.any():
                wanted[wanted.copy()] = indicator(values[wanted])
        return wanted

    def _makes_a_wall(self, condition: Condition) -> bool:
        return bool(condition.sloping) or condition.jumps

    def _is_rough(self, condition: Condition) -> bool:
        """Whether a condition jumps, or is undefined in part of the box."""
        if condition.jumps:
            return True
        lower, upper = self.polytope.lower, self.polytope.upper
        trials = np.random.default_rng(0).uniform(lower, upper, (1024, len(lower)))
        return bool(np.isnan(tabulate([condition.margin], self.chart.decode(trials))).any())


def all_admit(conditions: Iterable[Condition], values: np.ndarray) -> np.ndarray:
    """Whether each row that a user gave satisfies every condition."""
    return _all_true((each.admits(values) for each in conditions), len(values))


def all_hold(conditions: Iterable[Condition], values: np.ndarray) -> np.ndarray:
    return _all_true((each.holds(values, np) for each in conditions), len(values))


def _all_true(verdicts: Iterator[np.ndarray], count: int) -> np.ndarray:
    """The verdicts are computed in here, where a NaN fails without a warning."""
    inside = np.ones(count, bool)
    with np.errstate(all="ignore"):
        for verdict in verdicts:
            inside &= verdict
    return inside


def tabulate(functions: Sequence[Callable[..., np.ndarray]], values: np.ndarray) -> np.ndarray:
    table = np.empty((len(values), len(functions)))
    with np.errstate(all="ignore"):
        for column, function in enumerate(functions):
            table[:, column] = function(values, np)
    return table

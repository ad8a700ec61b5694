"""A feasible set that is a union of flat pieces, cut by surfaces. The pieces are never listed.

A piece is named by a state for each variable: the number of its level, or for a continuous one 0 if
it is free and 1 + p if it is on its p-th pin. The states give each point a box of its own. Search
coordinates are the scaled ones.
"""

from collections.abc import Sequence

import numpy as np

from maximin_jax.geometry.chart import ON_PIN, Chart
from maximin_jax.geometry.equations import Equations
from maximin_jax.geometry.feasible import FeasibleSet, all_hold
from maximin_jax.geometry.indicators import Indicator
from maximin_jax.geometry.polytope import Limits
from maximin_jax.geometry.protocols import Condition

# Rounding could leave a smaller dose, which nobody means.
_NEARLY_PINNED = 1e-9
# A free range is sought on so many points, none of which is a round number.
_GRID = 1025


class Pieces(FeasibleSet):
    """A feasible set whose points lie on pieces.

    Attributes:
        counts: the number of states of each variable.
        controls: the variable whose state frees each one: its switch, or else itself.
        surface: the equations, which no chart removes here.
    """

    def __init__(
        self, chart: Chart, conditions: Sequence[Condition], indicators: Sequence[Indicator]
    ) -> None:
        width = len(chart.low)
        self._pins = np.zeros((0, width)) if chart.pins is None else chart.scaled(chart.pins)
        self.pinnable = np.asarray(np.isfinite(self._pins).any(axis=0))
        super().__init__(chart, conditions, indicators)
        self.surface = Equations(chart, self.equations, self.resolution)
        self.counts = 1 + np.isfinite(self._pins).sum(axis=0)
        self.counts[chart.discrete_columns] = [variable.count for _, variable in chart.discrete]
        # These decide which variables may be free together.
        self._patterns = [each for each in self.conditions if each.counts_pins]
        normals, offsets = self.polytope.normals, self.polytope.offsets
        self._free = Limits(*np.transpose([self._free_range(column) for column in range(width)]))
        switched = normals[:, ~self.continuous].any(axis=1)
        self._switches = list(zip(normals[switched], offsets[switched], strict=True))
        for form in (each.form for each in self.equations if each.on_levels):
            if form is not None and form[:-1][~self.continuous].any():
                self._switches += [chart.halfspace(form), chart.halfspace(-form)]
        self.controls = np.arange(width)
        for normal, _ in self._switches:
            held = (normal != 0) & self.continuous & ~self.pinnable
            self.controls[held] = np.flatnonzero(normal * ~self.continuous)[0]
        # A limit on one variable is part of each point's box, and needs no wall.
        slanted = np.count_nonzero(normals[:, self.continuous], axis=1) > 1
        self.polytope = self.polytope._replace(normals=normals[slanted], offsets=offsets[slanted])

    @property
    def is_polytope(self) -> bool:
        return False

    def contains(self, points: np.ndarray) -> np.ndarray:
        inside = all_hold(self.equations, self.chart.decode(points))
        inside[inside.copy()] = super().contains(points[inside])
        return inside

    def states(self, points: np.ndarray, near: float = ON_PIN) -> np.ndarray:
        states = np.zeros(points.shape, int)
        for number, pins in enumerate(self._pins, 1):
            states[np.abs(points - pins) < near] = number
        if self.chart.discrete:
            values = self.chart.decode(points)
            for column, variable in self.chart.discrete:
                states[:, column] = variable.index(values[:, column])
        return states

    def boxes(self, states: np.ndarray) -> Limits:
        """The box of each piece. It has no width along a variable that is not free."""
        lower, upper = (np.tile(side, (len(states), 1)) for side in self._free)
        for number, pins in enumerate(self._pins, 1):
            lower, upper = (np.where(states == number, pins, side) for side in (lower, upper))
        for column, variable in self.chart.discrete:
            level = variable.level(states[:, column].astype(float)) - self.chart.start[column]
            lower[:, column] = upper[:, column] = level / self.chart.slope[column]
        for normal, offset in self._switches:
            axes = np.flatnonzero(normal)
            roomiest = np.where(normal[axes] > 0, lower[:, axes], upper[:, axes])
            slack = offset - roomiest @ normal[axes]
            # A hair less, so that a point at the end passes in the user's units.
            slack = np.where(slack > ON_PIN, slack - 1e-14 - 4 * self.resolution, 0)
            for axis in axes[self.continuous[axes]]:
                width, room = upper[:, axis] - lower[:, axis], slack / abs(normal[axis])
                cuts = room < width - ON_PIN
                if normal[axis] > 0:
                    upper[cuts, axis] = (lower[:, axis] + room)[cuts]
                else:
                    lower[cuts, axis] = (upper[:, axis] - room)[cuts]
        return Limits(lower, upper)

    def dimensions(self, free: np.ndarray) -> np.ndarray:
        """The dimension of each piece, from which of its variables are free."""
        binding = (free.astype(float) @ self.surface.involved.T > 0).sum(axis=1)
        return np.maximum(free.sum(axis=1) - binding, 0)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Points on a piece and on the surface near the given ones. They may fail other tests."""
        states = self.states(points, _NEARLY_PINNED)
        if self.pinnable.any():
            gaps = np.nan_to_num(np.abs(points[:, None] - self._pins), nan=np.inf)
            numbers, gaps = gaps.argmin(axis=1) + 1, gaps.min(axis=1)
            # Between a pin and the least dose, a variable goes to the nearer.
            states = np.where(gaps < np.abs(np.clip(points, *self._free) - points), numbers, states)
            self._pin_until_allowed(points, states, numbers, gaps)
        return self.surface.project(points, *self.boxes(states))

    def widest_boxes(self, points: np.ndarray, rng: np.random.Generator) -> Limits:
        """The box of a piece that holds each point, with as many free variables as may be."""
        states = self.states(points)
        reached = (self._free.lower - ON_PIN <= points) & (points <= self._free.upper + ON_PIN)
        turns = np.where(self.pinnable & (states > 0) & reached, rng.random(points.shape), np.inf)
        # Off its pin by a nudge, a variable counts as free.
        nudges = np.where(points < self._free.upper - ON_PIN, 1, -1) * _NEARLY_PINNED
        moved = points + nudges * (self.pinnable & (states == 0))
        for columns in np.argsort(turns, axis=1).T:
            rows = np.flatnonzero(np.isfinite(turns[np.arange(len(points)), columns]))
            if not len(rows):
                break
            trials = moved[rows]
            trials[np.arange(len(rows)), columns[rows]] += nudges[rows, columns[rows]]
            allowed = all_hold(self._patterns, self.chart.decode(trials))
            moved[rows[allowed]], states[rows[allowed], columns[rows[allowed]]] = trials[allowed], 0
        return self.boxes(states)

    def _pin_until_allowed(
        self, points: np.ndarray, states: np.ndarray, numbers: np.ndarray, gaps: np.ndarray
    ) -> None:
        """While a pattern fails, put the free variable of it that is nearest to a pin on it."""
        values = self.chart.decode(np.clip(points, *self.boxes(states)))
        pins = np.asarray(self.chart.pins)
        for pattern in self._patterns:
            columns, rows = np.array(sorted(pattern.columns)), np.arange(len(points))
            columns = columns[self.pinnable[columns]]
            for _ in columns:
                rows = rows[~all_hold([pattern], values[rows])]
                cells = np.ix_(rows, columns)
                costs = np.where(states[cells] == 0, gaps[cells], np.inf)
                can = np.isfinite(costs).any(axis=1)
                rows, chosen = rows[can], columns[costs[can].argmin(axis=1)]
                if not len(rows):
                    break
                states[rows, chosen] = numbers[rows, chosen]
                values[rows, chosen] = pins[numbers[rows, chosen] - 1, chosen]

    def _sliding_values(self, points: np.ndarray) -> np.ndarray:
        on_levels = self.chart.decode(points)
        return np.where(self.continuous, super()._sliding_values(points), on_levels)

    def _makes_a_wall(self, condition: Condition) -> bool:
        sloping = condition.sloping.difference(self.chart.discrete_columns)
        is_dose = len(condition.columns) == 1 and self._is_dose(condition)
        return (bool(sloping) or condition.jumps) and not is_dose

    def _is_dose(self, condition: Condition) -> bool:
        """Whether a condition on one variable allows its pins and at most one stretch."""
        (column,) = condition.columns
        allowed = self._allows([condition], column, self._grid(column))
        return bool(self.pinnable[column] and np.diff(allowed, prepend=False).sum() < 3)

    def _free_range(self, column: int) -> tuple[float, float]:
        """From the least to the greatest value that a free variable's own conditions allow."""
        ends = np.array([self.polytope.lower[column], self.polytope.upper[column]])
        own = [each for each in self.conditions if each.columns == {column}]
        grid = self._grid(column)
        if not self.pinnable[column] or not (allowed := self._allows(own, column, grid)).any():
            return ends[0], ends[1]
        inner, outer = grid[allowed][[0, -1]], ends.copy()
        for _ in range(60):
            middle = (inner + outer) / 2
            passes = self._allows(own, column, middle)
            inner, outer = np.where(passes, middle, inner), np.where(passes, outer, middle)
        low, high = np.where(np.abs(inner - ends) < _NEARLY_PINNED, ends, inner)
        return low, high

    def _grid(self, column: int) -> np.ndarray:
        lower, upper = self.polytope.lower[column], self.polytope.upper[column]
        return lower + (upper - lower) * (np.arange(_GRID) + 0.5**0.5) / _GRID

    def _allows(self, own: Sequence[Condition], column: int, places: np.ndarray) -> np.ndarray:
        points = np.zeros((len(places), len(self.chart.low)))
        points[:, column] = places
        return all_hold(own, self.chart.decode(points)) & ~self.chart.is_pinned(points)[:, column]

"""Equalities that stay in the search: their residuals and slopes, and Newton steps onto them.

Points are in scaled coordinates, one a row. `lower` and `upper` give each point's own box.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.distances import unit
from maximin_jax.geometry.protocols import Condition

_MOST_STEPS, _LONGEST_STEP = 40, 0.5
# Newton's method doubles the digits, so after a step this short the error is rounding.
_SETTLED = 1e-9


class Equations:
    def __init__(self, chart: Chart, equations: Sequence[Condition], resolution: float) -> None:
        self._chart, self._resolution = chart, resolution
        self.labels = " and ".join(dict.fromkeys(each.label for each in equations))
        self.curved = list(dict.fromkeys(each for each in equations if each.form is None))
        width, rows = len(chart.low), np.zeros((0, len(chart.low) + 1))
        for form in (each.form for each in equations if each.form is not None):
            row = np.append(*chart.halfspace(form))
            longer = np.vstack([rows, row / np.linalg.norm(row[:-1])])
            # One that follows from the others would leave Newton's equations singular.
            rows = longer if np.linalg.matrix_rank(longer[:, :-1], 1e-11) == len(longer) else rows
        self._normals, self._offsets = rows[:, :-1], rows[:, -1]
        curved = [np.isin(np.arange(width), list(each.sloping)) for each in self.curved]
        self.involved = np.vstack([self._normals != 0, *curved])
        self.involved[:, chart.discrete_columns] = False

    def __len__(self) -> int:
        return len(self.involved)

    def linearised(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residuals (points, equations), and their slopes along each continuous axis."""
        flat, (values, residuals) = len(self._normals), self._evaluated(points)
        slopes = np.zeros((*self.involved.shape, len(points)))
        slopes[:flat] = (self._normals * self.involved[:flat])[..., None]
        for axis in np.flatnonzero(self.involved[flat:].any(axis=0)):
            slopes[flat:, axis] = self._differences(points, values, residuals, slice(None), axis).T
        return residuals, slopes.transpose(2, 0, 1)

    def normals(self, points: np.ndarray, free: np.ndarray) -> np.ndarray:
        """For each point, an orthonormal basis of the directions that leave the surface."""
        normals = unit(self.linearised(points)[1] * free[:, None])
        for row in range(1, len(self)):
            overlaps = np.einsum("pem,pm->pe", normals[:, :row], normals[:, row])
            rest = normals[:, row] - np.einsum("pe,pem->pm", overlaps, normals[:, :row])
            normals[:, row] = unit(rest) * (np.linalg.norm(rest, axis=1, keepdims=True) > 1e-6)
        return normals

    def project(self, points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Points of the surface near the given ones, where such can be found in their boxes."""
        return self.approach(points, lower, upper, _SETTLED)[0]

    def approach(
        self, points: np.ndarray, lower: np.ndarray, upper: np.ndarray, settled: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same until a step is as short as `settled`, and whether each point got that near."""
        points, pending = np.clip(points, lower, upper), np.arange(len(points) if len(self) else 0)
        arrived, settled = np.ones(len(points), bool), settled + 4 * self._resolution
        for _ in range(_MOST_STEPS):
            if not len(pending):
                break
            here, low, high = points[pending], lower[pending], upper[pending]
            (residuals, slopes), free = self.linearised(here), high > low
            reach = 10 * settled * np.linalg.norm(slopes, axis=2)
            arrived[pending] = (np.abs(residuals) <= reach).all(axis=1)
            step = _shortest_step(slopes * free[:, None], residuals)
            blocked = free & np.where(step < 0, here <= low, (step > 0) & (here >= high))
            if len(again := np.flatnonzero(blocked.any(axis=1))):
                unblocked = slopes[again] * (free & ~blocked)[again, None]
                step[again] = _shortest_step(unblocked, residuals[again])
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            points[pending] = moved = np.clip(here + step, low, high)
            pending = pending[np.abs(moved - here).max(axis=1) > settled]
        return points, arrived

    def solve(self, points: np.ndarray, unknowns: np.ndarray, steps: int) -> np.ndarray:
        """The points with one unknown axis for each equation solved for; NaN where that fails.

        An equation whose unknown is −1 is left out.
        """
        points, pending = points.copy(), np.arange(len(points) if len(self) else 0)
        lengths = np.full(len(points), np.inf)
        for _ in range(steps if self.curved else 1):
            if not len(pending):
                break
            here, axes = points[pending], unknowns[pending]
            (values, residuals), rows = self._evaluated(here), np.arange(len(here))
            curved = [self._differences(here, values, residuals, rows, each) for each in axes.T]
            matrix = np.hstack([self._normals.T[axes].swapaxes(1, 2), np.stack(curved, axis=-1)])
            step = _solved(square_part(matrix, axes >= 0), -residuals * (axes >= 0))
            # Steps that stop shrinking are heading nowhere.
            longest = np.abs(step).max(axis=1)
            step[longest > lengths[pending]], lengths[pending] = np.nan, longest
            for axis, change in zip(axes.T, step.T, strict=True):
                points[pending, axis] += change
            pending = pending[np.abs(step).max(axis=1) > _SETTLED + 4 * self._resolution]
        if self.curved:
            points[pending] = np.nan
        return points

    def _evaluated(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points in the user's units, stored by column as formulas read them, and residuals."""
        flat = points @ self._normals.T - self._offsets
        if not self.curved:
            return points, flat
        with np.errstate(all="ignore"):
            values = self._chart.unrounded(np.asfortranarray(points))
            return values, np.column_stack([flat, *(each.residual(values) for each in self.curved)])

    def _differences(
        self, points: np.ndarray, values: np.ndarray, residuals: np.ndarray, rows: Any, axes: Any
    ) -> np.ndarray:
        """The slopes of the curved equations along one axis, or along one for each row."""
        if not self.curved:
            return np.zeros((len(points), 0))
        chart, before = self._chart, values[rows, axes].copy()
        steps = np.maximum(1e-8 * chart.extent[axes], 1e3 * self._resolution)
        # Differences lean into the box, outside which a formula may be undefined.
        steps = np.where(points[rows, axes] > chart.extent[axes] / 2, -steps, steps)
        with np.errstate(all="ignore"):
            rates = np.where(np.array(chart.logarithmic)[axes], np.log(10) * before, 1)
            values[rows, axes] = before + steps * chart.slope[axes] * rates
            changed = np.column_stack([each.residual(values) for each in self.curved])
            slopes = (changed - residuals[:, len(self._normals) :]) / steps[:, None]
        values[rows, axes] = before
        return np.where(np.isfinite(slopes), slopes, 0)


def square_part(matrices: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Square matrices in which the rows and columns that are not `used` are the identity's."""
    return np.where(used[:, :, None] & used[:, None], matrices, np.eye(used.shape[1]))


def _shortest_step(slopes: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("pem,pem->pe", slopes, slopes))
    lengths[lengths == 0] = np.inf
    normals = slopes / lengths[..., None]
    gram = normals @ normals.swapaxes(1, 2) + 1e-15 * np.eye(slopes.shape[1])
    distances = np.where(np.isfinite(residuals), residuals, 0) / lengths
    return -np.einsum("pem,pe->pm", normals, np.nan_to_num(_solved(gram, distances)))


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """NaN for a singular system, at which NumPy would refuse the whole batch."""
    with np.errstate(all="ignore"):
        if sides.shape[1] == 1:
            solutions = sides / matrices[:, 0]
        elif sides.shape[1] == 2:  # Cramer's rule spares two calls of LAPACK for each point.
            (a, b), (c, d), (x, y) = *matrices.transpose(1, 2, 0), sides.T
            solutions = np.column_stack([d * x - b * y, a * y - c * x]) / (a * d - b * c)[:, None]
        else:
            regular = np.abs(np.linalg.det(matrices)) > 0
            solutions = np.full(sides.shape, np.nan)
            solutions[regular] = np.linalg.solve(matrices[regular], sides[regular, :, None])[..., 0]
    return np.where(np.isfinite(solutions), solutions, np.nan)

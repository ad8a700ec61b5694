"""Which points ask the model to extrapolate."""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from maximin_jax.domains.domain import Domain
from maximin_jax.surrogate.box import Box

# Past the runs by this share of the box, or by so many mean gaps between them if that is more.
# Of uniform points, about e^−gaps lie that far beyond a random design.
_OVERHANG = 0.1
_GAPS = 8
# In a hole: this many times farther from the runs than any run is from its neighbour.
_HOLE = 2.5
_LEAST_HOLE = 0.3
# The runs obey an equality if they spread less than this along some direction.
_FLAT = 0.005
# Of the box: so near to the domain, a point is one of its own, with rounded digits.
_ROUNDING = 2e-3


class ExtrapolationLimit:
    """The region that the runs speak for."""

    def __init__(self, box: Box, points: np.ndarray, overhang: float = _OVERHANG) -> None:
        self._box, points = box, np.unique(points, axis=0)
        self._seen = {j: np.unique(points[:, j]) for j in np.flatnonzero(box.is_category)}
        numbers = self._numbers(points)
        count, dimension = numbers.shape
        self._axes = np.eye(dimension)
        if count > 2 * dimension > 0:
            _, sizes, axes = np.linalg.svd(numbers - numbers.mean(axis=0), full_matrices=False)
            self._axes = np.vstack([self._axes, axes[sizes < _FLAT * np.sqrt(count)]])
        along = numbers @ self._axes.T
        beyond = np.maximum(overhang, _GAPS / count * np.ptp(along, axis=0))
        self._ends = along.min(axis=0) - beyond, along.max(axis=0) + beyond
        self._neighbours = (
            NearestNeighbors(n_neighbors=1, algorithm="brute").fit(numbers) if dimension else None
        )
        if self._neighbours is not None:
            widest = self._neighbours.kneighbors()[0].max()
            self._hole = max(_HOLE * widest, _LEAST_HOLE)

    def misses(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is far from the runs."""
        numbers = self._numbers(points)
        along = numbers @ self._axes.T
        is_far = ((along < self._ends[0]) | (along > self._ends[1])).any(axis=1)
        for column, seen in self._seen.items():
            is_far |= ~np.isin(points[:, column], seen)
        if self._neighbours is not None and not is_far.all():
            is_far[~is_far] = self._neighbours.kneighbors(numbers[~is_far])[0][:, 0] > self._hole
        return is_far

    def _numbers(self, points: np.ndarray) -> np.ndarray:
        box, unit = self._box, self._box.unit(points)
        if box.is_periodic is None:
            return unit[:, ~box.is_category]
        circles = np.exp(2j * np.pi * unit[:, box.is_periodic]) / (2 * np.pi)
        return np.hstack(
            [unit[:, ~(box.is_category | box.is_periodic)], circles.real, circles.imag]
        )


def outside(domain: Domain, points: np.ndarray) -> np.ndarray:
    """Whether each point is outside the domain by more than the rounding of a typed number."""
    chart, points = domain.space.chart, points.copy()
    for column in chart.metric.periodic:
        low, high = domain.bounds[column]
        points[:, column] = low + (points[:, column] - low) % (high - low)
    is_outside = ~domain.contains(points)
    if is_outside.any():
        with np.errstate(all="ignore"):
            suspects = points[is_outside]
            places = chart.encode(suspects)
            nearest = chart.decode(places if domain.space.is_solid else domain.space.snap(places))
            moves = np.abs(chart.scaled(nearest) - chart.scaled(suspects)) / chart.extent
        is_near = (moves < _ROUNDING).all(axis=1)
        is_near[is_near] = domain.contains(nearest[is_near])
        is_outside[is_outside] = ~is_near
    return is_outside

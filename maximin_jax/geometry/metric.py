"""Distance: Euclidean, but the short way round on a period, and all alike between categories."""

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import jax
import numpy as np


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Metric:
    """`sizes` has each axis's period, or the distance between two of its categories.

    `categories` holds (axis, count). They lie evenly from 0 to that size. Points may have more axes
    than the metric knows of, and those are plain.
    """

    sizes: Any = None
    periodic: tuple[int, ...] = field(default=(), metadata={"static": True})
    categories: tuple[tuple[int, int], ...] = field(default=(), metadata={"static": True})

    @property
    def is_plain(self) -> bool:
        return not (self.periodic or self.categories)

    def in_units_of(self, length: float, dtype: Any) -> "Metric":
        return self if self.is_plain else replace(self, sizes=(self.sizes / length).astype(dtype))

    def gap(self, axis: int, difference: Any, xp: Any = np) -> Any:
        """The signed gap along one axis, from the difference of two coordinates."""
        if axis in self.periodic:
            return difference - self.sizes[axis] * xp.round(difference / self.sizes[axis])
        if count := dict(self.categories).get(axis):
            return xp.clip(difference * count, -self.sizes[axis], self.sizes[axis])
        return difference

    def gap_along(self, axis: Any, difference: Any, xp: Any) -> Any:
        """The same along an axis that is known only at run time."""
        gap = difference
        for special in (*self.periodic, *dict(self.categories)):
            gap = xp.where(axis == special, self.gap(special, difference, xp), gap)
        return gap

    def gaps(self, differences: Any, xp: Any = np, axis: int = -1) -> Any:
        """The same for whole points, whose coordinates lie along `axis`."""
        if self.is_plain:
            return differences
        rows = xp.moveaxis(differences, axis, 0)
        return xp.stack([self.gap(number, row, xp) for number, row in enumerate(rows)], axis)

    def squared(self, left: Any, right: Any, xp: Any = np) -> Any:
        """The squared distances between points that broadcast against each other."""
        return (self.gaps(left - right, xp) ** 2).sum(axis=-1)

    def along_rows(self, left: Any, right: Any, xp: Any) -> Any:
        """The same for points stored one axis a row, which vectorises in a compiled loop."""
        pairs = enumerate(zip(left, right, strict=True))
        gaps = (self.gap(axis, one - other, xp) for axis, (one, other) in pairs)
        return reduce(xp.add, map(xp.square, gaps))

    def unfolded(self, points: Any, xp: Any = np) -> Any:
        """Euclidean coordinates for a kernel or a classifier.

        A period becomes a circle, whose chords are a little shorter than the way round. Categories
        become the corners of a simplex.
        """
        return self._unfold(points, xp, self.periodic)

    def owners(self, dimension: int) -> np.ndarray:
        """The axis that each of the `unfolded` coordinates comes from."""
        counts = dict(self.categories) | dict.fromkeys(self.periodic, 2)
        return np.repeat(np.arange(dimension), [counts.get(axis, 1) for axis in range(dimension)])

    def tree(self, points: np.ndarray, **options: Any) -> Any:
        """A k-d tree of the points, with the queries of SciPy's."""
        from scipy.spatial import KDTree

        return KDTree(points, **options) if self.is_plain else _Tree(self, points, options)

    def _unfold(self, points: Any, xp: Any, circles: tuple[int, ...]) -> Any:
        if self.is_plain:
            return points
        parts = [points[..., axis, None] for axis in range(points.shape[-1])]
        for axis in circles:
            radius = self.sizes[axis] / (2 * np.pi)
            angle = parts[axis] / radius
            parts[axis] = radius * xp.concatenate([xp.cos(angle), xp.sin(angle)], axis=-1)
        for axis, count in self.categories:
            position = xp.round(parts[axis] / self.sizes[axis] * (count - 1))
            parts[axis] = (position == xp.arange(count)) * (self.sizes[axis] * 0.5**0.5)
        return xp.concatenate(parts, axis=-1)


EUCLIDEAN = Metric()


class _Tree:
    """SciPy's tree wraps around by itself, and sees categories as the corners of a simplex."""

    def __init__(self, metric: Metric, points: np.ndarray, options: dict[str, Any]) -> None:
        from scipy.spatial import KDTree

        self._metric, axes = metric, range(points.shape[1])
        periods = np.array([metric.sizes[axis] if axis in metric.periodic else 0 for axis in axes])
        self._periods = np.repeat(periods, [dict(metric.categories).get(j, 1) for j in axes])
        wrapping = {"boxsize": self._periods} if metric.periodic else {}
        self._tree = KDTree(self._place(points), **wrapping, **options)
        self.query_pairs = self._tree.query_pairs

    def query(self, points: np.ndarray, **options: Any) -> Any:
        return self._tree.query(self._place(points), **options)

    def query_ball_point(self, points: np.ndarray, radius: float) -> Any:
        return self._tree.query_ball_point(self._place(points), radius)

    def _place(self, points: np.ndarray) -> np.ndarray:
        places = self._metric._unfold(points, np, circles=())
        for axis in np.flatnonzero(self._periods):
            # Twice, because a tiny negative number rounds to the period itself.
            places[..., axis] = places[..., axis] % self._periods[axis] % self._periods[axis]
        return places

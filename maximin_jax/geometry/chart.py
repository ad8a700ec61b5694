"""The map between a user's units and search coordinates.

Each variable is shifted and scaled so that the metric needs no weights, and the longest side of the
box is 1. Linear equalities are then removed by an orthonormal basis, which keeps every distance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from maximin_jax.geometry.metric import EUCLIDEAN, Metric
from maximin_jax.geometry.protocols import Condition, Discrete

# A scaled coordinate this close to a pin is on it.
ON_PIN = 1e-12


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Chart:
    """scaled = origin + basis · search, and value (or its log10) = start + slope · scaled.

    Attributes:
        metric, search_metric: distance in scaled and in search coordinates.
        pins: values at which a flat piece holds each variable (a column), filled up with NaN.
        flattened: the columns that a pin or a switch can hold.
    """

    low: np.ndarray
    high: np.ndarray
    start: np.ndarray
    slope: np.ndarray
    extent: np.ndarray
    origin: np.ndarray | None
    basis: np.ndarray | None
    logarithmic: tuple[bool, ...] = field(metadata={"static": True})
    discrete: tuple[tuple[int, Discrete], ...] = field(metadata={"static": True})
    discrete_axes: tuple[int, ...] = field(metadata={"static": True})
    metric: Metric = EUCLIDEAN
    search_metric: Metric = EUCLIDEAN
    pins: np.ndarray | None = None
    flattened: tuple[int, ...] = field(default=(), metadata={"static": True})

    @property
    def discrete_columns(self) -> list[int]:
        return [column for column, _ in self.discrete]

    def scaled(self, points: Any, xp: Any = np) -> Any:
        """Points in the user's units as scaled ones, inside the domain or not."""
        if any(self.logarithmic):
            points = on_log_scale(points, xp.asarray(self.logarithmic), xp)
        return (points - self.start) / self.slope

    def features(self, points: Any, xp: Any = np) -> Any:
        """Points in the user's units as the inputs of a classifier."""
        return self.metric.unfolded(self.scaled(points, xp), xp)

    def without_basis(self) -> "Chart":
        """The chart whose search coordinates are the scaled ones."""
        axes, metric = tuple(self.discrete_columns), self.metric
        return replace(self, origin=None, basis=None, discrete_axes=axes, search_metric=metric)

    def encode(self, points: Any, xp: Any = np) -> Any:
        """The search coordinates of points in the user's units."""
        return self.project(self.scaled(points, xp), xp)

    def project(self, scaled: Any, xp: Any = np) -> Any:
        """The search coordinates of the closest points that satisfy the equalities."""
        return scaled if self.basis is None else _times(scaled - self.origin, self.basis, xp)

    def embed(self, points: Any, xp: Any = np) -> Any:
        """Search coordinates as scaled ones."""
        return points if self.basis is None else self.origin + _times(points, self.basis.T, xp)

    def unrounded(self, points: Any, xp: Any = np) -> Any:
        """Search coordinates in the user's units, as if every variable were continuous."""
        values = self.start + self.slope * self.embed(points, xp)
        if any(self.logarithmic):
            logs = xp.asarray(self.logarithmic)
            values = xp.where(logs, 10 ** xp.where(logs, values, 0), values)
        return values

    def decode(self, points: Any, xp: Any = np) -> Any:
        """Search coordinates in the user's units, within the bounds and on the levels."""
        scaled = self.embed(points, xp)
        values = xp.clip(self.unrounded(points, xp), self.low, self.high)
        # A point on a face gets the bound itself, not its neighbour in floating point.
        values = xp.where(scaled <= 0, self.low, xp.where(scaled >= self.extent, self.high, values))
        for pins in () if self.pins is None else self.pins:
            values = xp.where(abs(scaled - self.scaled(pins, xp)) < ON_PIN, pins, values)
        for column, variable in self.discrete:
            level = variable.nearest(values[..., column], xp)
            if xp is np:
                values[..., column] = level
                continue
            values = xp.where(xp.arange(len(self.low)) == column, level[..., None], values)
        return values

    def is_pinned(self, points: np.ndarray) -> np.ndarray:
        """Whether each search coordinate is on a pin. A chart with pins has no basis."""
        if self.pins is None:
            return np.zeros(points.shape, bool)
        return (np.abs(points[..., None, :] - self.scaled(self.pins)) < ON_PIN).any(axis=-2)

    def snap(self, points: Any, xp: Any = np) -> Any:
        """The points with each discrete variable on its nearest level."""
        return self.with_levels(points, self.decode(points, xp), xp) if self.discrete else points

    def with_levels(self, points: Any, values: Any, xp: Any = np) -> Any:
        """The points moved along the discrete axes until those variables have the `values`."""
        on_levels = xp.asarray([axis in self.discrete_axes for axis in range(points.shape[-1])])
        scaled = self.scaled(values, xp)
        if self.basis is None or self.origin is None:
            return xp.where(on_levels, scaled, points)
        # The basis is triangular in the discrete variables, so they are set one after another.
        for (column, _), axis in zip(self.discrete, self.discrete_axes, strict=True):
            missing = scaled[..., column] - self.embed(points, xp)[..., column]
            along = xp.arange(points.shape[-1]) == axis
            points = xp.where(along, points + missing[..., None] / self.basis[column, axis], points)
        return points

    def halfspace(self, form: np.ndarray) -> tuple[np.ndarray, float]:
        """form · (x, 1) ≥ 0 as normal · z ≤ offset in search coordinates."""
        normal, offset = -form[:-1] * self.slope, form[:-1] @ self.start + form[-1]
        if self.basis is None:
            return normal, offset
        along = normal @ self.basis
        along[np.abs(along) < 1e-12 * np.abs(normal).max()] = 0
        return along, offset - normal @ self.origin


def _times(rows: Any, matrix: Any, xp: Any) -> Any:
    # Neither BLAS, whose rounding depends on the batch, nor a GPU's reduced-precision matmul.
    if xp is np:
        return np.einsum("...i,ij->...j", rows, matrix)
    return (rows[..., None] * matrix).sum(-2)


def build_chart(
    low: np.ndarray,
    high: np.ndarray,
    logarithmic: np.ndarray,
    discrete: Mapping[int, Discrete],
    sides: np.ndarray,
    metric: Metric,
    conditions: Sequence[Condition],
) -> Chart:
    """The chart of a box whose `sides` have the given lengths. `discrete` is by column."""
    start, end = (on_log_scale(side, logarithmic) for side in (low, high))
    extent = sides / sides.max()
    metric = metric if metric.is_plain else replace(metric, sizes=extent)
    chart = Chart(
        *(low, high, start, (end - start) / extent, extent, None, None),
        logarithmic=tuple(logarithmic.tolist()),
        discrete=tuple(discrete.items()),
        discrete_axes=tuple(discrete),
        metric=metric,
        search_metric=metric,
    )
    equalities = [condition for condition in conditions if condition.is_equation]
    return _eliminate(chart, equalities) if equalities else chart


def on_log_scale(values: Any, logarithmic: Any, xp: Any = np) -> Any:
    """The values, with their log10 in the `logarithmic` columns."""
    return xp.where(logarithmic, xp.log10(xp.where(logarithmic, values, 1)), values)


def _eliminate(chart: Chart, equalities: Sequence[Condition]) -> Chart:
    from scipy.linalg import null_space

    rows = np.array([np.append(*chart.halfspace(np.asarray(each.form))) for each in equalities])
    rows /= np.linalg.norm(rows[:, :-1], axis=1, keepdims=True)
    normals, offsets = rows[:, :-1], rows[:, -1]
    labels = " and ".join(dict.fromkeys(each.label for each in equalities))
    origin = np.linalg.lstsq(normals, offsets)[0]
    if np.abs(normals @ origin - offsets).max() > 1e-11:
        raise ValueError(f"The domain is empty: {labels} contradict each other; remove one.")

    # Variables outside every equality keep their own axes, and come first.
    tied = np.asarray(normals.any(axis=0))
    origin[~tied] = 0
    free = np.flatnonzero(~tied).tolist()
    plane = null_space(normals[:, tied], rcond=1e-11)
    basis = np.zeros((len(tied), len(free) + plane.shape[1]))
    basis[free, range(len(free))] = 1
    basis[tied, len(free) :] = plane
    if not basis.shape[1]:
        raise ValueError(f"{labels} leave a single point; remove an equality or add a variable.")

    tied_levels = [column for column in chart.discrete_columns if tied[column]]
    if tied_levels:
        rotation, triangle = np.linalg.qr(basis[tied_levels, len(free) :].T, mode="complete")
        if (np.abs(np.diag(triangle)) > 1e-9).sum() < len(tied_levels):
            raise ValueError(
                f"{labels} fix a discrete variable through continuous ones; "
                "state the equality between the discrete variables directly."
            )
        basis[:, len(free) :] = basis[:, len(free) :] @ rotation
    axes = tuple([*free, *tied_levels].index(column) for column in chart.discrete_columns)
    metric = _on_axes(chart.metric, free)
    return replace(chart, origin=origin, basis=basis, discrete_axes=axes, search_metric=metric)


def _on_axes(metric: Metric, columns: list[int]) -> Metric:
    """The metric for axes that are these columns, which include all of its special ones."""
    if metric.is_plain:
        return metric
    categories = tuple((columns.index(column), count) for column, count in metric.categories)
    return Metric(metric.sizes[columns], tuple(map(columns.index, metric.periodic)), categories)

"""From the user's inputs to the unit box that the models see."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.domains.variables import Log, Periodic
from maximin_jax.surrogate.covariance import Kinds
from maximin_jax.surrogate.hyperparameters import padded_width

# Without a domain, a positive input that spans this factor may be taken on a log scale.
_WIDE_RATIO = 30
# Below this share of its lower end a log scale goes on as a straight line, so 0 is no error.
_STRAIGHT_BELOW = 0.01
_ROUNDING = 4 * np.finfo(float).eps


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Box:
    """Each input's ends, in the user's units. A category keeps its position in its list."""

    low: np.ndarray
    high: np.ndarray
    logarithmic: np.ndarray
    is_category: np.ndarray
    is_periodic: np.ndarray | None = None

    def unit(self, points: Any, xp: Any = np) -> Any:
        """Points (m, d) with each number scaled to [0, 1]."""
        low, high = self._scaled(self.low, xp), self._scaled(self.high, xp)
        unit = (self._scaled(points, xp) - low) / (high - low)
        unit = unit if self.is_periodic is None else xp.where(self.is_periodic, unit % 1, unit)
        return xp.where(self.is_category, points, unit)

    def padded(self, points: Any, xp: Any = np) -> Any:
        """The same, with as many columns as the models take."""
        return xp.pad(self.unit(points, xp), ((0, 0), (0, self.spare)))

    @property
    def kinds(self) -> Kinds:
        """Those of the padded inputs."""
        periodic = None if self.is_periodic is None else np.pad(self.is_periodic, (0, self.spare))
        return Kinds(np.pad(self.is_category, (0, self.spare)), periodic)

    @property
    def spare(self) -> int:
        return padded_width(len(self.low)) - len(self.low)

    def _scaled(self, points: Any, xp: Any) -> Any:
        least = xp.where(self.logarithmic, _STRAIGHT_BELOW * self.low, 1)
        logs = xp.log(xp.maximum(points, least)) + xp.minimum(points - least, 0) / least
        return xp.where(self.logarithmic, logs, points)


def enclose(
    points: np.ndarray, labels: list[str], categories: list[int], domain: Domain | None
) -> Box:
    """The box of the domain's variables, and for any other input a little more than the runs'."""
    low, high, count = points.min(axis=0), points.max(axis=0), len(points)
    is_category = np.isin(np.arange(len(low)), categories)
    logarithmic = np.array([_looks_logarithmic(column) for column in points.T]) & ~is_category
    # The runs fall short of the true ends by about one gap. A positive input stays positive.
    margin = np.where(is_constant(points), np.maximum(np.abs(low), 1), (high - low) / count)
    box = np.where(low > 0, np.maximum(low - margin, low / 2), low - margin), high + margin
    if domain is not None:
        for name, variable in zip(domain.names, domain.variables, strict=True):
            column = labels.index(name)
            logarithmic[column] = isinstance(variable, Log)
            is_period = isinstance(variable, Periodic)
            box[0][column] = variable.low if is_period else min(variable.low, low[column])
            box[1][column] = variable.high if is_period else max(variable.high, high[column])
    return Box(*box, logarithmic, is_category, periodic_inputs(labels, domain))


def periodic_inputs(labels: list[str], domain: Domain | None) -> np.ndarray | None:
    names = (
        [domain.names[column] for column in domain.space.chart.metric.periodic] if domain else []
    )
    return np.isin(labels, names) if names else None


def is_constant(points: np.ndarray) -> np.ndarray:
    return np.ptp(points, axis=0) <= _ROUNDING * np.abs(points).max(axis=0)


def _looks_logarithmic(values: np.ndarray) -> bool:
    """Whether the values are spread more evenly over their decades than over their range."""
    values = np.unique(values)
    if values[0] <= 0 or values[-1] < _WIDE_RATIO * values[0]:
        return False
    even = np.linspace(0, 1, len(values))
    plain, logs = (np.abs((x - x[0]) / np.ptp(x) - even).mean() for x in (values, np.log(values)))
    return bool(2 * logs < plain)

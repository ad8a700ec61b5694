"""Normalised prior densities, so that the evidence of different models can be compared.

Each gives minus its logarithm, the gradient of that, and a positive stand-in for the Hessian.
"""

from dataclasses import dataclass
from math import lgamma
from typing import Any, NamedTuple

import numpy as np


class Penalty(NamedTuple):
    cost: float
    gradient: np.ndarray
    curvature: np.ndarray


@dataclass(frozen=True)
class Normal:
    center: float
    scale: float

    def __call__(self, values: np.ndarray) -> Penalty:
        scores = (values - self.center) / self.scale
        cost = scores @ scores / 2 + len(values) * np.log(self.scale * np.sqrt(2 * np.pi))
        return Penalty(cost, scores / self.scale, np.eye(len(values)) / self.scale**2)


@dataclass(frozen=True)
class Student:
    """Near 0, but free to be far from it: each value alone or, if `together`, all at once."""

    scale: float
    freedom: float
    together: bool = False
    center: float = 0.0

    def __call__(self, values: np.ndarray, lost: int = 0) -> Penalty:
        """`lost` dimensions are fixed by a constraint on the values."""
        values, count = values - self.center, len(values) - lost
        if self.together:
            cost, stiffness = self._density(values @ values, count)
        else:
            costs, stiffness = self._density(values**2, 1)
            cost = costs.sum() - lost * self._density(0.0, 1)[0]
        return Penalty(cost, stiffness * values, stiffness * np.eye(len(values)))

    def _density(self, squares: Any, dimension: int) -> tuple[Any, Any]:
        width, total = self.freedom * self.scale**2, self.freedom + dimension
        constant = dimension / 2 * np.log(np.pi * width) + lgamma(self.freedom / 2)
        cost = total / 2 * np.log1p(squares / width) + constant - lgamma(total / 2)
        return cost, total / (width + squares)


@dataclass(frozen=True)
class Pooled:
    """Values with a common `level`, from which each departs as `spread` allows."""

    level: Normal
    spread: Student

    @property
    def center(self) -> float:
        return self.level.center

    def __call__(self, values: np.ndarray) -> Penalty:
        count, mean = len(values), values.mean(keepdims=True)
        common, own = self.level(mean), self.spread(values - mean, lost=1)
        centring = np.eye(count) - 1 / count
        return Penalty(
            common.cost + own.cost + np.log(count) / 2,
            common.gradient / count + centring @ own.gradient,
            common.curvature / count**2 + centring @ own.curvature @ centring,
        )


Prior = Normal | Student | Pooled

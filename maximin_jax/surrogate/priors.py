"""Priors on the hyperparameters, normalised so that the evidence of models can be compared.

Each is a product of Student's t densities of linear combinations of the vector. So any prior is
the same few arrays, and needs no program of its own.
"""

from collections.abc import Sequence
from math import lgamma
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

# Of a vector: the length scales of the joint term, those of the additive terms, and their shares.
_MOST_POOLS = 3


class Student(NamedTuple):
    """Near its `center`, but free to be far from it: each value alone, or all `together`."""

    center: float
    scale: float
    freedom: float = 1e6  # So many make it normal.
    together: bool = False

    def log_peak(self, dimension: int) -> float:
        """The logarithm of the density at the center."""
        size = dimension if self.together else 1
        each = lgamma((self.freedom + size) / 2) - lgamma(self.freedom / 2)
        each -= size / 2 * np.log(np.pi * self.freedom * self.scale**2)
        return each if self.together else dimension * each


class Pooled(NamedTuple):
    """Values with a common `level`, from which each departs as `spread` allows."""

    level: Student
    spread: Student

    @property
    def center(self) -> float:
        return self.level.center


class Prior(NamedTuple):
    """Row by row: a combination of the vector, and the t density that it follows."""

    combinations: Float[Any, "rows size"]
    centers: Float[Any, " rows"]
    groups: Float[Any, "rows rows"]  # 1 for two rows that share one density.
    widths: Float[Any, " rows"]  # freedom · scale²
    exponents: Float[Any, " rows"]  # freedom + dimension
    log_peak: Float[Any, ""]

    def penalty(self, vector: Any, xp: Any) -> tuple[Any, Any, Any]:
        """Minus the log density over its peak, its gradient, and a positive stand-in Hessian."""
        gaps = self.combinations @ vector - self.centers
        squares = self.groups @ gaps**2
        costs = self.exponents / 2 * xp.log1p(squares / self.widths) / self.groups.sum(axis=1)
        weighted = self.combinations.T * (self.exponents / (self.widths + squares))
        return costs.sum(), weighted @ gaps, weighted @ self.combinations


def joint_prior(beliefs: Sequence[tuple[np.ndarray, Student | Pooled]], size: int) -> Prior:
    """Of independent beliefs, each about some entries of a vector. The others are not penalised."""
    rows, log_peak = size + _MOST_POOLS, 0.0
    combinations, groups = np.eye(rows, size), np.eye(rows)
    centers, widths, exponents = np.zeros(rows), np.ones(rows), np.zeros(rows)

    def believe(entries: Any, belief: Student, dimension: int) -> None:
        nonlocal log_peak
        centers[entries], widths[entries] = belief.center, belief.freedom * belief.scale**2
        exponents[entries] = belief.freedom + (dimension if belief.together else 1)
        if belief.together:
            groups[np.ix_(entries, entries)] = 1
        log_peak += belief.log_peak(dimension)

    spare = iter(range(size, rows))
    for entries, belief in beliefs:
        if isinstance(belief, Pooled):  # The departures from the mean have one dimension less.
            combinations[np.ix_(entries, entries)] -= 1 / len(entries)
            combinations[mean := next(spare), entries] = 1 / len(entries)
            believe([mean], belief.level, 1)
            believe(entries, belief.spread, len(entries) - 1)
            log_peak -= np.log(len(entries)) / 2
        else:
            believe(entries, belief, len(entries))
    return Prior(combinations, centers, groups, widths, exponents, np.float64(log_peak))

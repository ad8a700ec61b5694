"""The runs of one output, at points of the padded unit box."""

from typing import Any, NamedTuple

import numpy as np

from maximin_jax.kriging.data import rounding_of
from maximin_jax.surrogate.covariance import Kinds
from maximin_jax.surrogate.problem import Problem
from maximin_jax.surrogate.transforms import Levelling

# A plateau holds this share of the runs, and at least so many.
_PLATEAU, _FEWEST_TIED = 0.1, 3


class Distinct(NamedTuple):
    rows: np.ndarray  # Those to use.
    sites: np.ndarray  # The setting of each of them, which repeats share.
    stand_ins: np.ndarray  # For every row, the used one that stands for it.


class Series(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    noise: np.ndarray  # Known standard errors.
    kinds: Kinds

    @property
    def is_constant(self) -> bool:
        return bool(np.ptp(self.values) <= rounding_of(self.values))

    @property
    def has_plateau(self) -> bool:
        """Whether many runs share an extreme. A transform could win by stretching that alone."""
        values = self.values[self.distinct().rows]
        tied = max(np.sum(values == values.min()), np.sum(values == values.max()))
        return bool(tied >= max(_FEWEST_TIED, _PLATEAU * len(values)))

    def first(self, count: int) -> "Series":
        return Series(self.points[:count], self.values[:count], self.noise[:count], self.kinds)

    def distinct(self) -> Distinct:
        """Repeats add nothing if they all agree. Otherwise every one is evidence of the noise."""
        _, first, sites = np.unique(self.points, axis=0, return_index=True, return_inverse=True)
        sites, rows = sites.ravel(), np.arange(len(self.values))
        gaps = np.abs(self.values - self.values[first[sites]])
        if self.noise.any() or (gaps > rounding_of(self.values)).any():
            return Distinct(rows, sites, rows)
        used = np.sort(first)
        return Distinct(used, sites[used], np.searchsorted(used, first[sites]))

    def has_form_of(self, longer: "Series") -> bool:
        """Whether the longer series needs the same model, and has no new kind of noise."""

        def form(series: Series) -> list[Any]:
            rows, sites, _ = series.distinct()
            varies = np.ptp(series.points, axis=0) > 0
            return [*varies, series.noise.any(), series.noise.any() or len(rows) > sites.max() + 1]

        return form(self) == form(longer)

    def problem(self, levelling: Levelling) -> Problem:
        """Of the distinct rows."""
        rows = self.distinct().rows
        return Problem(
            self.points,
            levelling.levels(self.values),
            self.noise / abs(levelling.unit),
            np.ones(len(self.values), bool),
            np.ptp(self.points, axis=0) > 0,
            self.kinds,
            np.float64(levelling.least),
            np.bool_(levelling.is_ratio),
        ).take(rows)

"""Noise whose size changes over the box, as repeated runs show it.

This is stochastic kriging (Ankenman, Nelson and Staum, 2010). A process of its own smooths the
logarithms of the repeats' variances, and the output's models take the result as known noise.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from maximin_jax.kriging.data import rounding_of
from maximin_jax.surrogate.candidates import Candidate
from maximin_jax.surrogate.estimation import ESTIMATION_ROWS, estimate
from maximin_jax.surrogate.process import Process, beliefs, condition
from maximin_jax.surrogate.series import Series
from maximin_jax.surrogate.transforms import level

_MODEL = Candidate("matern52")
# It takes so many settings with repeats, whose variances differ at this level of significance.
_FEWEST_SETTINGS, _FALSE_ALARM = 6, 0.01


class Scatter(NamedTuple):
    vector: np.ndarray
    process: Process
    ends: tuple[float, float]  # The logarithms of the std at latent values of 0 and 1.

    def std(self, latent_mean: Any, xp: Any) -> Any:
        """In the output's units. It stays within what the repeats have shown."""
        return xp.exp(self.ends[0] + (self.ends[1] - self.ends[0]) * xp.clip(latent_mean, 0, 1))

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.std(beliefs(self.process, points).mean, np)


def fit_scatter(series: Series, vector: np.ndarray | None = None) -> Scatter | None:
    """None if one size of noise will do. A stored `vector` spares the search."""
    if (logs := log_stds(series)) is None:
        return None
    problem = logs.problem(levelling := level(logs.values))
    if vector is None:
        rows = np.arange(len(logs.values))
        vector = estimate(_MODEL, problem.take(rows[:: 1 + len(rows) // ESTIMATION_ROWS])).vector
    low, high = logs.values.min(), logs.values.max()
    ends = (low, high) if levelling.unit > 0 else (high, low)
    return Scatter(vector, condition(_MODEL, vector, problem).for_means(), ends)


def log_stds(series: Series) -> Series | None:
    """The log std of each setting that has repeats, if those differ by more than chance."""
    points, sites, counts = np.unique(
        series.points, axis=0, return_inverse=True, return_counts=True
    )
    sites, unit = sites.ravel(), np.ptp(series.values)
    gaps = (series.values - (np.bincount(sites, series.values) / counts)[sites]) / unit
    squares = np.bincount(sites, gaps**2)
    has_spread = (counts > 1) & (np.sqrt(squares) * unit > rounding_of(series.values))
    if series.noise.any() or has_spread.sum() < _FEWEST_SETTINGS:
        return None
    freedoms = counts[has_spread] - 1
    variances = squares[has_spread] / freedoms
    # Bartlett's test of equal variances.
    gain = freedoms @ np.log(np.average(variances, weights=freedoms) / variances)
    gain /= 1 + (np.sum(1 / freedoms) - 1 / freedoms.sum()) / (3 * len(freedoms) - 3)
    if special.chdtrc(len(freedoms) - 1, gain) > _FALSE_ALARM:
        return None
    # The logarithm of a χ² has a known bias and variance.
    logs = np.log(variances) - special.digamma(freedoms / 2) + np.log(freedoms / 2)
    errors = np.sqrt(special.polygamma(1, freedoms / 2))
    return Series(points[has_spread], logs / 2 + np.log(unit), errors / 2, series.kinds)

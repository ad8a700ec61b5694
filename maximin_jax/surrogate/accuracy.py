"""The error at a typical point, which is the root mean square of the calibrated std.

Held-out runs alone would overstate it. Each leaves a hole in the design, and a campaign chooses
its runs for being hard to predict. So they only calibrate the std, which is then averaged.
"""

from typing import NamedTuple

import numpy as np

from maximin_jax.surrogate.data import Dataset
from maximin_jax.surrogate.ensemble import USUAL_LEVEL
from maximin_jax.surrogate.outputs import Outputs
from maximin_jax.surrogate.sensitivity import sample_inputs

_POINTS = 1024


class Errors(NamedTuple):
    """For each output, over some region."""

    rmse: np.ndarray
    spread: np.ndarray  # The output's standard deviation there.


def errors_over(data: Dataset, outputs: Outputs, points: np.ndarray) -> Errors:
    band = outputs.forecast(data.box.padded(points), USUAL_LEVEL)
    rmse, explained = _by_output(band.std(np)), _by_output(band.center - band.center.mean(axis=0))
    return Errors(rmse, np.hypot(rmse, explained))


def typical_errors(data: Dataset, outputs: Outputs, rng: np.random.Generator) -> Errors:
    """Over the domain, or else over the runs' box."""
    found, values = errors_over(data, outputs, sample_inputs(data, _POINTS, rng)), data.table.values
    if data.domain is not None and data.has_whole_domain:
        return found
    # Much of the box may be empty, and of no interest. Then the runs stand for the region.
    held_out = _by_output(values - outputs.held_out.center)
    return Errors(np.minimum(found.rmse, held_out), _by_output(values - np.nanmean(values, axis=0)))


def root_mean_square(values: np.ndarray) -> float:
    """Of those that are not NaN, with no square that could overflow or vanish."""
    values = values[~np.isnan(values)]
    return float(np.hypot.reduce(values) / np.sqrt(len(values)))


def _by_output(values: np.ndarray) -> np.ndarray:
    return np.array([root_mean_square(column) for column in values.T])

"""Measures of prediction error."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class PredictionErrors(NamedTuple):
    """The mean and maximum relative errors, as fractions, and the mean squared error.

    A relative error is undefined where the truth is 0. Those points are counted in `zeros` and
    left out of `mre` and `max_re`, which are None if no point remains.
    """

    mre: float | None
    max_re: float | None
    mse: float
    zeros: int


class LeaveOneOut(NamedTuple):
    """Each training value against its prediction from all the others."""

    rows: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    errors: np.ndarray
    std: np.ndarray


def prediction_errors(truth: ArrayLike, predicted: ArrayLike) -> PredictionErrors:
    """The MRE, MaxRE and MSE of one output on a test set (Auffray, Barbillon and Marin)."""
    exact, found = np.asarray(truth, float), np.asarray(predicted, float)
    if exact.ndim != 1 or exact.shape != found.shape or not exact.size:
        raise ValueError(
            f"truth and predicted must both have shape (m,) with m > 0, not {exact.shape} and "
            f"{found.shape}; give one output at a time."
        )
    if not np.isfinite([exact, found]).all():
        raise ValueError("truth and predicted must be finite; drop the runs that failed.")
    errors, defined = exact - found, exact != 0
    relative = np.abs(errors[defined] / exact[defined])
    mean, largest = (
        (float(relative.mean()), float(relative.max())) if defined.any() else (None, None)
    )
    return PredictionErrors(mean, largest, float(np.mean(errors**2)), int(np.sum(~defined)))

"""The acquisition for an accurate surrogate: how far a run would lower its mean squared error.

With C the posterior covariance, a run at c lowers the weighted mean variance by
Σ_s w_s C(s, c)² / (C(c, c) + noise), whatever its result. This is ALC (Cohn, 1996).
"""

import numpy as np
from scipy.linalg.blas import dger

from maximin_jax.surrogate.uncertainty import Uncertainty


class VarianceReduction:
    """Of one model. Its first points are candidates with `weights`, and the rest pending runs."""

    def __init__(self, model: Uncertainty, weights: np.ndarray) -> None:
        count, covariance = len(weights), model.covariance
        self._noise, weights = model.noise[:count], weights * model.stakes[:count]
        # Scaled so that each model counts by its held-out error, and not by its own variance.
        total = weights @ (np.abs(np.diag(covariance)[:count]) + self._noise)
        self._weights = weights / (total + 1e-300) * model.error
        # Cholesky's method on the pending runs, in which rounding cannot make a pivot negative.
        known = np.empty((len(covariance) - count, len(covariance)))
        for step, run in enumerate(range(count, len(covariance))):
            column = covariance[run] - known[:step, run] @ known[:step]
            known[step] = column / np.sqrt(abs(column[run]) + model.noise[run])
        explained = known[:, :count].T @ known[:, :count]
        self._covariance = np.asfortranarray(covariance[:count, :count] - explained)

    def gains(self) -> np.ndarray:
        covariance = self._covariance
        lowered = np.einsum("s,sc,sc->c", self._weights, covariance, covariance)
        return lowered / (np.abs(np.diag(covariance)) + self._noise)

    def add_run(self, candidate: int) -> None:
        column = self._covariance[:, candidate].copy()
        size = abs(column[candidate]) + self._noise[candidate]
        self._covariance = dger(-1 / size, column, column, a=self._covariance, overwrite_a=True)

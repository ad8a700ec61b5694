"""One output's data in standard units, and its solution brought back to the user's."""

from dataclasses import dataclass

import numpy as np

from maximin_jax.kriging.data import TrainingData, warn
from maximin_jax.kriging.kernels import Correlation
from maximin_jax.kriging.likelihood import Parameters, Problem, Solution, pad_problem
from maximin_jax.kriging.posterior import Posterior
from maximin_jax.kriging.settings import effective_kernel
from maximin_jax.kriging.tiles import padded_size
from maximin_jax.kriging.trends import Trend, basis_matrix, independent_columns, polynomial_terms

_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class ScaledOutput:
    """Inputs standardised as in DACE, and an output less its least-squares trend, to unit size."""

    points: np.ndarray
    varying: np.ndarray
    trend: Trend
    basis: np.ndarray
    coefficients: np.ndarray
    residuals: np.ndarray
    spread: float  # 0 if the trend alone is exact.

    def problem(self, rows: np.ndarray, size: int) -> Problem:
        """The likelihood problem on some rows, padded to hold `size`."""
        inputs = ((self.points[rows] - self.trend.center) / self.trend.scale)[:, self.varying]
        return pad_problem(inputs, self.basis[rows], self.residuals[rows], padded_size(size))

    def posterior(self, kernel: str, parameters: Parameters, solution: Solution) -> Posterior:
        """The fitted process, from the solution on all rows."""
        (count, terms), theta = self.basis.shape, np.zeros(len(self.varying))
        theta[self.varying] = parameters.theta
        kernel = effective_kernel(kernel, parameters.nu)
        log_likelihood = -solution.cost - count * np.log(self.spread) if self.spread else np.inf
        return Posterior(
            Correlation(theta, parameters.nu, self.trend.center, self.trend.scale, kernel),
            self.trend,
            self.points,
            coefficients=self.coefficients
            + self.spread * np.asarray(solution.coefficients[:terms]),
            weights=self.spread * np.asarray(solution.weights[:count]),
            factor=np.array(solution.factor[:count, :count].T, order="C"),
            trend_span=np.array(solution.trend_span[:count, :terms]),
            trend_factor=np.array(solution.trend_factor[:terms, :terms]),
            sigma=self.spread * np.sqrt(solution.variance),
            nugget=parameters.nugget,
            jitter=solution.jitter,
            log_likelihood=np.float64(log_likelihood),
        )


def scale_outputs(data: TrainingData, trend: str) -> list[ScaledOutput]:
    """Standardise the data, leaving out constant inputs and dependent trend terms."""
    points, count = data.points, len(data.points)
    if count == 1:
        raise ValueError("Kriging needs at least 2 distinct points, and there is only 1 sample.")
    varying = np.ptp(points, axis=0) > _ROUNDING * np.abs(points).max(axis=0)
    if not varying.any():
        raise ValueError("Every input is constant; give runs at different points.")
    center = points.mean(axis=0)
    scale = np.where(varying, _deviation(points - center), 1)
    terms = np.append(0, np.flatnonzero(varying) + 1)[polynomial_terms(trend, varying.sum())]
    if count <= len(terms):
        raise ValueError(
            f"The {trend} trend has {len(terms)} terms and there are {count} distinct points; "
            f"give at least {len(terms) + 1} points, or choose a simpler trend."
        )
    if constant := [name for name, varies in zip(data.labels, varying, strict=True) if not varies]:
        warn(f"Left out of the kernel and the trend, because constant: {', '.join(constant)}.")
    basis = basis_matrix(terms, (points - center) / scale)
    kept = independent_columns(basis)
    shared = points, varying, Trend(terms[kept], center, scale), basis[:, kept]
    return [ScaledOutput(*shared, *_detrend(basis[:, kept], values)) for values in data.values.T]


def _detrend(basis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    middle = np.median(values)
    coefficients = np.linalg.lstsq(basis, values - middle)[0]
    residuals = values - middle - basis @ coefficients
    coefficients[0] += middle
    spread = float(_deviation(residuals))
    if spread <= _ROUNDING * (np.abs(values).max() + 10 * np.ptp(values)):
        return coefficients, np.zeros_like(values), 0.0
    return coefficients, residuals / spread, spread


def _deviation(centred: np.ndarray) -> np.ndarray:
    """The standard deviation with ddof=1, with no square that could overflow or vanish."""
    return np.hypot.reduce(centred, axis=0) / np.sqrt(len(centred) - 1)

"""A reduced basis for outputs that come by the hundred, such as a curve or a field."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maximin_jax.surrogate.pooling import Band

# Up to the first number, each output has a model of its own. Up to the second it still has,
# unless the outputs are a curve.
_ALWAYS_SEPARATE = 16
_SEPARATE_IF_UNRELATED = 64
# In a curve, most neighbours correlate this well and differ in spread by under this factor.
_NEIGHBOUR_CORRELATION = 0.8
_NEIGHBOUR_RATIO = 2.0
_MOST_COMPONENTS = 24
# No more components are fitted once the rest would add under this share to the squared error.
NEGLIGIBLE = 0.1
# Below this share of the first component's size, there is only rounding.
_ROUNDING = 1e-9
_FOLDS = 10
# The basis comes from the runs without gaps, which must be at least so many.
_FEWEST_COMPLETE = 5


@dataclass(frozen=True)
class Basis:
    """values ≈ center + scale · (scores @ loadings), and `residuals` are what that misses.

    A run's residual is measured by a basis that was found without it, in units of `scale`.
    """

    center: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray
    residuals: np.ndarray
    limits: np.ndarray  # (low, high): 0 on one side if the outputs keep their sign.

    @property
    def cut_off(self) -> np.ndarray:
        """The standard deviation of what the basis misses, for each output."""
        return np.sqrt(np.nanmean(self.residuals**2, axis=0))

    def project(self, values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores of each run, and their standard errors, which a gap in the run raises."""
        scaled, variances = (values - self.center) / self.scale, (noise / self.scale) ** 2
        scores, errors = scaled @ self.loadings.T, variances @ self.loadings.T**2
        gaps = np.isnan(values)
        sizes = np.sqrt(np.mean(scores[~gaps.any(axis=1)] ** 2, axis=0)) + 1e-150
        for row in np.flatnonzero(gaps.any(axis=1)):
            seen = ~gaps[row]
            # What is cut off is smooth, so all that is seen of it counts as one error.
            blur = np.sum(self.cut_off[seen] ** 2 + variances[row, seen]) + _ROUNDING**2
            shapes = sizes[:, None] * self.loadings[:, seen] / np.sqrt(blur)
            gains, axes = np.linalg.eigh(shapes @ shapes.T)
            covariance = axes / (1 + np.maximum(gains, 0)) @ axes.T
            scores[row] = sizes * (covariance @ (shapes @ scaled[row, seen])) / np.sqrt(blur)
            errors[row] = sizes**2 * np.diag(covariance)
        return scores, np.sqrt(errors)

    def extended(self, values: np.ndarray, scores: np.ndarray) -> "Basis":
        """With the residuals of the rows that are new in `values`."""
        missed = (values - self.center) / self.scale - scores @ self.loadings
        return replace(self, residuals=np.vstack([self.residuals, missed[len(self.residuals) :]]))

    def expand(self, scores: Any, xp: Any = np) -> Any:
        return xp.clip(self.center + self.scale * scores, *self.limits.tolist())

    def band(self, scores: Band, stds: float, xp: Any = np) -> Band:
        """The outputs' band from that of the components, plus `stds` times what was cut off."""
        center = self.expand(scores.center @ self.loadings, xp)
        rising, falling = np.maximum(self.loadings, 0) ** 2, np.minimum(self.loadings, 0) ** 2
        missed = (stds * self.cut_off) ** 2 + 1e-300
        below = self.scale * xp.sqrt(scores.below**2 @ rising + scores.above**2 @ falling + missed)
        above = self.scale * xp.sqrt(scores.above**2 @ rising + scores.below**2 @ falling + missed)
        low, high = self.limits.tolist()
        return Band(center, xp.minimum(below, center - low), xp.minimum(above, high - center))


def find_basis(values: np.ndarray) -> Basis | None:
    """The principal components of the outputs, or None if each should have its own model."""
    is_complete = ~np.isnan(values).any(axis=1)
    complete, outputs = values[is_complete], values.shape[1]
    if outputs <= _ALWAYS_SEPARATE or len(complete) < _FEWEST_COMPLETE:
        return None
    center = complete.mean(axis=0)
    spread = np.hypot.reduce(complete - center, axis=0) / np.sqrt(len(complete))
    scale = np.where(spread > 0, spread, spread.max() or 1)
    if _is_curve((complete - center) / scale, scale):
        scale = np.full(outputs, scale.max())
    elif outputs <= _SEPARATE_IF_UNRELATED:
        return None
    _, sizes, loadings = np.linalg.svd((complete - center) / scale, full_matrices=False)
    count = np.clip(np.sum(sizes > _ROUNDING * sizes[0]), 1, _MOST_COMPONENTS)
    low, high = np.nanmin(values), np.nanmax(values)
    limits = [0 if 0 <= 4 * low < high else -np.inf, 0 if low < 4 * high <= 0 else np.inf]
    basis = Basis(center, scale, loadings[:count], np.empty((0, outputs)), np.array(limits, float))
    return truncated(basis, values, count)


def truncated(basis: Basis, values: np.ndarray, count: int) -> Basis:
    """The first `count` components. A run with gaps has no residual."""
    rows = np.flatnonzero(~np.isnan(values).any(axis=1))
    scaled, residuals = (values - basis.center) / basis.scale, np.full(values.shape, np.nan)
    for fold in range(min(_FOLDS, len(rows))):
        held = rows[fold::_FOLDS]
        others = scaled[np.setdiff1d(rows, held)]
        loadings = np.linalg.svd(others - others.mean(axis=0), full_matrices=False)[2][:count]
        apart = scaled[held] - others.mean(axis=0)
        residuals[held] = apart - apart @ loadings.T @ loadings
    return replace(basis, loadings=basis.loadings[:count], residuals=residuals)


def _is_curve(standardised: np.ndarray, scale: np.ndarray) -> bool:
    correlations = np.mean(standardised[:, 1:] * standardised[:, :-1], axis=0)
    is_even = np.abs(np.diff(np.log(scale))) < np.log(_NEIGHBOUR_RATIO)
    return bool(np.mean(is_even & (correlations > _NEIGHBOUR_CORRELATION)) > 0.5)

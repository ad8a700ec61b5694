"""A fitted model as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from maximin_jax.gp.posterior import Fit
from maximin_jax.kriging.accuracy import LeaveOneOut
from maximin_jax.kriging.data import TrainingData

# Half the width of a normal 95% interval, in standard deviations.
HALF_WIDTH_95 = 1.96


def describe(
    kernel: Any, trend: str, data: TrainingData, posteriors: Sequence[Fit], check: LeaveOneOut
) -> str:
    """The data, then each output's parameters and leave-one-out errors."""
    count, dimension = data.points.shape
    terms = len(posteriors[0].coefficients)
    kernel = getattr(kernel, "__name__", kernel)
    lines = [
        f"Kriging on {count:,} points in {dimension}-D: {kernel} kernel, "
        f"{trend} trend ({terms} term{'s' * (terms > 1)})"
    ]
    if len(data.skipped_rows):
        lines.append(f"Rows skipped for a missing output: {len(data.skipped_rows):,}")
    if len(data.merged_rows):
        lines.append(f"Repeated rows merged: {len(data.merged_rows):,}")
    errors, std = (np.reshape(part, (count, -1)).T for part in (check.errors, check.std))
    for k, posterior in enumerate(posteriors):
        facts = _parameters(posterior, data.labels)
        if posterior.sigma:
            facts |= _validation(errors[k], std[k], data.values[:, k])
        else:
            facts = {"exact fit": "the trend alone matches every value"}
        width = max(map(len, facts))
        lines += ["", data.output_names[k], *(f"  {a:<{width}}  {b}" for a, b in facts.items())]
    return "\n".join(lines)


def _parameters(posterior: Fit, labels: Sequence[str]) -> dict[str, str]:
    facts = {
        f"theta {label}": f"{theta:.4g}" if theta else "0 (left out)"
        for label, theta in zip(labels, np.asarray(posterior.correlation.theta), strict=True)
    }
    if posterior.correlation.kernel not in ("matern32", "matern52"):
        gap = 2 - float(np.asarray(posterior.correlation.nu))
        facts["nu"] = f"2 - {gap:.2g}" if 0 < gap < 1e-3 else f"{2 - gap:.4g}"
    facts["process std"] = f"{posterior.sigma:.4g}"
    if posterior.nugget:
        noise = posterior.sigma * np.sqrt(posterior.nugget)
        facts["nugget"] = f"{posterior.nugget:.3g} (noise std {noise:.3g})"
    shift = posterior.jitter * np.abs(posterior.weights).max()
    facts["jitter"] = f"{posterior.jitter:.2g} (moves fitted values by up to {shift:.2g})"
    facts["log-likelihood"] = f"{posterior.log_likelihood:.2f}"
    return facts


def _validation(errors: np.ndarray, std: np.ndarray, values: np.ndarray) -> dict[str, str]:
    errors, std = errors[np.isfinite(std)], std[np.isfinite(std)]
    rmse = np.sqrt(np.mean(errors**2))
    return {
        "leave-one-out RMSE": f"{rmse:.3g} ({100 * rmse / values.std():.2g}% of the output's std)",
        "95% intervals cover": f"{np.mean(np.abs(errors) <= HALF_WIDTH_95 * std):.0%}",
    }

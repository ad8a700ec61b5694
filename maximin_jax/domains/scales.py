"""How a domain measures distance."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from maximin_jax.domains.constraints import Constraint
from maximin_jax.domains.variables import Discrete, Log, Variable
from maximin_jax.geometry.chart import Chart, build_chart, on_log_scale

Scale = str | Sequence[float]


def scaled_chart(
    variables: Sequence[Variable], constraints: Sequence[Constraint], scale: Scale
) -> tuple[Chart, float]:
    """The chart, and the reported length of one search unit."""
    low, high = np.array([(variable.low, variable.high) for variable in variables], float).T
    logs = np.array([isinstance(variable, Log) for variable in variables])
    sides = _side_lengths(scale, on_log_scale(high, logs) - on_log_scale(low, logs))
    discrete = {j: kind for j, kind in enumerate(variables) if isinstance(kind, Discrete)}
    return build_chart(low, high, logs, discrete, sides, constraints), float(sides.max())


def describe_scale(scale: Scale) -> str:
    if scale == "raw":
        return "distances in raw units"
    weights = "" if scale == "unit" else f" and weighted by {list(scale)}"
    return f"distances with each variable scaled to [0, 1]{weights}"


def _side_lengths(scale: Any, widths: np.ndarray) -> np.ndarray:
    if isinstance(scale, str) and scale in ("unit", "raw"):
        return widths if scale == "raw" else np.ones_like(widths)
    try:
        weights = np.array(scale, float)
    except (TypeError, ValueError):
        weights = np.array([])
    if weights.shape != widths.shape or not (np.isfinite(weights) & (weights > 0)).all():
        raise ValueError(
            f"scale must be 'unit', 'raw' or {len(widths)} positive weights, not {scale!r}."
        )
    return weights

"""What would make a fit fail, said before anything is compiled."""

from typing import Any

import numpy as np

from maximin_jax.arguments import check_choice
from maximin_jax.gp.options import Options, check_options
from maximin_jax.gp.runs import ROUNDING
from maximin_jax.gp.trends import polynomial_terms
from maximin_jax.kriging.data import TrainingData, warn


def engine_options(parameters: dict[str, Any], dimension: int) -> Options:
    """The parameters of a `Kriging`, checked, as `gp` takes them."""
    check_choice("batched", parameters.get("batched"), (None, False, True))
    check_choice("progress", parameters["progress"], (None, False, True))
    names = parameters.keys() - {"batched", "progress"}
    return check_options(dimension, **{name: parameters[name] for name in names})


def check_inputs(data: TrainingData, trend: str) -> None:
    """Refuse too few points for the trend, and warn of inputs that are constant."""
    points, count = data.points, len(data.points)
    if count == 1:
        raise ValueError("Kriging needs at least 2 distinct points, and there is only 1 sample.")
    varies = np.ptp(points, axis=0) > ROUNDING * np.abs(points[0])
    if not varies.any():
        raise ValueError("Every input is constant; give runs at different points.")
    if count <= (terms := len(polynomial_terms(trend, varies.sum()))):
        raise ValueError(
            f"The {trend} trend has {terms} terms and there are {count} distinct points; "
            f"give at least {terms + 1} points, or choose a simpler trend."
        )
    if constant := [name for name, kept in zip(data.labels, varies, strict=True) if not kept]:
        warn(f"Left out of the kernel and the trend, because constant: {', '.join(constant)}.")

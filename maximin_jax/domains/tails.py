"""Bounds for an input that has only a distribution: so far out that the tails do not matter."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from maximin_jax.domains.distributions import NORMALS, Distribution
from maximin_jax.domains.naming import lookalikes
from maximin_jax.domains.variables import Categories, Levels, Log

# Beyond each bound lies a chance of 4e-11, which is little even beside an event of 1e-7.
_FAR = 6.5
# A positive input whose bounds are so many times apart may be taken on a log scale.
_WIDE_RATIO = 100
# A variable needs some range, even if every run has the same value of it.
_AROUND_FIXED = 0.1


def variable_for(name: str, distribution: Distribution) -> Any:
    """An entry of a domain's `bounds`."""
    values = distribution.values
    if len(distribution.names) == 1:
        raise ValueError(
            f"The input {name!r} is {distribution.names[0]!r:.40}, which is no distribution or "
            "number; correct it, or if it is a category, also give the variable with all of them."
        )
    if twins := lookalikes([distribution.names]):
        message = f"Taken as different categories of {name}: {'; '.join(twins)}. Respell any twins."
        warnings.warn(message, stacklevel=4)
    if distribution.names:
        return Categories(distribution.names)
    if not np.ptp(values):
        room = _AROUND_FIXED * abs(values[0]) or 1.0
        return _rounded(values[0] - room, room, math.floor), _rounded(
            values[0] + room, room, math.ceil
        )
    if distribution.kind == "listed":
        return Levels(values)
    if distribution.kind == "sampled":
        return values.min(), values.max()
    low, median, high = np.interp([-_FAR, 0, _FAR], NORMALS, values)
    if 0 < _WIDE_RATIO * low < high and (high / median) ** 2 > median / low:
        return Log(_rounded(low, low, math.floor), _rounded(high, high, math.ceil))
    return _bound(low, median, math.floor, values[0]), _bound(high, median, math.ceil, values[-1])


def describe_bounds(bounds: dict[str, Any]) -> str:
    def describe(variable: Any) -> str:
        if isinstance(variable, Categories):
            return " or ".join(variable.names)
        low, high = variable if isinstance(variable, tuple) else (variable.low, variable.high)
        return f"{low:.12g} to {high:.12g}"

    return ", ".join(f"{name} {describe(variable)}" for name, variable in bounds.items())


def _bound(far: float, median: float, outwards: Callable[[float], int], last: float) -> float:
    """A round number past `far`. But a distribution that ends, at about `last`, keeps its end."""
    size = abs(far - median) or abs(median) or 1.0
    bound = _rounded(far, size, outwards)
    if abs(bound - median) <= abs(last - median):
        return bound
    return _rounded(last, 1e-4 * size, round) + 0.0


def _rounded(value: float, size: float, how: Callable[[float], int]) -> float:
    """By less than a hundredth of `size`."""
    digits = 2 - math.floor(math.log10(size))
    return round(how(round(value * 10.0**digits, 6)) / 10.0**digits, digits)

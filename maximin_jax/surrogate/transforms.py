"""Monotone maps that make a function easier to model: of each input, and of the output.

Each goes on as a straight line some way past the range that it was fitted on, so nothing blows up.
`xp` is NumPy or `jax.numpy`.
"""

from typing import Any, NamedTuple

import numpy as np

from maximin_jax.surrogate.hyperparameters import OutputParts

# The formulas divide by their parameter, so one nearer to 0 than this is moved aside.
_NEAR_ZERO = 1e-7
# A power's inverse is straight from this multiple of the largest value on.
_STRAIGHT_FROM = 30.0
# A warp is straight from where its slope is e to this power beyond that at an end of [0, 1].
_WARP_ROOM = 2.0
# A prediction may pass the runs by this share of their range if it is good to a factor of e.
_TRUST, _STEP = 0.3, 1e-3
# A power of values that vary by less than this factor is all but straight.
_LEAST_RATIO = 1.5
# Values this much smaller than the largest count as 0, and then all are lifted off it.
_ZERO, _LIFT = 1e-12, 0.01


class Levelling(NamedTuple):
    """level = (value − origin) / unit, which puts the runs in [least, 1], with least > 0.

    If `is_ratio`, the origin is at or near 0, and a power of the level means something.
    """

    origin: Any
    unit: Any
    least: Any
    is_ratio: Any

    def levels(self, values: Any) -> Any:
        return (values - self.origin) / self.unit


def level(values: np.ndarray) -> Levelling:
    """The levelling of an output that is not constant. A negative one is mirrored."""
    low, high = values.min(), values.max()
    near, far = (low, high) if high > 0 else (high, low)
    if near / far < 0 or near / far > 1 / _LEAST_RATIO:
        return Levelling(2 * low - high, 2 * (high - low), np.float64(0.5), np.False_)
    origin = -_LIFT * far if near / far < _ZERO else np.float64(0)
    return Levelling(origin, far - origin, (near - origin) / (far - origin), np.True_)


def warp(unit: Any, strength: Any, xp: Any) -> tuple[Any, Any]:
    """log(1 + (e^a − 1) u) / a and its slope: straight at a = 0, and a logarithm for large |a|."""
    strength = _off_zero(strength, xp)
    rise, room = xp.expm1(strength), _WARP_ROOM / xp.abs(strength)
    ends = (xp.expm1(strength * end) / rise for end in (-room, 1 + room))
    inside = xp.clip(unit, *ends)
    slope = rise / (strength * (1 + rise * inside))
    return xp.log1p(rise * inside) / strength + (unit - inside) * slope, slope


def forward(levels: Any, parts: OutputParts, least: Any, xp: Any) -> tuple[Any, Any]:
    """Box and Cox's power, then the warp. Also the logarithm of the slope of both together."""
    power = _off_zero(parts.power, xp)
    span = -_box_cox(least, power, xp)
    latent, slope = warp(1 + _box_cox(levels, power, xp) / span, parts.output_warp, xp)
    return latent, (power - 1) * xp.log(levels) + xp.log(slope / span)


def backward(latent: Any, parts: OutputParts, least: Any, xp: Any) -> Any:
    """The levels whose transform is `latent`."""
    power, strength = _off_zero(parts.power, xp), _off_zero(parts.output_warp, xp)
    room = _WARP_ROOM / xp.abs(strength)
    inside = xp.clip(latent, -room, 1 + room)
    unit = xp.expm1(strength * inside) + (latent - inside) * strength * xp.exp(strength * inside)
    powered = (1 - unit / xp.expm1(strength)) * _box_cox(least, power, xp)
    curved = xp.minimum(powered, _box_cox(_STRAIGHT_FROM, power, xp))
    is_positive = power * curved > -1
    levels = xp.exp(xp.log1p(xp.where(is_positive, power * curved, 0)) / power)
    levels = xp.where(is_positive, levels, 1 + power * curved)
    return levels + (powered - curved) * _STRAIGHT_FROM ** (1 - power)


def trusted_range(parts: OutputParts, least: Any, error: float) -> tuple[float, float]:
    """How far a predicted latent value may pass the ends of the runs, which are 0 and 1.

    Where the inverse steepens, a latent `error` is a factor in the output. The larger that factor,
    the less a prediction may overshoot.
    """
    limits = []
    for end, outwards in ((0.0, -1), (1.0, 1)):
        edge, near, far = backward(end - outwards * _STEP * np.arange(3), parts, least, np)
        with np.errstate(all="ignore"):
            steepening = error * np.log((edge - near) / (near - far)) / _STEP
        limit = outwards * np.inf
        if steepening > _NEAR_ZERO:
            farthest = edge + outwards * (1 - least) * _TRUST / steepening**2
            limit = forward(farthest, parts, least, np)[0].item() if farthest > 0 else limit
        limits.append(limit)
    return limits[0], limits[1]


def _box_cox(levels: Any, power: Any, xp: Any) -> Any:
    return xp.expm1(power * xp.log(levels)) / power


def _off_zero(value: Any, xp: Any) -> Any:
    return value + xp.where(xp.abs(value) < _NEAR_ZERO, 2 * _NEAR_ZERO, 0)

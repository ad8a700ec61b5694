"""Whether the inputs in a user's table are those of a run, given that people round numbers."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.domains.variables import Continuous

# Shares of a variable's range. A row that names its run may be off by the first for any reason,
# and by the second if that is how the value rounds.
_SLIGHT, _COARSE = 0.01, 0.05
# A row that names no run stands for one only within both its last digit and this share.
_SAME = 0.0005
# Less than this is lost to float32 or to a format such as %g, and says nothing of the run.
_UNNOTICED = 1e-6
_FLOAT_ERROR = 1e-14


def _is_slightly_off(domain: Domain, told: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """For each variable, whether the told value is missing or as good as the asked one."""
    gaps = _gaps(domain, told, asked)
    # The next level is another setting, however near it lies.
    allowed = np.where(_is_continuous(domain), np.inf, _half_digits(told))
    return ~(gaps > np.minimum(allowed, _SLIGHT * _ranges(domain, asked)))


def agreement(domain: Domain, told: np.ndarray, point: Sequence[float]) -> np.ndarray:
    """For each variable, whether the told value is slightly off, or is rounded and still near."""
    asked = np.array(point)
    allowed = np.minimum(_half_digits(told), _COARSE * _ranges(domain, asked))
    return _is_slightly_off(domain, told, asked) | (_gaps(domain, told, asked) <= allowed)


def as_made(domain: Domain, told: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """The inputs of a run whose told values agree with the asked ones. A level stays that level."""
    differs = _gaps(domain, told, asked) > _UNNOTICED * _ranges(domain, asked)
    return np.where(_is_continuous(domain) & differs, told, asked)


def stands_for(
    domain: Domain, told: np.ndarray, points: np.ndarray, may_round: np.ndarray
) -> np.ndarray:
    """For each of `points`, whether a row that names no run could mean it."""
    rounding = np.minimum(_half_digits(told, np.inf), _SAME * _ranges(domain, told))
    return (_gaps(domain, points, told) <= rounding * may_round[:, None]).all(axis=1)


def _is_continuous(domain: Domain) -> np.ndarray:
    return np.array([isinstance(each, Continuous) for each in domain.variables])


def _gaps(domain: Domain, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """In the user's units, the short way round a period, and less the error of a float."""
    gaps, periods = np.abs(left - right), np.ptp(domain.bounds, axis=1)
    for column in domain.space.chart.metric.periodic:
        turned = gaps[..., column] % periods[column]
        gaps[..., column] = np.minimum(turned, periods[column] - turned)
    return gaps - _FLOAT_ERROR * np.abs(right)


def _ranges(domain: Domain, point: np.ndarray) -> np.ndarray:
    """Each variable's range as it seems at a point, which on a log scale grows with the value."""
    chart = domain.space.chart
    return chart.slope * chart.extent * np.where(chart.logarithmic, np.log(10) * point, 1)


def _half_digits(values: np.ndarray, coarsest: float = 1) -> np.ndarray:
    """Half a unit in the last digit of each number. By default 100 has three digits, not one."""
    exponents = [Decimal(repr(float(x))).normalize().as_tuple().exponent for x in values]
    units = [10.0**each if isinstance(each, int) else 0 for each in exponents]
    return np.minimum(units, coarsest) / 2

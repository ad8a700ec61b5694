"""Distributions as the shell and problem files spell them, with the parameters engineers state."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

_PARAMETERS = {
    **dict.fromkeys(("normal", "lognormal", "gumbel", "weibull"), ("mean", "std")),
    "uniform": ("least", "most"),
    "triangular": ("least", "mode", "most"),
}
# A truncation must keep this much of the chance, or rounding would spoil what is left.
_LEAST_KEPT = 1e-6
# These give a standard deviation from 1e-5 to 400 times the mean.
_WEIBULL_SHAPES = (0.1, 1e5)


class Truncated(NamedTuple):
    """A frozen SciPy distribution, between two ends that may be infinite."""

    text: str
    whole: Any
    low: float
    high: float

    @property
    def kept(self) -> float:
        return self.whole.cdf(self.high) - self.whole.cdf(self.low)

    def ppf(self, below: Any) -> Any:
        chances = self.whole.cdf(self.low) + below * self.kept
        return np.clip(self.whole.ppf(chances), self.low, self.high)

    def isf(self, above: Any) -> Any:
        chances = self.whole.sf(self.high) + above * self.kept
        return np.clip(self.whole.isf(chances), self.low, self.high)


def read_text(text: str) -> Truncated | dict[Any, float] | float | str:
    """ "normal(10, 2, low=0)", "steel: 0.7, brass: 0.3", a number, or else a category's name."""
    if call := re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL):
        return _named(call[1].lower(), call[2].split(","))
    if ":" in text:
        pairs = [part.rpartition(":")[::2] for part in text.split(",")]
        values = [_number_or_name(value) for value, _ in pairs]
        if "" not in values and len(set(values)) == len(values) > 1:
            is_numeric = not any(isinstance(value, str) for value in values)
            values = values if is_numeric else [value.strip() for value, _ in pairs]
            return {value: _number(pair[1]) for value, pair in zip(values, pairs, strict=True)}
    elif text.strip() and not re.search(r"[(),]", text):
        return _number_or_name(text)
    raise ValueError(
        f"cannot read {text!r:.60}; write a distribution such as normal(10, 2) or uniform(0, 1), a "
        "number, or each value once with its chance, as in steel:0.7,brass:0.3"
    )


def _named(name: str, arguments: list[str]) -> Truncated:
    if name not in _PARAMETERS:
        known = ", ".join(f"{each}({', '.join(own)})" for each, own in _PARAMETERS.items())
        raise ValueError(f"{name!r:.40} is no distribution; use {known}")
    wanted, given = _PARAMETERS[name], {}
    for at, argument in enumerate(arguments):
        keyword, _, number = argument.rpartition("=")
        given[keyword.strip() or (wanted[at] if at < len(wanted) else "")] = number
    if len(given) < len(arguments) or given.keys() - {"low", "high"} != set(wanted):
        raise ValueError(
            f"write {name}({', '.join(wanted)}), and to truncate it add low=... or high=..."
        )
    whole = _frozen(name, *(_number(given[each]) for each in wanted))
    low, high = (
        _number(given[end]) if end in given else far
        for end, far in (("low", -math.inf), ("high", math.inf))
    )
    found = Truncated(f"{name}({', '.join(map(str.strip, arguments))})", whole, low, high)
    if not found.kept >= _LEAST_KEPT:
        raise ValueError(f"next to nothing of {found.text} lies from low to high; move them")
    return found


def _frozen(name: str, *numbers: float) -> Any:
    from scipy import optimize, special, stats

    if name in ("uniform", "triangular"):
        least, mode, most = numbers[0], numbers[1], numbers[-1]
        if not least <= mode <= most or least == most:
            raise ValueError(f"give {', '.join(_PARAMETERS[name])} in rising order")
        if name == "uniform":
            return stats.uniform(least, most - least)
        return stats.triang((mode - least) / (most - least), least, most - least)
    mean, std = numbers
    if std <= 0:
        raise ValueError(
            f"std must be above 0, not {std:g}; for a fixed input give the number alone"
        )
    if name == "normal":
        return stats.norm(mean, std)
    if name == "gumbel":
        scale = std * math.sqrt(6) / math.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    if not 1e-4 * mean <= std <= 100 * mean:
        raise ValueError(
            f"{name} takes the mean of the input itself, which is above 0, and a standard "
            "deviation from 1e-4 to 100 times that"
        )
    spread = math.log1p((std / mean) ** 2)
    if name == "lognormal":
        return stats.lognorm(math.sqrt(spread), scale=mean * math.exp(-spread / 2))
    shape = optimize.brentq(
        lambda k: special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k) - spread,
        *_WEIBULL_SHAPES,
    )
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def _number(text: str) -> float:
    if isinstance(number := _number_or_name(text), str) or not math.isfinite(number):
        raise ValueError(f"{text.strip()!r:.40} is no finite number; write one such as 2.5 or 1e-3")
    return number


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()

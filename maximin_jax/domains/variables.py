"""The kinds of variable: ranges, which may be logarithmic or periodic, and sets of levels."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from maximin_jax.domains.sizes import up_to_excess

MAX_VARIABLES = 200
MAX_CATEGORIES = 200
MAX_LEVELS = 100_000
MAX_STEPS = 10**9
# Levels may come as a table's column, in which they repeat.
_MAX_LEVEL_ENTRIES = 2_000_000
# Up to this many levels, a comparison with each is used, which compiles to no loop.
_FEW_LEVELS = 256


@dataclass(frozen=True)
class Continuous:
    """Any number from `low` to `high`. Users write it as a plain pair."""

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = _number(self.low), _number(self.high)
        if not math.isfinite(high - low):
            raise ValueError(f"Bounds must be finite, not ({low}, {high}); give a bounded range.")
        _check_order(low, high)
        if high - low < 1e3 * math.ulp(max(-low, high)):
            raise ValueError(
                f"The bounds ({low!r}, {high!r}) are too close for float64; subtract their offset."
            )
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)


@dataclass(frozen=True)
class Log(Continuous):
    """A positive variable, sampled and spread on a logarithmic scale: `Log(1e-4, 1)`.

    Args:
        low, high: The bounds themselves, not their logarithms.

    Raises:
        ValueError: Unless 0 < low < high.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low <= 0:
            raise ValueError(f"Log needs a lower bound above 0, not {self.low:g}.")


@dataclass(frozen=True)
class Periodic(Continuous):
    """A variable whose `high` is its `low` again, such as an angle: `Periodic(0, 360)`.

    Args:
        low, high: The ends of one period. Values come back from `low` up to but short of `high`.

    Raises:
        ValueError: Unless low < high.
    """


@dataclass(frozen=True)
class Integer:
    """A whole number: `Integer(1, 9)`.

    Args:
        low, high: The bounds, both included.

    Raises:
        ValueError: Unless they are whole numbers up to 1e15, and low < high.
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        for side in ("low", "high"):
            value = _number(getattr(self, side))
            if not value.is_integer() or abs(value) > 1e15:
                raise ValueError(f"Integer bounds must be whole numbers up to 1e15, not {value}.")
            object.__setattr__(self, side, int(value))
        _check_order(self.low, self.high)

    @property
    def count(self) -> int:
        return self.high - self.low + 1

    def level(self, index: np.ndarray) -> np.ndarray:
        return self.low + index

    def index(self, level: np.ndarray) -> np.ndarray:
        return level - self.low

    def nearest(self, value: Any, xp: Any) -> Any:
        return xp.round(value) + 0.0  # adding zero turns -0.0 into 0.0


@dataclass(frozen=True, init=False)
class Levels:
    """One of a list of numbers: `Levels([1, 2, 5])`. Distances follow the values.

    Args:
        values: The numbers, in any order.

    Raises:
        ValueError: Unless there are 2 to 100,000 different numbers, all finite.
    """

    values: tuple[float, ...]

    def __init__(self, values: Iterable[float]) -> None:
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise ValueError(f"Levels takes a list of numbers, such as [1, 2, 5], not {values!r}.")
        numbers = _different_numbers(values)
        if len(numbers) < 2 or not np.isfinite(numbers).all():
            raise ValueError(
                f"Levels needs two or more different finite numbers, not {numbers!r:.80}."
            )
        object.__setattr__(self, "values", tuple(numbers))

    @property
    def low(self) -> float:
        return self.values[0]

    @property
    def high(self) -> float:
        return self.values[-1]

    @property
    def count(self) -> int:
        return len(self.values)

    def level(self, index: np.ndarray) -> np.ndarray:
        return np.array(self.values)[index.astype(int)]

    def index(self, level: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.values, level)

    def nearest(self, value: Any, xp: Any) -> Any:
        values = xp.asarray(self.values, value.dtype)
        midpoints = (values[1:] + values[:-1]) / 2
        if self.count > _FEW_LEVELS:
            return values[xp.searchsorted(midpoints, value)]
        return values[(value[..., None] > midpoints).sum(-1)]


def _different_numbers(values: Iterable[float]) -> list[float]:
    """The levels in rising order. Reading stops at a limit, as a generator may have no end."""
    numbers: set[float] = set()
    for count, value in enumerate(values, 1):
        numbers.add(_number(value))
        if len(numbers) > MAX_LEVELS or count > _MAX_LEVEL_ENTRIES:
            raise ValueError(
                f"Levels takes at most {MAX_LEVELS:,} different numbers, in a list of at most "
                f"{_MAX_LEVEL_ENTRIES:,}; for evenly spaced ones, use Integer or Steps."
            )
    return sorted(numbers)


@dataclass(frozen=True)
class Steps:
    """Evenly spaced levels, as exact decimals: `Steps(0, 1, 0.1)`.

    Args:
        low, high: The first level and the last.
        step: The gap between neighbours.

    Raises:
        ValueError: If the steps do not end on `high`, or there are more than 1e9.
    """

    low: float
    high: float
    step: float

    def __post_init__(self) -> None:
        span, step = Continuous(self.low, self.high), _number(self.step)
        for name, value in (("low", span.low), ("high", span.high), ("step", step)):
            object.__setattr__(self, name, value)
        finest = max((span.high - span.low) / MAX_STEPS, 1e3 * math.ulp(max(-span.low, span.high)))
        if not finest <= step < math.inf:
            raise ValueError(
                f"The step must be a number of at least {finest:.3g}, not {step:g}; for finer "
                "ones, give a plain range."
            )
        low, high, exact = (Fraction(repr(value)) for value in (span.low, span.high, step))
        steps = (high - low) / exact
        if abs(steps - round(steps)) > 1e-14 * steps + 4 * math.ulp(max(-low, high)) / step:
            ends = (low + exact * count for count in (math.floor(steps), math.ceil(steps)) if count)
            raise ValueError(
                f"Steps of {step:g} from {span.low:g} miss {span.high:g}; end them at "
                f"{' or '.join(repr(float(end)) for end in ends)}, or change the step."
            )

    @property
    def count(self) -> int:
        return round((self.high - self.low) / self.step) + 1

    def level(self, index: Any, xp: Any = np) -> Any:
        # One division of two whole numbers rounds correctly, where a sum of steps would not.
        first, stride, divisor = _whole_numbers(self.low, self.high, self.count - 1)
        # XLA would multiply by the rounded inverse of a divisor that is the same for all.
        divisors = xp.where(index <= 0, 1, divisor)
        inner = xp.where(index <= 0, self.low, (first + stride * index) / divisors)
        return xp.where(index >= self.count - 1, self.high, inner)

    def index(self, level: Any, xp: Any = np) -> Any:
        return xp.round((level - self.low) / self.step)

    def nearest(self, value: Any, xp: Any) -> Any:
        return self.level(self.index(value, xp), xp)


@lru_cache
def _whole_numbers(low: float, high: float, steps: int) -> tuple[float, float, float]:
    """The lower bound and the step as multiples of 1 / the third number."""
    first = Fraction(repr(low))
    stride = (Fraction(repr(high)) - first) / steps
    divisor = math.lcm(first.denominator, stride.denominator)
    if divisor > 1e22:
        return low, float(stride), 1.0
    return float(first * divisor), float(stride * divisor), float(divisor)


@dataclass(frozen=True, init=False)
class Categories:
    """One of some names, in no order: `Categories(["steel", "brass"])`.

    In an array a category is its position in `names`. In frames and files it is its name.

    Args:
        names: From 2 to 200 texts.

    Raises:
        ValueError: If one is listed twice, is no text, or has a space at an end.
    """

    names: tuple[str, ...]

    def __init__(self, names: Iterable[str]) -> None:
        is_listed = isinstance(names, Iterable) and not isinstance(names, str | set | frozenset)
        given = up_to_excess(names, MAX_CATEGORIES) if is_listed else [None]
        if not all(isinstance(name, str) for name in given):
            raise ValueError(
                f'Categories takes a list of names, such as ["steel", "brass"], not {names!r:.80}; '
                "put codes in quotes, or use Levels for numbers."
            )
        tidy = tuple(unicodedata.normalize("NFC", name) for name in map(str, given))
        if len(tidy) > MAX_CATEGORIES:
            raise ValueError(
                f"Categories takes 2 to {MAX_CATEGORIES} names, and got more; group the rare ones."
            )
        if len(tidy) < 2:
            raise ValueError(f"Categories takes 2 to {MAX_CATEGORIES} names, not {len(tidy)}.")
        for name in tidy:
            if not name or name != name.strip() or not name.isprintable():
                raise ValueError(
                    f"The category {name!r} would not survive a table; give printable text with no "
                    "space at its ends."
                )
            if tidy.count(name) > 1:
                raise ValueError(f"The category {name!r} is listed twice; list each once.")
        object.__setattr__(self, "names", tidy)

    @property
    def low(self) -> int:
        return 0

    @property
    def high(self) -> int:
        return self.count - 1

    @property
    def count(self) -> int:
        return len(self.names)

    def level(self, index: np.ndarray) -> np.ndarray:
        return index

    def index(self, level: np.ndarray) -> np.ndarray:
        return level

    def nearest(self, value: Any, xp: Any) -> Any:
        return xp.round(value) + 0.0


Discrete = Integer | Levels | Steps | Categories
Variable = Continuous | Discrete


def read_bounds(bounds: Any) -> dict[str, Variable]:
    """Variables by name, from a dict by name or a list whose entries become x1, x2, ..."""
    if not isinstance(bounds, Mapping):
        if isinstance(bounds, str) or not isinstance(bounds, Iterable):
            raise ValueError(f"bounds must be a dict or a list of (low, high), not {bounds!r}.")
        entries = up_to_excess(bounds, MAX_VARIABLES)
        bounds = {f"x{number}": entry for number, entry in enumerate(entries, 1)}
    if len(bounds) > MAX_VARIABLES:
        raise ValueError(
            f"bounds must hold 1 to {MAX_VARIABLES} variables, and has more; leave some out."
        )
    if not bounds:
        raise ValueError(f"bounds must hold 1 to {MAX_VARIABLES} variables, not 0.")
    return {name: _read_variable(name, entry) for name, entry in bounds.items()}


def _read_variable(name: Any, entry: Any) -> Variable:
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"A variable's name must be some text, not {name!r}.")
    if isinstance(entry, Variable):
        return entry
    if not isinstance(entry, tuple | list | np.ndarray) or len(entry) != 2:
        raise ValueError(
            f"Variable {name!r} must be (low, high), Integer, Levels, Steps, Categories, Log or "
            f"Periodic, not {entry!r}."
        )
    try:
        return Continuous(*entry)
    except ValueError as error:
        hint = " For names, use Categories." * all(isinstance(each, str) for each in entry)
        raise ValueError(f"Variable {name!r}: {error}{hint}") from None


def _check_order(low: float, high: float) -> None:
    if low >= high:
        remedy = "swap them" if low > high else "leave a fixed variable out of the domain"
        raise ValueError(f"The lower bound {low:g} must be below the upper {high:g}; {remedy}.")


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"Bounds and levels must be numbers, not {value!r}.") from None

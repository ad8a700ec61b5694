"""The kinds of variable: continuous, logarithmic, integer, or one of a list of levels."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_VARIABLES = 200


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
    """A positive variable, sampled and spread on a logarithmic scale: `Log(1e-4, 1)`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low <= 0:
            raise ValueError(f"Log needs a lower bound above 0, not {self.low:g}.")


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included: `Integer(1, 9)`."""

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
    """One of a list of numbers: `Levels([1, 2, 5])`. Distances follow the values."""

    values: tuple[float, ...]

    def __init__(self, values: Iterable[float]) -> None:
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise ValueError(f"Levels takes a list of numbers, such as [1, 2, 5], not {values!r}.")
        numbers = sorted({_number(value) for value in values})
        if len(numbers) < 2 or not np.isfinite(numbers).all():
            raise ValueError(f"Levels needs two or more different finite numbers, not {numbers}.")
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
        return values[(value[..., None] > (values[1:] + values[:-1]) / 2).sum(-1)]


Discrete = Integer | Levels
Variable = Continuous | Discrete


def read_bounds(bounds: Any) -> dict[str, Variable]:
    """Variables by name, from a dict by name or a list whose entries become x1, x2, ..."""
    if not isinstance(bounds, Mapping):
        if isinstance(bounds, str) or not isinstance(bounds, Iterable):
            raise ValueError(f"bounds must be a dict or a list of (low, high), not {bounds!r}.")
        bounds = {f"x{number}": entry for number, entry in enumerate(bounds, 1)}
    if not 1 <= len(bounds) <= MAX_VARIABLES:
        raise ValueError(f"bounds must hold 1 to {MAX_VARIABLES} variables, not {len(bounds)}.")
    return {name: _read_variable(name, entry) for name, entry in bounds.items()}


def _read_variable(name: Any, entry: Any) -> Variable:
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"A variable's name must be some text, not {name!r}.")
    if isinstance(entry, Variable):
        return entry
    if not isinstance(entry, tuple | list | np.ndarray) or len(entry) != 2:
        raise ValueError(
            f"Variable {name!r} must be (low, high), Integer, Levels or Log, not {entry!r}."
        )
    try:
        return Continuous(*entry)
    except ValueError as error:
        raise ValueError(f"Variable {name!r}: {error}") from None


def _check_order(low: float, high: float) -> None:
    if low >= high:
        remedy = "swap them" if low > high else "leave a fixed variable out of the domain"
        raise ValueError(f"The lower bound {low:g} must be below the upper {high:g}; {remedy}.")


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"Bounds and levels must be numbers, not {value!r}.") from None

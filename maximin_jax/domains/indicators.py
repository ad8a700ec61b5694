"""Users' yes/no functions, checked and made into tests of a domain."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun
from jax.tree_util import Partial

from maximin_jax.geometry.indicators import HostIndicator, Indicator, TracedIndicator
from maximin_jax.runtime.fusion import MOST_CONSTANT_BYTES
from maximin_jax.runtime.tracing import default_float, equations, trace_apart

_SINGLE: np.dtype = np.dtype(np.float32)
_DOUBLE: np.dtype = np.dtype(np.float64)
# How JAX warns a function that asks for float64 outside 64-bit mode.
_ROUNDED = "Explicitly requested dtype"
# A guess at the time for each number that a test computes.
_SECONDS_PER_NUMBER = 5e-10


def read_indicators(indicator: Any, host_indicator: Any, dimension: int) -> list[Indicator]:
    """The tests for whichever of the two functions are given."""
    tests: list[Indicator] = []
    if indicator is not None:
        _check_callable("indicator", indicator)
        tests.append(UserIndicator(indicator, dimension))
    if host_indicator is not None:
        _check_callable("host_indicator", host_indicator)
        tests.append(HostIndicator(host_indicator))
    return tests


class UserIndicator(TracedIndicator):
    """A user's function of one point, traced once in float64 and once in float32.

    Either trace may fail, as that of a loop with a float32 carry does in 64-bit mode. The other
    then stands in.
    """

    def __init__(self, function: Callable[[Any], Any], dimension: int) -> None:
        self._arguments = function, dimension
        self._tests = _trace_both(function, dimension)
        exact = self._tests.get(_DOUBLE) or self._tests[_SINGLE]
        super().__init__(Partial(exact))
        computed = [var.aval for each in equations(exact.program) for var in each.outvars]
        types = {np.dtype(each.dtype) for each in computed if _is_real(each)}
        self.rounding = max((float(jnp.finfo(each).eps) for each in types), default=0.0)
        sizes = [getattr(each, "size", 0) for each in computed]
        self.cost = max(self.cost, _SECONDS_PER_NUMBER * sum(sizes))
        # XLA may fold any array that the point does not affect into a constant.
        self.is_small = max(sizes, default=0) * _SINGLE.itemsize <= MOST_CONSTANT_BYTES

    def in_precision(self, dtype: np.dtype) -> Partial | None:
        if dtype == np.float64:
            return self.traced
        return Partial(self._tests[dtype]) if dtype in self._tests else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments


class _Test:
    """One trace, as a function of a point in any precision."""

    def __init__(self, function: Callable[[Any], Any], point: jax.ShapeDtypeStruct) -> None:
        self._arguments = function, point
        # A GPU would round a float32 matmul to 10 bits, far beyond the margin that points keep.
        with jax.default_matmul_precision("highest"):
            self.program, self.answer = trace_apart(function, point)

    def __call__(self, point: jax.Array) -> jax.Array:
        return jaxpr_as_fun(self.program)(point.astype(self._arguments[1].dtype))[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments


def _trace_both(function: Callable[[Any], Any], dimension: int) -> dict[np.dtype, _Test]:
    tests: dict[np.dtype, _Test] = {}
    causes, wants_float64 = [], False
    for dtype in sorted((_SINGLE, _DOUBLE), key=lambda dtype: dtype != default_float()):
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.filterwarnings("always", _ROUNDED)
                tests[dtype] = _Test(function, jax.ShapeDtypeStruct((dimension,), dtype))
            wants_float64 |= any(str(each.message).startswith(_ROUNDED) for each in caught)
        except (MemoryError, Warning):  # Neither says that the function cannot be traced.
            raise
        except Exception as error:
            causes.append(f"{type(error).__name__}: {str(error).partition(chr(10))[0]}")
            if isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError):
                break  # It is no JAX code, in any precision.
    if not tests:
        raise ValueError(
            f"JAX cannot trace the indicator ({causes[0]}). Write it with jax.numpy and & | ~, "
            "or pass any Python function of an (m, d) array as host_indicator."
        )
    if wants_float64 and _DOUBLE in tests:
        tests = {_DOUBLE: tests[_DOUBLE]}
    for test in tests.values():
        shape, kind = getattr(test.answer, "shape", None), getattr(test.answer, "dtype", None)
        if shape != () or kind != np.bool_:
            raise ValueError(
                f"The indicator must return one bool for a point of shape ({dimension},), but gave "
                f"shape {shape} and type {kind}. Compare, and join conditions with & or jnp.all."
            )
    return tests


def _is_real(value: Any) -> bool:
    return hasattr(value, "dtype") and jnp.issubdtype(value.dtype, jnp.floating)


def _check_callable(name: str, function: Any) -> None:
    if not callable(function):
        raise ValueError(f"{name} must be a function, not {function!r}; text goes in constraints.")

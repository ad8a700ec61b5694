"""Users' yes/no functions, checked and made into tests of a domain."""

from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from maximin_jax.geometry.indicators import HostIndicator, Indicator, TracedIndicator


def read_indicators(indicator: Any, host_indicator: Any, dimension: int) -> list[Indicator]:
    """The tests for whichever of the two functions are given."""
    tests: list[Indicator] = []
    if indicator is not None:
        _check_callable("indicator", indicator)
        tests.append(_traced(indicator, dimension))
    if host_indicator is not None:
        _check_callable("host_indicator", host_indicator)
        tests.append(HostIndicator(host_indicator))
    return tests


def _traced(function: Any, dimension: int) -> TracedIndicator:
    try:
        with jax.enable_x64(True):
            point = jax.ShapeDtypeStruct((dimension,), np.float64)
            answer = jax.eval_shape(lambda x: function(x), point)
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise ValueError(
            f"JAX cannot trace the indicator ({cause}). Write it with jax.numpy and & | ~, "
            "or pass any Python function of an (m, d) array as host_indicator."
        ) from error
    shape, dtype = getattr(answer, "shape", None), getattr(answer, "dtype", None)
    if shape != () or dtype != np.bool_:
        raise ValueError(
            f"The indicator must return one bool for a point of shape ({dimension},), but gave "
            f"shape {shape} and type {dtype}. Compare, and join conditions with & or jnp.all."
        )
    return TracedIndicator(Partial(lambda x: function(x)))


def _check_callable(name: str, function: Any) -> None:
    if not callable(function):
        raise ValueError(f"{name} must be a function, not {function!r}; text goes in constraints.")

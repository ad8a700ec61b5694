"""Tracing a user's function in either precision, without leaving a mark on it.

JAX converts a NumPy array once, and reuses that copy for as long as any trace holds it, whether or
not 64-bit mode has changed. So a float64 trace of a function that closes over an array would break
the user's own float32 `jit` of it, and the other way round. Here each trace gets its own copies.
"""

import gc
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal


def trace_apart(function: Callable[..., Any], argument: jax.ShapeDtypeStruct) -> tuple[Any, Any]:
    """The closed jaxpr of `function` and the shape of its result, in the mode of the argument."""
    try:
        traced, is_shared = _trace(function, argument)
        if not is_shared:
            return traced
    except Exception:
        if argument.dtype == default_float():
            raise  # The user's own jit would fail too, and leave the same behind.
    # JAX holds an array: from a trace of the user's, which spoils ours, or from ours.
    _forget_traces()
    try:
        traced, is_shared = _trace(function, argument)
        if is_shared:
            _forget_traces()
        return traced
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
    _forget_traces()  # Only now is the traceback gone, which held the arrays too.
    raise TypeError(cause)


def default_float() -> np.dtype:
    """The precision of the caller's own JAX code."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def equations(program: Any) -> Iterator[Any]:
    """All the equations of a jaxpr, those in loops and calls included."""
    for part in _parts(program):
        yield from part.eqns


def constants(program: Any) -> Iterator[Any]:
    """The values that are fixed in a jaxpr, at any depth."""
    for part in _parts(program):
        values = getattr(part, "consts", ())
        yield from (value for value in values if not isinstance(value, jax.core.Tracer))
        for equation in part.eqns:
            yield from (atom.val for atom in equation.invars if isinstance(atom, Literal))


def _forget_traces() -> None:
    """No result changes, but whatever was compiled will be compiled again."""
    jax.clear_caches()
    # A trace that failed keeps itself alive for good, by the finalizers of its own constants.
    for each in gc.get_objects():
        if type(each) is weakref.finalize and isinstance((each.peek() or [0])[0], jax.core.Tracer):
            each()
    gc.collect()


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, ClosedJaxpr | Jaxpr):
        yield value
        value = [tuple(equation.params.values()) for equation in value.eqns]
    if isinstance(value, tuple | list):
        for item in value:
            yield from _parts(item)


def _trace(function: Callable[..., Any], argument: jax.ShapeDtypeStruct) -> tuple[Any, bool]:
    """The trace with arrays of its own, and whether anything still holds those that it met."""
    with jax.enable_x64(argument.dtype == np.float64):
        program, shape = jax.make_jaxpr(lambda x: function(x), return_shape=True)(argument)
        arrays = (each for each in constants(program) if isinstance(each, np.ndarray))
        met = [weakref.ref(array) for array in arrays if array.ndim]
        program = _copied(program)
    if any(reference() is not None for reference in met):
        gc.collect()
    return (program, shape), any(reference() is not None for reference in met)


def _copied(value: Any) -> Any:
    """`value` with a copy of each NumPy array in it."""
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, Literal):
        return Literal(_copied(value.val), value.aval)
    if type(value) in (tuple, list):
        return type(value)(map(_copied, value))
    if not isinstance(value, ClosedJaxpr | Jaxpr):
        return value
    body: Any = getattr(value, "jaxpr", value)
    copies = [
        each.replace(
            invars=_copied(each.invars),
            params={name: _copied(param) for name, param in each.params.items()},
        )
        for each in body.eqns
    ]
    body = body.replace(eqns=copies)
    return ClosedJaxpr(body, _copied(value.consts)) if isinstance(value, ClosedJaxpr) else body

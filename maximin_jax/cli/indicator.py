"""Turning whatever yes/no function a user wrote into one that a `Domain` takes.

The function is tried on a few points in each way of calling it, and the first that works is kept.
"""

import importlib
import importlib.util
import inspect
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import jax
import numpy as np

import maximin_jax as mx
from maximin_jax.domains.indicators import UserIndicator
from maximin_jax.domains.naming import as_given
from maximin_jax.domains.variables import Variable

Function = Callable[..., Any]
_PROBES = 211


def load_indicator(spec: str, domain: mx.Domain) -> dict[str, Any]:
    """The `indicator` or `host_indicator` argument for `spec`, tried on points of `domain`."""
    function = _import(spec)
    probes = domain.sample(_PROBES)
    forms = _one_point_forms(function, domain.names, domain.variables)
    attempts = {label: (_row_by_row(form), form) for label, form in forms.items()}
    attempts["an (m, d) array"] = (function, lambda point: function(point[None])[0])

    failures: dict[str, str] = {}
    for label, (batch, one_point) in attempts.items():
        try:
            expected = _answers(batch, probes)
        except (Exception, SystemExit) as error:
            failures.setdefault(_describe(error), label)
            continue
        # JAX cannot trace a category's name, and would find it equal to none.
        if not domain.categories and (
            indicator := _compiled_if_faithful(one_point, probes, expected)
        ):
            return {"indicator": indicator}
        return {"host_indicator": _reporting(spec, batch)}
    tried = "; ".join(f"given {label}, {failure}" for failure, label in failures.items())
    raise ValueError(f"--indicator {spec} must return yes or no for each point, but {tried}.")


def _import(spec: str) -> Function:
    source, _, name = spec.rpartition(":")
    if not source or not name:
        raise ValueError(f"Cannot read --indicator {spec!r}; write module:function.")
    is_file = source.endswith(".py")
    # As under `python script.py`, the module's neighbours can be imported too.
    sys.path.insert(0, str(Path(source).resolve().parent if is_file else Path.cwd()))
    try:
        module = _run_file(source) if is_file else importlib.import_module(source)
        function: Any = reduce(getattr, name.split("."), module)
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"Cannot load --indicator {spec}: {_describe(error)}; check the name and the module."
        ) from None
    if not callable(function):
        raise ValueError(f"--indicator {spec} is not a function; name one.")
    return function


def _run_file(path: str) -> Any:
    spec: Any = importlib.util.spec_from_file_location("_maximin_jax_indicator", path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _one_point_forms(
    function: Function, names: Sequence[str], variables: Sequence[Variable]
) -> dict[str, Function]:
    def named(point: Any) -> dict[str, Any]:
        if not isinstance(point, np.ndarray):
            return dict(zip(names, point, strict=True))
        return dict(zip(names, map(as_given, variables, point), strict=True))

    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {"one point": function}
    required = [p for p in parameters.values() if p.default is p.empty and p.kind != p.VAR_KEYWORD]
    forms: dict[str, Function] = {}
    if all(name in parameters for name in names):
        forms["the variables by name"] = lambda point: function(**named(point))
    elif len(required) == len(names) or any(p.kind == p.VAR_POSITIONAL for p in required):
        # Passing (b, a) to f(a, b, other) would give a wrong domain without any error.
        if any(p.name in names and names.index(p.name) != i for i, p in enumerate(required)):
            raise ValueError(
                f"The indicator's arguments are only partly named after the variables, and in "
                f"another order; name them {', '.join(names)}."
            )
        forms["one number for each variable"] = lambda point: function(*named(point).values())
    if len(required) <= 1:
        forms["one point"] = function
        forms["a dict"] = lambda point: function(named(point))
    return forms


def _row_by_row(one_point: Function) -> Function:
    return lambda points: [one_point(point) for point in points]


def _answers(batch: Function, points: np.ndarray) -> np.ndarray:
    answers = np.asarray(batch(np.array(points, np.float64)))
    if answers.size != len(points):
        raise TypeError(f"it returned {answers.size} values for {len(points)} points")
    if answers.dtype != bool and (odd := [a for a in answers.ravel().tolist() if a not in (0, 1)]):
        raise TypeError(f"it returned {odd[0]!r}, not True or False")
    return answers.ravel().astype(bool)


def _compiled_if_faithful(
    one_point: Function, probes: np.ndarray, expected: np.ndarray
) -> Function | None:
    """The function for JAX, which is far faster, if JAX can run it and gets the same answers."""

    def traced(point: jax.Array) -> jax.Array:
        answer = one_point(point)
        if not isinstance(answer, jax.core.Tracer):  # The function caught JAX's refusal itself.
            raise TypeError
        return answer.reshape(()) != 0

    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        if np.array_equal(UserIndicator(traced, probes.shape[1])(probes), expected):
            return traced
    return None


def _reporting(spec: str, batch: Function) -> Function:
    def host_indicator(points: np.ndarray) -> np.ndarray:
        try:
            return _answers(batch, points)
        except (Exception, SystemExit) as error:
            raise ValueError(
                f"--indicator {spec} failed: {_describe(error)}; make it return False there."
            ) from error

    return host_indicator


def _describe(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [f for f in frames if f.filename not in (__file__, importlib.__file__)]
    theirs = [f for f in theirs if not f.filename.startswith("<frozen")]
    if not theirs:
        return str(error)
    place = f"{Path(theirs[0].filename).name}, line {theirs[0].lineno}"
    return f"{type(error).__name__}: {error} ({place})"

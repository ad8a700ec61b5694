"""From the options to a `Domain`."""

import warnings
from argparse import Namespace
from typing import Any

import maximin_jax as mx
from maximin_jax.cli.columns import input_columns, read_columns
from maximin_jax.cli.console import say
from maximin_jax.cli.indicator import load_indicator
from maximin_jax.cli.settings import given
from maximin_jax.domains.polygon_file import read_polygon
from maximin_jax.domains.problem_file import Variable
from maximin_jax.io.reader import read_table
from maximin_jax.io.table import Table

# The options that each kind of domain can honour. Any other is refused, never ignored.
_TAKES = {
    "polygon": {"inputs", "constraints"},
    "candidates": {"inputs", "constraints"},
    "labels": {"inputs", "variables", "constraints", "label_column", "classifier", "threshold"},
    "variables": {"constraints", "indicator", "known_points"},
}


def build_domain(options: Namespace) -> tuple[mx.Domain, Table | None]:
    """The domain, and its table if it is a set of candidates."""
    kind = _kind(options)
    shared = given(options, "constraints", "scale")
    if kind == "polygon":
        outline, names = read_polygon(options.polygon, options.inputs or ())
        return mx.Domain.from_polygon(outline, names=names, **shared), None
    if kind == "candidates":
        table = read_table(options.candidates, options.inputs or ())
        return mx.Domain.from_candidates(input_columns(table, options.inputs), **shared), table
    bounds = {name: _bound(name, variable) for name, variable in options.variables.items()}
    if kind == "labels":
        return _learn(options, bounds, shared), None
    if options.known_points:
        shared["known_points"] = read_columns(options.known_points, list(bounds))
    if options.indicator:
        with warnings.catch_warnings(action="ignore"):  # The full domain will give any advice.
            without_indicator = mx.Domain(bounds, **shared)
        shared |= load_indicator(options.indicator, without_indicator)
    return mx.Domain(bounds, **shared), None


def _kind(options: Namespace) -> str:
    known = set(_TAKES).union(*_TAKES.values())
    used = {name for name, value in given(options, *known).items() if value not in ([], {})}
    kind = next((kind for kind in _TAKES if kind in used), None)
    if kind is None:
        raise ValueError(
            "No domain is given; add a problem file, --var x=0:1, --polygon, --candidates "
            "or --labels."
        )
    if unused := sorted(used - _TAKES[kind] - {kind}):
        allowed = ", ".join(map(_flag, sorted(_TAKES[kind])))
        raise ValueError(
            f"{_flag(unused[0])} does not go with {_flag(kind)}, which takes {allowed}; "
            "leave one out."
        )
    if {"inputs", "variables"} <= used:
        raise ValueError("--var already names the columns; leave out --inputs.")
    return kind


def _flag(name: str) -> str:
    return "--" + {"variables": "var", "constraints": "where"}.get(name, name.replace("_", "-"))


def _bound(name: str, variable: Variable) -> Any:
    try:
        if variable.kind == "levels":
            return mx.Levels(list(variable.numbers))
        if variable.kind == "range":
            return variable.numbers
        kind: Any = mx.Integer if variable.kind == "integer" else mx.Log
        return kind(*variable.numbers)
    except ValueError as error:
        raise ValueError(f"Variable {name!r}: {error}") from None


def _learn(options: Namespace, bounds: dict[str, Any], shared: dict[str, Any]) -> mx.Domain:
    label = options.label_column or "feasible"
    names = list(bounds) or options.inputs or []
    table = read_table(options.labels, [*names, label])
    domain = mx.Domain.from_labels(
        input_columns(table, names, without=[label]),
        table.labels(label),
        bounds=bounds or None,
        **given(options, "classifier", "threshold"),
        **shared,
    )
    if domain.label_error is not None:
        say(f"Learned the domain with a cross-validated error of {domain.label_error:.1%}.")
    return domain

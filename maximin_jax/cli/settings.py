"""Merging the problem file with the command line."""

from argparse import Namespace
from typing import Any

from maximin_jax.cli.parser import number
from maximin_jax.domains.problem_file import Problem, Variable, read_problem

_KINDS = {(): "range", ("int",): "integer", ("log",): "log"}


def with_problem(options: Namespace) -> Namespace:
    """The options over the problem file's settings, with `variables` and `constraints` of both."""
    problem = read_problem(options.problem, options.command) if options.problem else Problem()
    variables: dict[str, Variable] = {}
    for name, variable in map(parse_variable, options.var or ()):
        if name in variables:
            raise ValueError(f"--var {name} is given twice; give each variable once.")
        variables[name] = variable
    merged = vars(options) | problem.settings | given(options, *vars(options))
    if "n" in merged and merged["n"] is None:
        raise ValueError("The number of points is missing; add -n, as in -n 100.")
    return Namespace(
        **merged,
        variables=problem.variables | variables,
        constraints=problem.constraints + (options.where or []),
    )


def given(options: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that were set. The library's defaults stand for the others."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def parse_variable(text: str) -> tuple[str, Variable]:
    """The name and variable of one --var."""
    name, _, spec = (part.strip() for part in text.rpartition("="))
    parts = spec.split(":")
    try:
        if name and len(parts) > 1:
            kind = _KINDS[tuple(part.strip().lower() for part in parts[2:])]
            return name, Variable(kind, tuple(map(number, parts[:2])))
        if name and "," in spec:
            return name, Variable("levels", tuple(map(number, spec.split(","))))
    except (KeyError, ValueError):
        pass
    raise ValueError(
        f"Cannot read --var {text!r}; write x=0:1.5 for a range, k=1:9:int for integers, "
        "r=1e-4:1:log for a log scale or v=1,2,5 for levels."
    )

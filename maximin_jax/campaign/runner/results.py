"""The results of a program that ended well, from its standard output or from its files."""

import json
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from maximin_jax.campaign.runner import printout
from maximin_jax.campaign.runs import NO_VALUE, Outcome
from maximin_jax.io.cells import fold, is_gap, non_finite
from maximin_jax.io.names import matches
from maximin_jax.io.reader import is_text, read_table
from maximin_jax.io.table import Table
from maximin_jax.io.text import format_of, read_text

_MOST_NAMES = 30
# A line that announces a figure of the solver's own work, which is no result.
_BOOKKEEPING = re.compile(r"\b(iter\w*|steps|cycles|evaluations|elapsed|cpu|wall|exit)\b.*:$", re.I)


class Reading(NamedTuple):
    """What one file has."""

    values: dict[str, float | str]  # For each response that it names, a number or why it has none.
    names: list[str]  # The names that it gives, to list if a response is not among them.
    lack: str  # Why a response that it does not name has no value, as the end of a reason.
    units: Mapping[str, str] = {}  # Of the responses that it gives one for.


def read_output(path: Path, responses: Sequence[str]) -> Reading:
    """Standard output. A lone result that is not given by its name may be the last line."""
    named = _from_pairs(printout.lines_of(path), responses, " in the output")
    return named if named.values else _lone_number(printout.last_lines(path), responses) or named


def read_file(folder: Path, name: str, responses: Sequence[str]) -> Reading:
    """JSON, the last row of a table, or `name = value` pairs."""
    path = folder / name
    if not path.is_file():
        return Reading({}, [], f": {name} was not written")
    with warnings.catch_warnings(action="ignore"):  # They are about rows that are not the last.
        try:
            text = read_text(path, expected=responses) if is_text(path) else ""
            if format_of(path) == ".json" or re.match(r'\s*(\[\s*)?\{\s*"', text):
                return _from_json(json.loads(text or read_text(path)), responses, name)
        except (ValueError, RecursionError) as error:
            return Reading({}, [], f": {name} cannot be read ({_trouble(error, path)})")
        lines = text.split("\n")
        pairs = _from_pairs(lines, responses, f" in {name}")
        try:
            table = _from_table(read_table(path, responses, may_be_empty=True), responses, name)
        except ValueError as error:
            if len(pairs.values) < len(responses) and not _are_pairs(lines):
                pairs = Reading({}, [], f": {name} cannot be read ({_trouble(error, path)})")
            table = Reading({}, [], "")
    if pairs.values or table.values:
        units = {**pairs.units, **table.units}
        return Reading(pairs.values | table.values, table.names + pairs.names, pairs.lack, units)
    lone = _lone_number(list(filter(None, map(str.strip, lines))), responses)
    return lone or Reading({}, table.names + pairs.names, pairs.lack)


def outcome_of(readings: Sequence[Reading], responses: Sequence[str]) -> Outcome:
    """Each response comes from the first of the files that names it."""
    found = {name: value for each in reversed(readings) for name, value in each.values.items()}
    lack = next((each.lack for each in readings if not each.names), readings[0].lack)
    values = {name: found.get(name, f"{NO_VALUE} {name}{lack}") for name in responses}
    outcome = Outcome.of({k: math.nan if isinstance(v, str) else v for k, v in values.items()})
    units = {name: unit for each in reversed(readings) for name, unit in each.units.items() if unit}
    outcome = replace(outcome, units=units)
    if not (reasons := [value for value in values.values() if isinstance(value, str)]):
        return outcome
    return replace(
        outcome,
        outputs=outcome.outputs if outcome.values else {},
        reason=reasons[0],
        unnamed=[name for name in responses if name not in found],
        named=list(dict.fromkeys(name for each in readings for name in each.names))[:_MOST_NAMES],
    )


def _lone_number(lines: Sequence[str], responses: Sequence[str]) -> Reading | None:
    if len(responses) != 1 or not lines or not printout.NUMBER.fullmatch(lines[-1]):
        return None
    (name,) = responses
    # After "wear: 101.0", a last line of 42 is some other quantity.
    stated = re.compile(rf"{re.escape(name)}[\s:]+({printout.NUMBER.pattern})", re.IGNORECASE)
    if any(stated.match(line) for line in lines):
        return None
    label = lines[-2] if len(lines) > 1 else ""
    if _BOOKKEEPING.search(label) and fold(name) not in map(fold, re.findall(r"\w+", label)):
        return None
    return Reading({name: _number(name, lines[-1])}, [], "")


def _from_pairs(lines: Any, responses: Sequence[str], lack: str) -> Reading:
    printed, names = printout.read_pairs(lines, responses)
    values = {name: _number(name, each.value) for name, each in printed.items()}
    return Reading(values, names, lack, {name: each.unit for name, each in printed.items()})


def _are_pairs(lines: Sequence[str]) -> bool:
    """Whether a file is rather one of pairs than a table, going by its last line with a digit."""
    return "=" in next((line for line in reversed(lines) if re.search(r"\d", line)), "=")


def _from_table(table: Table, responses: Sequence[str], file: str) -> Reading:
    if any("=" in name for name in table.names):  # A line of pairs was taken for names.
        return Reading({}, [], "")
    values: dict[str, float | str] = {}
    for name in (name for name in responses if matches(name, table.names)):
        if not len(table.rows):
            values[name] = f"{NO_VALUE} {name}: {file} has no rows"
        elif is_gap(last := table.cells[-1, table.find(name)]):
            values[name] = non_finite(last)
        else:
            values[name] = float(table.column(name, allow_gaps=True)[-1])
    return Reading(values, list(table.names), "", {name: table.unit(name) for name in values})


def _from_json(content: Any, responses: Sequence[str], file: str) -> Reading:
    """A response is a whole path, such as `forces.lift`, or the end of only one."""
    leaves, values = dict(_leaves(content)), dict[str, float | str]()
    for name in responses:
        ends = [path for path in leaves if f".{fold(path)}".endswith(f".{fold(name)}")]
        if len(paths := [name] if name in leaves else ends) == 1:
            values[name] = _number(name, "nan" if leaves[paths[0]] is None else leaves[paths[0]])
    return Reading(values, list(leaves), f" in {file}")


def _leaves(content: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """A list of objects is a table, which gives its last row. A list of one is that one."""
    if isinstance(content, dict):
        for key, value in content.items():
            yield from _leaves(value, f"{path}.{key}" if path else key)
    elif (
        isinstance(content, list)
        and content
        and (len(content) == 1 or isinstance(content[-1], dict))
    ):
        yield from _leaves(content[-1], path)
    else:
        yield path, content


def _number(name: str, cell: Any) -> float | str:
    with suppress(ValueError):
        if printout.NUMBER.fullmatch(text := str(cell)):
            return float(text.lower().replace("d", "e"))
    return f"{name} = {cell!s:.40} is no number"


def _trouble(error: Exception, path: Path) -> str:
    """A reader's message, without the run's folder or advice that is meant for a typed file."""
    return str(error).replace(os.fspath(path), "it").partition(";")[0]

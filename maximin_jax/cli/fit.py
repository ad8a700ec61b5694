"""`maximin-jax fit`."""

import math
import re
import warnings
from argparse import Namespace
from collections.abc import Sequence

import numpy as np

import maximin_jax as mx
from maximin_jax.cli.console import list_rows, say
from maximin_jax.cli.outputs import check_outputs, emit_plot
from maximin_jax.cli.settings import given
from maximin_jax.cli.suspects import warn_of_suspects
from maximin_jax.domains.variables import MAX_VARIABLES
from maximin_jax.io.columns import choose_inputs
from maximin_jax.io.reader import peek, read_table
from maximin_jax.io.table import Table
from maximin_jax.kriging.limits import ENOUGH_TO_REFUSE, MOST_POINTS, check_run_count


def run(options: Namespace) -> int:
    """Fit a model to the runs that have a result, and save it."""
    check_outputs(options)
    responses = list(dict.fromkeys(options.response))
    named = list(dict.fromkeys(options.inputs or ()))
    if top := peek(options.runs, [*named, *responses], ENOUGH_TO_REFUSE):
        _check_limits(top, choose_inputs(top, named, responses).names, responses)
    table = read_table(options.runs, [*named, *responses])
    choice = choose_inputs(table, named, responses)
    _check_limits(table, choice.names, responses)
    finished = _finished(table, responses)
    if not len(finished.rows):
        wanted = " and ".join(responses)
        raise ValueError(f"No row of {table.path} has a number for {wanted}; fill in the results.")
    if len(failed := np.setdiff1d(table.rows, finished.rows)):
        message = f"{table.path}: skipped {list_rows(failed)}, where a result is missing."
        warnings.warn(message, stacklevel=1)

    inputs, results = finished.numbers(choice.names), finished.numbers(responses)
    if not options.inputs:
        say(choice.describe("--inputs"))
        warn_of_suspects(table, choice, inputs, results)
    model = mx.Kriging(**given(options, "kernel", "trend", "nugget"))
    try:
        model.fit(inputs, results.squeeze(axis="columns"))
    except ValueError as error:
        raise ValueError(_in_terms_of_file(str(error), finished)) from None
    model.save(options.output)
    say(f"Wrote {options.output}")
    say(model.summary())
    emit_plot(options.plot, lambda: _draw(model))
    return 0


def _draw(model: "mx.Kriging") -> None:
    from matplotlib import pyplot

    count = len(model.output_names_)
    across = math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    side = min(5, 30 / across)
    figure = pyplot.figure(figsize=(side * across, side * down), layout="constrained")
    for output in range(count):
        model.plot(figure.add_subplot(down, across, output + 1), output=output)


def _check_limits(table: Table, inputs: Sequence[str], responses: Sequence[str]) -> None:
    if len(inputs) > MAX_VARIABLES:
        raise ValueError(
            f"A fit takes at most {MAX_VARIABLES} inputs, and {table.path} gives "
            f"{len(inputs):,}; choose some with --inputs."
        )
    if len(table.rows) > MOST_POINTS:
        top = _finished(table.take(slice(ENOUGH_TO_REFUSE)), responses)
        check_run_count(len(top.numbers(inputs).drop_duplicates()), is_all=False)


def _finished(table: Table, responses: Sequence[str]) -> Table:
    return table.take(table.numbers(responses, allow_gaps=True).notna().all(axis=1).to_numpy())


def _in_terms_of_file(message: str, table: Table) -> str:
    """The library counts the rows it was given, and the user sees those of the file."""

    def renumber(found: re.Match[str]) -> str:
        rows = table.rows[list(map(int, found[1].split(", ")))]
        return f"{list_rows(rows)}{found[2] or ''} of {table.path}"

    message = re.sub(r"rows? ([\d, ]+\d|\d)( and \d+ more)? \(counting from 0\)", renumber, message)
    return message.replace("set nugget='estimate'", "add --nugget estimate")

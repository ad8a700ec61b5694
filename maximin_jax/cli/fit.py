"""`maximin-jax fit`."""

import re
import warnings
from argparse import Namespace
from dataclasses import replace

import maximin_jax as mx
from maximin_jax.cli.columns import input_columns
from maximin_jax.cli.console import list_rows, say
from maximin_jax.cli.outputs import check_outputs
from maximin_jax.cli.settings import given
from maximin_jax.io.reader import read_table
from maximin_jax.io.table import Table


def run(options: Namespace) -> int:
    """Fit a model to the runs that have a result, and save it."""
    check_outputs(options)
    table = read_table(options.runs, [*(options.inputs or ()), *options.response])
    results = table.numbers(options.response, allow_gaps=True)
    worked = results.notna().all(axis=1).to_numpy()
    if not worked.any():
        wanted = " and ".join(options.response)
        raise ValueError(f"No row of {table.path} has a number for {wanted}; fill in the results.")
    if not worked.all():
        failed = list_rows(table.rows[~worked])
        warnings.warn(f"{table.path}: skipped {failed}, where a result is missing.", stacklevel=1)

    table = replace(table, cells=table.cells[worked], rows=table.rows[worked])
    inputs = input_columns(table, options.inputs, without=options.response)
    model = mx.Kriging(**given(options, "kernel", "trend", "nugget"))
    try:
        model.fit(inputs, results[worked].squeeze(axis="columns"))
    except ValueError as error:
        raise ValueError(_in_terms_of_file(str(error), table)) from None
    model.save(options.output)
    say(f"Wrote {options.output}")
    say(model.summary())
    return 0


def _in_terms_of_file(message: str, table: Table) -> str:
    """The library counts the rows it was given, and the user sees those of the file."""

    def renumber(found: re.Match[str]) -> str:
        rows = table.rows[list(map(int, found[1].split(", ")))]
        return f"{list_rows(rows)}{found[2] or ''} of {table.path}"

    message = re.sub(r"rows? ([\d, ]+\d|\d)( and \d+ more)? \(counting from 0\)", renumber, message)
    return message.replace("set nugget='estimate'", "add --nugget estimate")

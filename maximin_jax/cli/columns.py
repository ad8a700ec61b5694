"""Choosing the columns of a user's table."""

from collections.abc import Sequence

import pandas as pd

from maximin_jax.cli.console import say
from maximin_jax.io.reader import read_table
from maximin_jax.io.table import Table


def read_columns(path: str, names: Sequence[str]) -> pd.DataFrame:
    """The named columns of a table."""
    return read_table(path, names).numbers(names)


def input_columns(
    table: Table, names: Sequence[str] | None, without: Sequence[str] = ()
) -> pd.DataFrame:
    """The named columns, or else the table's columns of numbers, which are then announced."""
    if not names:
        names = table.variable_names(without)
        say(f"Inputs from {table.path}: {', '.join(names)} (choose others with --inputs)")
    if twice := {*map(table.find, names)} & {*map(table.find, without)}:
        raise ValueError(f"{table.names[min(twice)]!r} is a result; leave it out of the inputs.")
    return table.numbers(names)

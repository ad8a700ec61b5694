"""Choosing the columns of a user's table."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from maximin_jax.io.reader import read_table
from maximin_jax.io.roles import Role
from maximin_jax.io.table import Table

_REASONS = {"counter": "a counter", "text": "text", "empty": "empty"}


class Choice(NamedTuple):
    """The columns taken as inputs, and what each of the others holds."""

    path: str
    names: list[str]
    left_out: Mapping[str, Role]

    def describe(self, option: str) -> str:
        others = ", ".join(f"{name} ({_REASONS[role]})" for name, role in self.left_out.items())
        rest = f"; left out: {others}" if others else ""
        return (
            f"Inputs from {self.path}: {', '.join(self.names)} (choose others with {option}){rest}"
        )


def choose_inputs(table: Table, names: Sequence[str], without: Sequence[str] = ()) -> Choice:
    """The named columns, or else the table's columns of numbers apart from the results."""
    if not names:
        roles = table.roles(without)
        others = {name: role for name, role in roles.items() if role != "numbers"}
        return Choice(table.path, table.names_of_numbers(roles), others)
    if twice := {*map(table.find, names)} & {*map(table.find, without)}:
        raise ValueError(f"{table.names[min(twice)]!r} is a result; leave it out of the inputs.")
    return Choice(table.path, list(names), {})


def read_columns(paths: str | Sequence[str], names: Sequence[str]) -> pd.DataFrame:
    """The named columns of one table or several, one below the other."""
    paths = [paths] if isinstance(paths, str) else paths
    return pd.concat([read_table(path, names).numbers(names) for path in paths], ignore_index=True)

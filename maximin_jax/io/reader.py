"""The one reader of tables, behind every command."""

from collections.abc import Sequence

import numpy as np

from maximin_jax.io import arrays, workbooks
from maximin_jax.io.atomic import PathLike
from maximin_jax.io.delimited import read_delimited
from maximin_jax.io.stored import read_stored_json
from maximin_jax.io.table import Table
from maximin_jax.io.text import format_of

# Formats that name their own columns. Any extension not listed anywhere is read as text.
_NAMED_COLUMNS = {
    ".json": read_stored_json,
    **dict.fromkeys((".npz", ".npy"), arrays.read_numpy),
    **dict.fromkeys(arrays.ARROW_EXTENSIONS, arrays.read_arrow),
}


def read_table(path: PathLike, expected: Sequence[str] = ()) -> Table:
    """Read a table in the format of its extension. The `expected` names help to find the header."""
    suffix = format_of(path)
    if suffix == ".numbers":
        raise ValueError(f"{path}: {suffix} files are not read; export it as xlsx or CSV.")
    if suffix in _NAMED_COLUMNS:
        names, cells = _NAMED_COLUMNS[suffix](path)
        table = Table(str(path), tuple(names), cells, np.arange(1, len(cells) + 1))
    elif suffix in workbooks.EXTENSIONS:
        table = workbooks.read_workbook(path, expected)
    else:
        table = read_delimited(path, expected)
    if not len(table.rows):
        raise ValueError(f"{path} has column names but no rows below them; add the data.")
    return table

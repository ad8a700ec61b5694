"""The one reader of tables, behind every command."""

import os
import warnings
from collections.abc import Sequence

import numpy as np

from maximin_jax.io import arrays, workbooks
from maximin_jax.io.atomic import PathLike
from maximin_jax.io.cells import verbatim
from maximin_jax.io.delimited import read_delimited
from maximin_jax.io.limits import TooLargeError
from maximin_jax.io.names import Named
from maximin_jax.io.stored import read_stored_json
from maximin_jax.io.table import Table
from maximin_jax.io.text import format_of

# Formats that name their own columns. Any extension not listed anywhere is read as text.
_NAMED_COLUMNS = {
    ".json": read_stored_json,
    **dict.fromkeys((".npz", ".npy"), arrays.read_numpy),
    **dict.fromkeys(arrays.ARROW_EXTENSIONS, arrays.read_arrow),
}
_QUICKLY_READ_BYTES = 5_000_000


def read_table(
    path: PathLike,
    expected: Sequence[str] = (),
    categories: Named | None = None,
    *,
    may_be_empty: bool = False,
) -> Table:
    """Read a table in the format of its extension.

    The `expected` names help to find the header, and their `categories` to find the runs.
    """
    suffix = format_of(path)
    if suffix == ".numbers":
        raise ValueError(f"{path}: {suffix} files are not read; export it as xlsx or CSV.")
    if suffix in _NAMED_COLUMNS:
        names, cells = _NAMED_COLUMNS[suffix](path)
        cells = np.frompyfunc(verbatim, 1, 1)(cells)
        table = Table(str(path), tuple(names), cells, np.arange(1, len(cells) + 1))
    elif suffix in workbooks.EXTENSIONS:
        table = workbooks.read_workbook(path, expected, categories or {})
    else:
        table = read_delimited(path, expected, categories or {})
    if not len(table.rows) and not may_be_empty:
        raise ValueError(f"{path} has column names but no rows below them; add the data.")
    return table


def is_text(path: PathLike) -> bool:
    """Whether a table of this name is read as lines of text."""
    return format_of(path) not in (*_NAMED_COLUMNS, *workbooks.EXTENSIONS)


def peek(path: PathLike, expected: Sequence[str], rows: int) -> Table | None:
    """The top of a large text table, which comes far sooner than all of it; else None."""
    if is_text(path) and os.path.isfile(path) and os.path.getsize(path) > _QUICKLY_READ_BYTES:
        try:
            with warnings.catch_warnings(action="ignore"):
                return read_delimited(path, expected, {}, rows)
        except TooLargeError:
            raise
        except ValueError:
            pass  # The cut may be to blame. If not, reading the whole table will say so.
    return None

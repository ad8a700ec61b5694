"""The one reader of tables, behind every command."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from maximin_jax.io.atomic import PathLike
from maximin_jax.io.cells import fold, is_blank
from maximin_jax.io.header import column_name, find_header
from maximin_jax.io.sheets import Rows, read_delimited, read_workbook
from maximin_jax.io.stored import read_stored_json, read_stored_npz
from maximin_jax.io.table import Table

_TOTALS = {"total", "totals", "grandtotal", "sum", "mean", "average"}


def read_table(path: PathLike, expected: Sequence[str] = ()) -> Table:
    """Read CSV, TSV, xlsx, JSON or npz. The `expected` names help to find the header."""
    suffix = Path(path).suffix.lower()
    if suffix in (".xls", ".xlsb", ".ods", ".numbers", ".parquet"):
        raise ValueError(f"{path}: {suffix} files are not read; save it as xlsx or CSV.")
    if suffix in (".json", ".npz"):
        names, cells = (read_stored_json if suffix == ".json" else read_stored_npz)(path)
        table = Table(str(path), tuple(names), cells, np.arange(1, len(cells) + 1))
    elif suffix in (".xlsx", ".xlsm"):
        table = _below_header(path, read_workbook(path, expected), expected, may_shift=False)
    else:
        table = _below_header(path, read_delimited(path, expected), expected, may_shift=True)
    if not len(table.rows):
        raise ValueError(f"{path} has column names but no rows below them; add the data.")
    return table


def _below_header(path: PathLike, rows: Rows, expected: Sequence[str], may_shift: bool) -> Table:
    header = find_header(rows, expected)
    if header is None:
        example = ",".join(expected) or "x1,x2"
        raise ValueError(f"{path} has no row of column names; add one on top, such as {example}.")
    names = [column_name(cell) for cell in rows[header]]
    kept = [i for i in range(header + 1, len(rows)) if not all(map(is_blank, rows[i]))]
    while kept and _is_total(rows[kept[-1]]):
        warnings.warn(f"{path}: left out row {kept.pop() + 1}, a row of totals.", stacklevel=3)

    cells = np.full((len(kept), len(names)), "", object)
    for position, index in enumerate(kept):
        row = rows[index]
        if may_shift and not all(map(is_blank, row[len(names) :])):
            raise ValueError(
                f"{path}, row {index + 1}: {len(row)} cells under the {len(names)} names of row "
                f"{header + 1}; name every column, and quote cells that contain the separator."
            )
        cells[position, : len(row)] = row[: len(names)]
    named = [column for column, name in enumerate(names) if name]
    return Table(str(path), tuple(filter(None, names)), cells[:, named], np.array(kept, int) + 1)


def _is_total(row: Sequence[object]) -> bool:
    return fold(next(cell for cell in row if not is_blank(cell))).rstrip(":") in _TOTALS

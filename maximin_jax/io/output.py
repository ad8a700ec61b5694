"""Writing a table atomically and at full precision, in the format that its extension names."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from maximin_jax.io.atomic import PathLike, atomic_write, check_writable
from maximin_jax.io.cells import Typed, defuse
from maximin_jax.io.stored import plain, write_json, write_npz

if TYPE_CHECKING:
    import pandas as pd

    # A dict of columns spares a short command the import of pandas.
    Columns: TypeAlias = pd.DataFrame | dict[str, Any]

_EXTENSIONS = (".csv", ".tsv", ".xlsx", ".json", ".npz")
_SHEET_ROWS = 2**20


def check_table_path(path: PathLike) -> None:
    """Fail now, before any long work, if no table can be written to `path`."""
    check_writable(path)
    if Path(path).suffix.lower() not in _EXTENSIONS:
        raise ValueError(f"Cannot tell the format of {path}; end it in {', '.join(_EXTENSIONS)}.")


def write_table(path: PathLike, frame: Columns, metadata: Mapping[str, Any]) -> None:
    """Save `frame` without its index. Only JSON and npz keep the `metadata`."""
    check_table_path(path)
    suffix = Path(path).suffix.lower()
    if suffix in (".json", ".npz"):
        import pandas as pd

        (write_json if suffix == ".json" else write_npz)(path, pd.DataFrame(frame), metadata)
    elif suffix == ".xlsx":
        _write_workbook(path, frame)
    else:
        with atomic_write(path) as stream:
            stream.write(delimited(frame, "\t" if suffix == ".tsv" else ",").encode())


def delimited(frame: Columns, separator: str = ",") -> str:
    """`frame` as CSV, each number in the shortest form that reads back exactly."""
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(
        map(_as_text, row) for row in _rows(frame)
    )
    return text.getvalue()


def _as_text(cell: Any) -> Any:
    if isinstance(cell, Typed):
        return cell.text
    return defuse(cell) if isinstance(cell, str) else cell


def _rows(frame: Columns) -> Iterator[list[Any]]:
    yield list(map(str, frame))
    for row in zip(*(column for _, column in frame.items()), strict=True):
        yield [str(cell) if cell in (math.inf, -math.inf) else plain(cell) for cell in row]


def _write_workbook(path: PathLike, frame: Columns) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    count = max((len(column) for _, column in frame.items()), default=0)
    if count >= _SHEET_ROWS:
        raise ValueError(f"{count:,} rows do not fit in a sheet of {path}; write CSV.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")
    sheet.freeze_panes = "A2"

    def typed(value: Any) -> Any:
        if value is None or isinstance(value, bool):
            return value
        # Left to itself, openpyxl rounds to 16 digits and takes "=..." for a formula.
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        cell.data_type = "n" if isinstance(value, int | float) else "s"
        return cell

    for row in _rows(frame):
        sheet.append(list(map(typed, row)))
    with atomic_write(path) as stream:
        book.save(stream)

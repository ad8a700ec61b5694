"""Writing a table atomically and at full precision, in the format that its extension names."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from maximin_jax.io.atomic import PathLike, atomic_write, check_writable
from maximin_jax.io.cells import Typed, defuse
from maximin_jax.io.stored import fits_a_float, plain, write_json, write_npz

if TYPE_CHECKING:
    import pandas as pd

    # A dict of columns spares a short command the import of pandas.
    Columns: TypeAlias = pd.DataFrame | dict[str, Any]

_EXTENSIONS = (".csv", ".tsv", ".xlsx", ".json", ".npz")
_SHEET_ROWS = 2**20 - 1  # Excel's limit, less the row of names.
_SHEET_COLUMNS = 2**14
_CELL_LENGTH = 2**15 - 1  # In UTF-16, where an emoji counts twice.
# XML cannot hold these characters, so xlsx spells them as _x0001_, and escapes text of that form.
_UNSAFE_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_table_path(path: PathLike) -> None:
    """Fail now, before any long work, if no table can be written to `path`."""
    check_writable(path)
    if Path(path).suffix.lower() not in _EXTENSIONS:
        raise ValueError(f"Cannot tell the format of {path}; end it in {', '.join(_EXTENSIONS)}.")


def check_table_fits(
    path: PathLike, rows: int, columns: int, cells: Iterable[tuple[str, Iterable[Any]]] = ()
) -> None:
    """Fail now if the format of `path` cannot hold a table. `cells` has names and their columns."""
    if Path(path).suffix.lower() != ".xlsx":
        return
    remedy = f"write {Path(path).with_suffix('.csv')} instead"
    for count, most, what in ((rows, _SHEET_ROWS, "rows"), (columns, _SHEET_COLUMNS, "columns")):
        if count > most:
            raise ValueError(
                f"{count:,} {what} do not fit in {path}, as a sheet holds {most:,}; {remedy}."
            )
    for name, column in cells:
        for text in filter(_is_too_long, chain([name], column)):
            raise ValueError(
                f"The column {name[:40]!r} has a text of {len(text):,} characters, which does not "
                f"fit in {path}, as a cell holds {_CELL_LENGTH:,}; shorten it, or {remedy}."
            )


def _is_too_long(cell: Any) -> bool:
    if not isinstance(cell, str) or len(cell) <= _CELL_LENGTH // len("_x0000_"):
        return False
    return len(_escaped(cell).encode("utf-16-le", "replace")) > 2 * _CELL_LENGTH


def _escaped(text: str) -> str:
    return _UNSAFE_IN_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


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
    from openpyxl.cell.cell import WriteOnlyCell

    columns = [(str(name), column) for name, column in frame.items()]
    rows = max((len(column) for _, column in columns), default=0)
    check_table_fits(path, rows, len(columns), columns)
    book = Workbook(write_only=True)
    sheet = book.create_sheet("table")
    sheet.freeze_panes = "A2"

    def typed(value: Any) -> Any:
        if value is None or isinstance(value, bool):
            return value
        # Left to itself, openpyxl rounds to 16 digits and takes "=..." for a formula.
        cell = WriteOnlyCell(sheet, _escaped(str(value)))
        # A sheet's numbers are float64, which would change the last digits of a long integer.
        cell.data_type = "n" if fits_a_float(value) else "s"
        return cell

    for row in _rows(frame):
        sheet.append(list(map(typed, row)))
    with atomic_write(path) as stream:
        book.save(stream)

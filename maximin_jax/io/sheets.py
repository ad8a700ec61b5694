"""The rows of cells in a text table or a workbook, before any of them has a meaning."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

from maximin_jax.io.atomic import PathLike
from maximin_jax.io.cells import readings
from maximin_jax.io.header import TOP_ROWS, count_named, find_header
from maximin_jax.io.text import MAX_BYTES, read_bytes, read_text

MAX_ROWS = 2_000_000
MAX_CELLS = 30_000_000

Rows = list[Sequence[Any]]


def read_delimited(path: PathLike, expected: Sequence[str]) -> Rows:
    """The rows of a text table, split by the separator that makes the most sense of them."""
    text = read_text(path, expected=expected)
    text = _uncomment_header(text, expected)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        ranks = {mark: _fitness(_top(text, mark), expected) for mark in "\t;,| "}
        ranks[" "] = (*ranks[" "][:2], False)  # Spaces in a name alone prove nothing.
        separator = max(ranks, key=ranks.__getitem__)
    reader = _split(text, separator, strict=True)
    rows: Rows = []
    try:
        _collect(path, reader, rows)
    except csv.Error:
        raise ValueError(
            f"{path}, row {len(rows) + 1}: a quotation mark is not closed or a cell is too long; "
            "correct the row."
        ) from None
    return rows


def read_workbook(path: PathLike, expected: Sequence[str]) -> Rows:
    """The rows of the first visible sheet that holds the table."""
    content = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(content) as package:
            unpacked = sum(part.file_size for part in package.infolist())
        sheets = {} if unpacked > MAX_BYTES else _visible_sheets(path, content)
    except _TooLargeError:
        raise
    except Exception:  # A damaged package fails in zipfile, the XML parser or anywhere between.
        sheets, unpacked = {}, 0
    if unpacked > MAX_BYTES:
        raise ValueError(f"{path} unpacks to more than {MAX_BYTES / 1e6:g} MB; save it as CSV.")
    if not sheets:
        raise ValueError(f"{path} is damaged, locked or not a workbook; save it again as xlsx.")
    ranks = {}
    for title, rows in sheets.items():
        named, numbers, is_split = _fitness(rows[:TOP_ROWS], expected)
        ranks[title] = (named, numbers > 0, is_split)
    best, *rivals = (title for title in sheets if ranks[title] == max(ranks.values()))
    if rivals:
        warnings.warn(
            f"{path}: read the sheet {best!r}; to use {rivals[0]!r}, move it to the front.",
            stacklevel=2,
        )
    return sheets[best]


class _TooLargeError(ValueError):
    pass


def _visible_sheets(path: PathLike, content: io.BytesIO) -> dict[str, Rows]:
    from openpyxl import load_workbook

    sheets: dict[str, Rows] = {}
    # openpyxl warns of styles and extensions that it drops, and values need neither.
    with (
        warnings.catch_warnings(action="ignore"),
        closing(load_workbook(content, read_only=True, data_only=True)) as book,
    ):
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some programs record a wrong size.
                rows = (["" if cell is None else cell for cell in row] for row in sheet.values)
                _collect(path, rows, sheets.setdefault(sheet.title, []))
    return sheets


def _collect(path: PathLike, source: Iterable[Sequence[Any]], rows: Rows) -> None:
    widest = 0
    for row in source:
        rows.append(tuple(row))  # The garbage collector stops visiting tuples of text.
        widest = max(widest, len(row))
        if len(rows) > MAX_ROWS or len(rows) * widest > MAX_CELLS:
            raise _TooLargeError(
                f"{path} has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; give a part of it."
            )


def _uncomment_header(text: str, expected: Sequence[str]) -> str:
    """Drop the "# " that numpy.savetxt and many simulators put before the column names."""
    mark = re.match(r"(?:#.*\n)*(# +).*\n *[+-]?\.?\d", text[:100_000])
    if mark is None or any(name.startswith("#") for name in expected):
        return text
    return text[: mark.start(1)] + text[mark.end(1) :]


def _split(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _top(text: str, separator: str) -> Rows:
    try:
        return list(islice(_split(text, separator, strict=False), TOP_ROWS))
    except csv.Error:
        return []


def _fitness(rows: Rows, expected: Sequence[str]) -> tuple[int, int, bool]:
    """The expected names in the header, the numbers that line up below it, and if it is split."""
    header = find_header(rows, expected)
    if header is None:
        return 0, 0, False
    width = len(rows[header])
    aligned = (row for row in rows[header + 1 :] if not any(row[width:]))
    numbers = sum(bool(readings(cell)) for row in aligned for cell in row)
    return count_named(rows[header], expected), numbers, width > 1

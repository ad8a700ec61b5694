"""Reading xlsx, xls and ods workbooks with calamine, the engine that pandas uses for them."""

import html
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from maximin_jax.io import limits
from maximin_jax.io.archive import DAMAGE
from maximin_jax.io.atomic import PathLike
from maximin_jax.io.batches import build_table
from maximin_jax.io.cells import verbatim
from maximin_jax.io.delimited import no_header, warn_of
from maximin_jax.io.grid import Grid, MisfitError, Row
from maximin_jax.io.header import best_headers, choose_header
from maximin_jax.io.names import Named, bare
from maximin_jax.io.table import RECALCULATE, Table
from maximin_jax.io.text import read_bytes

EXTENSIONS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")

_FORMULA = re.compile(
    rb'<(?:\w+:)?c (?P<attributes>[^>]*\br="(?P<column>[A-Z]+)(?P<row>\d+)"[^>]*)>\s*'
    rb"<(?:\w+:)?f\b[^>]*?(?:/>|>(?P<text>[^<]*)</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v>(?P<value>[^<]*))?"
)
_FAR_CELL = re.compile(rb' r="([A-Z]{2,3})\d+"[^>]*(?<!/)>')
_FILLED_CELL = re.compile(rb' r="[A-Z]+(\d+)"[^>]*(?<!/)>')
_ODS_FORMULA = re.compile(rb"<table:table-cell (?![^>]*value-type)[^>]*table:formula=[^>]*/>")

# By sheet, the text of each formula without a value, by its row and column from 0.
Formulas = dict[str, dict[tuple[int, int], str]]


def read_workbook(path: PathLike, expected: Sequence[str], categories: Named) -> Table:
    """The first visible sheet that holds the table."""
    grids = {title: Grid(str(path), rows) for title, rows in _visible_sheets(path).items()}
    headers = {title: best_headers(grid, expected)[0] for title, grid in grids.items()}
    ranks = {
        title: (found[0].fit.named, found[0].fit.numbers_under_names > 0, len(found[0].names) > 1)
        for title, found in headers.items()
        if found
    }
    if not ranks:
        raise no_header(path, expected)
    best, *rivals = (title for title in ranks if ranks[title] == max(ranks.values()))

    def read_sheet(title: str) -> tuple[Table, list[str]]:
        header = choose_header(grids[title], headers[title])
        return build_table(grids[title], header, expected, categories)

    table, notes = read_sheet(best)
    for title in rivals:
        try:
            other, _ = read_sheet(title)
        except MisfitError:
            continue  # A sheet that is no table has no units to compare.
        _check_same_units(table, best, other, title, expected)
    if rivals:
        warnings.warn(
            f"{path}: read the sheet {best!r}; to use {rivals[0]!r}, move it to the front.",
            stacklevel=3,
        )
    warn_of(path, notes)
    return table


def _check_same_units(
    table: Table, title: str, other: Table, other_title: str, expected: Sequence[str]
) -> None:
    """The order of two sheets must not decide in which unit a wanted column is read."""
    for name in map(bare, expected or table.names):
        try:
            ours, theirs = table.unit(name), other.unit(name)
        except ValueError:
            continue  # One of the sheets has no single column of this name.
        if ours and theirs and ours != theirs:
            raise ValueError(
                f"{table.path}: the column {table.names[table.find(name)]!r} is in {ours} on the "
                f"sheet {title!r} and in {theirs} on {other_title!r}; convert one sheet, or hide "
                "the one that is not to be read."
            )


def _visible_sheets(path: PathLike) -> dict[str, list[Row]]:
    from python_calamine import CalamineError

    content = read_bytes(path)
    formulas = _inspect(path, content) if zipfile.is_zipfile(io.BytesIO(content)) else {}
    try:
        sheets = _read_sheets(content)
    except BaseException as error:
        # The engine is written in Rust. Its panics are no Exception, and have no class to import.
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise _damaged(path) from None
        raise
    return {title: _with_formulas(rows, formulas.get(title, {})) for title, rows in sheets.items()}


def _read_sheets(content: bytes) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for entry in book.sheets_metadata:
        if entry.visible == SheetVisibleEnum.Visible and entry.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(entry.name, load_merged_cells=False)
            rows = sheet.to_python(skip_empty_area=False)
            sheets[entry.name] = [list(map(verbatim, row)) for row in rows]
    return sheets


def _inspect(path: PathLike, content: bytes) -> Formulas:
    """Check the size before the engine fills the memory, and find what it reads as empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as package:
            limits.check_unpacked(path, sum(part.file_size for part in package.infolist()))
            parts = package.namelist()
            ods_cells = package.read("content.xml") if "content.xml" in parts else b""
            is_xlsx = "xl/workbook.xml" in parts
            stale = is_xlsx and b"fullCalcOnLoad" in package.read("xl/workbook.xml")
            sheet_parts = _sheet_parts(package) if is_xlsx else {}
            sheets = {title: package.read(part) for title, part in sheet_parts.items()}
    except limits.TooLargeError:
        raise
    except DAMAGE:
        raise _damaged(path) from None
    if _ODS_FORMULA.search(ods_cells):
        raise ValueError(f"{path} has formulas that were never calculated; {RECALCULATE}.")
    return {title: _uncalculated(path, sheet, stale) for title, sheet in sheets.items()}


def _sheet_parts(package: zipfile.ZipFile) -> dict[str, str]:
    """The file of each sheet. Namespaces differ between the usual and the strict format."""
    links = ElementTree.fromstring(package.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    sheets = ElementTree.fromstring(package.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return {
        sheet.attrib["name"]: posixpath.join("/xl", targets[value]).lstrip("/")
        for sheet in sheets
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }


def _uncalculated(path: PathLike, sheet: bytes, stale: bool) -> dict[tuple[int, int], str]:
    """Libraries leave a formula's value out, or write 0 and ask for a calculation on opening."""
    if far := set(_FAR_CELL.findall(sheet)):  # The engine fills the rectangle up to the last cell.
        last_row = max(map(int, _FILLED_CELL.findall(sheet)))
        limits.check_size(path, last_row - 1, max(map(_column_number, far)))
    found = list(_FORMULA.finditer(sheet)) if re.search(rb"[<:]f[ >]", sheet) else []
    if not (stale and all(cell["value"] in (b"0", b"", None) for cell in found)):
        found = [c for c in found if not c["value"] and b't="str"' not in c["attributes"]]
    return {
        (int(cell["row"]) - 1, _column_number(cell["column"]) - 1): "="
        + html.unescape((cell["text"] or b"").decode(errors="replace"))
        for cell in found
    }


def _with_formulas(rows: list[list[Any]], formulas: dict[tuple[int, int], str]) -> list[Row]:
    for (row, column), text in formulas.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows] if formulas else list(rows)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _damaged(path: PathLike) -> ValueError:
    return ValueError(f"{path} is damaged, locked or not a workbook; save it again as xlsx.")

"""From a grid and its row of names to a table, accounting for every other row.

A file may hold several batches, each under a row of names of its own.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from maximin_jax.io.cells import fold, is_blank, is_gap, is_numeral
from maximin_jax.io.grid import Grid, MisfitError, Row, is_comment, is_empty, is_run, is_wording
from maximin_jax.io.header import Header, agreement, runs_below
from maximin_jax.io.limits import check_size
from maximin_jax.io.names import (
    Named,
    NameIndex,
    are_alike,
    are_units,
    bare,
    category_name,
    column_name,
    is_prose,
    tidy_unit,
    unit_in_name,
)
from maximin_jax.io.table import Table

_TOTALS = {"total", "totals", "grandtotal", "sum", "mean", "average"}
# Under its names, a table may have a row of units and one of comments.
_MOST_SUBHEADERS = 2
_STARTS_A_NUMBER = re.compile(r"\s*[-+]?\.?\d")


@dataclass
class _Batch:
    header: int
    names: list[str]
    runs: list[int] = field(default_factory=list)
    units: dict[int, str] = field(default_factory=dict)


def build_table(
    grid: Grid, header: Header, expected: Sequence[str], categories: Named
) -> tuple[Table, list[str]]:
    """The table, and a note on each row that was left out though it might have been a run."""
    notes: list[str] = []
    batches: list[_Batch] = []
    column, is_named = _telling_column(grid, header), _naming(header, expected, categories)
    for index, row in enumerate(grid.rows):
        if index == header.row:
            batches.append(_Batch(index, header.names))
        elif batches and len(row) > column and _is_plainly_a_run(row, column):
            batches[-1].runs.append(index)  # Most rows end here, which keeps large files quick.
        elif batches and is_named(row):
            batches[-1].runs.append(index)
        elif is_empty(row):
            continue
        elif names := _as_header(grid, index, header, expected):
            batches.append(_Batch(index, names))
        elif not batches:
            notes += _above_names(grid, index, header)
        elif not is_comment(row):
            batches[-1].runs.append(index)
        elif sum(map(is_numeral, row)) >= len(row) - 1 > 0:
            notes.append(f"left out row {index + 1}, a comment")
    for batch in batches:
        notes += _trim(grid, batch, is_named, is_last=batch is batches[-1])
    return _joined(grid, [batch for batch in batches if batch.runs] or batches[-1:]), notes


def _naming(header: Header, expected: Sequence[str], categories: Named) -> Callable[[Row], bool]:
    """A test for a run that names its categories, even if they look like units or totals."""
    index = NameIndex(header.names)
    columns = {name: found[0] for name in expected if (found := index.matches(name))}

    def fits(name: str, cell: object) -> bool:
        if name in categories:
            return category_name(cell, categories[name]) in categories[name]
        return is_numeral(cell) or is_gap(cell)

    def is_named(row: Row) -> bool:
        return all(j < len(row) and fits(name, row[j]) for name, j in columns.items())

    return is_named if columns.keys() & categories.keys() else lambda row: False


def _telling_column(grid: Grid, header: Header) -> int:
    """The first column that has a word for its name, and a number in the first run."""
    first = grid.rows[header.first_run] if header.first_run else ()
    pairs = enumerate(zip(header.names, first, strict=False))
    return next((j for j, (name, cell) in pairs if is_numeral(cell) and not is_numeral(name)), 0)


def _is_plainly_a_run(row: Row, column: int) -> bool:
    is_marked = column > 0 and str(row[0]).startswith(("#", "%", "!", "/"))
    return not is_marked and _STARTS_A_NUMBER.match(str(row[column])) is not None


def _as_header(grid: Grid, index: int, main: Header, expected: Sequence[str]) -> list[str] | None:
    """The names in a row that heads another batch."""
    row = grid.rows[index]
    if tuple(row) == tuple(grid.rows[main.row]):
        return main.names
    if is_run(row):
        return None
    alike = [names for names in grid.spellings(index, expected) if are_alike(main.names, names)]
    runs = runs_below(grid.rows, index) if alike else []
    alike = [names for names in alike if not is_prose(names) or is_prose(main.names)]
    if not runs or runs[0] == main.first_run or not alike:
        return None
    names = max(alike, key=lambda names: agreement(grid, names, runs))
    ours, theirs = ({bare(name) for name in each if name} for each in (main.names, names))
    if not is_comment(row) or ours == theirs:
        return names
    # A note may mention the names. A header is split like its runs, or has as many cells.
    has_their_width = agreement(grid, names, runs)[1] > 0
    is_related = ours <= theirs or theirs <= ours or len(ours & theirs) >= 3
    if is_related and (has_their_width or len(row) >= len(names)):
        return names
    if not has_their_width:
        return None
    raise MisfitError(
        f"{grid.path}, row {index + 1}: this could be a note, or the names of another batch; "
        "delete the note, or the comment mark before the names."
    )


def _above_names(grid: Grid, index: int, header: Header) -> list[str]:
    """Titles and notes are skipped, but not rows of numbers."""
    row = grid.rows[index]
    filled = [cell for cell in row if not is_blank(cell)]
    numbers = sum(map(is_numeral, filled))
    if is_comment(row) or numbers < max(min(2, len(filled)), len(filled) / 2):
        return []
    is_like_runs = len(filled) == sum(map(bool, header.names))
    is_in_a_block = index > 0 and all(map(is_numeral, grid.rows[index - 1] or [""]))
    if numbers == len(filled) and (is_like_runs or is_in_a_block):
        raise MisfitError(
            f"{grid.path}, row {index + 1}: numbers stand above the column names of row "
            f"{header.row + 1}; put a row of the same names above them, or delete them."
        )
    return [f"left out row {index + 1}, above the column names"]


def _trim(grid: Grid, batch: _Batch, is_named: Callable[[Row], bool], is_last: bool) -> list[str]:
    """Take units and comments off the top of a batch, and text or totals off its end."""
    notes, runs = [], batch.runs
    for _ in range(_MOST_SUBHEADERS):
        if len(runs) < 2 or not _is_second_header(row := grid.rows[runs[0]]) or is_named(row):
            break
        if are_units(row) or not batch.units:
            batch.units = _units_in(row)
        index = runs.pop(0)
        if not are_units(row):
            notes.append(
                f"left out row {index + 1}, which holds no number, as a row of units or notes"
            )
    while runs and not is_last and is_wording(row := grid.rows[runs[-1]]) and not is_named(row):
        runs.pop()
    below = _closing_text(grid, batch, is_named)
    del runs[len(runs) - len(below) :]
    while runs and _is_total(row := grid.rows[runs[-1]]) and not is_named(row):
        notes.append(f"left out row {runs.pop() + 1}, a row of totals")
    if below:
        more = f" and the {len(below) - 1:,} after it" if below[1:] else ""
        notes.append(f"left out row {below[0] + 1}{more}, as text below the table")
    return notes


def _units_in(row: Row) -> dict[int, str]:
    """The units in a row under the names. An unknown word may be one, but a phrase is a note."""
    texts = enumerate(map(column_name, row))
    return {j: tidy_unit(text) for j, text in texts if " " not in text or are_units([text])}


def _closing_text(grid: Grid, batch: _Batch, is_named: Callable[[Row], bool]) -> list[int]:
    """The rows from the first line of prose that no run follows, as a solver's log ends."""
    first = grid.rows[batch.runs[0]] if batch.runs else ()
    numeric, width = [j for j, cell in enumerate(first) if is_numeral(cell)], len(batch.names)

    def is_text(row: Row) -> bool:
        """A run with a slip in it is none: it begins with a number, or mostly has them."""
        cells = [row[j] for j in numeric if j < len(row)]
        numbers = sum(is_numeral(cell) or (is_gap(cell) and not is_blank(cell)) for cell in cells)
        if numbers == sum(not is_blank(cell) for cell in cells):
            return False
        if is_numeral(cells[0]) and len(row) <= width:
            return False
        return 2 * numbers < len(numeric) or any(str(cell).endswith((":", "=")) for cell in cells)

    start = len(batch.runs)
    for at in range(len(batch.runs) - 1, 0, -1):
        row = grid.rows[batch.runs[at]]
        if is_named(row) or _is_total(row) or (is_run(row) and not is_text(row)):
            break
        start = at if is_text(row) else start
    below = batch.runs[start:]
    # One full row of words, right under the others, may as well be a run that went wrong.
    is_full = len(below) == 1 and sum(not is_blank(cell) for cell in grid.rows[below[0]]) == width
    return [] if is_full and grid.has_cells and below[0] - 1 == batch.runs[start - 1] else below


def _is_second_header(row: Row) -> bool:
    """A unit may be 1, as COMSOL writes it."""
    rest = [cell for cell in row if column_name(cell) != "1"]
    if len(row) > 1 and {column_name(cell) for cell in row} <= {"-", ""}:
        return True
    return is_wording(rest) and (len(rest) == len(row) or _are_bare_units(row, rest))


def _are_bare_units(row: Row, words: Row) -> bool:
    """Units beside a 1, and not a first run such as 1,m with a text column."""
    return are_units(row) and sum(not is_gap(cell) for cell in words) > len(row) - len(words)


def _is_total(row: Row) -> bool:
    return fold(next(cell for cell in row if not is_blank(cell))).rstrip(":") in _TOTALS


def _joined(grid: Grid, batches: list[_Batch]) -> Table:
    """All batches under one row of names, matched by name."""
    names: list[str] = []
    places = [_columns_of(batch, names) for batch in batches]
    runs = np.concatenate([np.array(batch.runs, int) for batch in batches])
    check_size(grid.path, len(runs), len(names))
    cells = np.full((len(runs), len(names)), "", object)
    start = 0
    for batch, columns in zip(batches, places, strict=True):
        found = grid.place(batch.header, batch.names, batch.runs)
        for own, column in columns.items():
            cells[start : start + len(found), column] = found[:, own]
        start += len(found)
    units = _shared_units(grid.path, batches, places)
    return Table(grid.path, tuple(names), cells, runs + 1, units)


def _shared_units(
    path: str, batches: Sequence[_Batch], places: Sequence[dict[int, int]]
) -> dict[int, str]:
    """The unit of each column for which some batch states one. No two batches may differ."""
    units: dict[int, str] = {}
    suffixes: dict[int, str] = {}
    for batch, columns in zip(batches, places, strict=True):
        for own, column in columns.items():
            name = batch.names[own]
            suffix = unit_in_name(name)
            for known, unit in ((suffixes, suffix), (units, batch.units.get(own) or suffix)):
                if unit and known.setdefault(column, unit) != unit:
                    raise MisfitError(
                        f"{path}: the column {name!r} is in {known[column]} and, below row "
                        f"{batch.header + 1}, in {unit}; convert one batch, or rename its column."
                    )
    return units


def _columns_of(batch: _Batch, names: list[str]) -> dict[int, int]:
    """The table's column for each of the batch's. New names are appended to `names`."""
    earlier = NameIndex(names)
    siblings = NameIndex(batch.names)
    columns: dict[int, int] = {}
    taken: set[int] = set()
    for own, name in enumerate(batch.names):
        if not name:
            continue
        found = earlier.matches(name)
        # "y (m)" follows "y (mm)", but beside "x(1)" the brackets of "x(2)" hold no unit.
        if not found and len(siblings.namesakes(name)) == len(earlier.namesakes(name)) == 1:
            found = earlier.namesakes(name)
        columns[own] = next((column for column in found if column not in taken), len(names))
        taken.add(columns[own])
        if columns[own] == len(names):
            names.append(name)
    return columns

"""Finding the row of column names among titles, notes and units."""

from collections.abc import Sequence
from typing import NamedTuple

from maximin_jax.io.cells import is_blank, is_gap, is_numeral
from maximin_jax.io.grid import Grid, MisfitError, Row, is_comment, is_empty, is_run, is_wording
from maximin_jax.io.names import are_units, count_named, is_prose

# The names stand within the first rows, and are weighed against some rows below them.
TOP_ROWS = 100
WEIGHED_ROWS = 50


class Fit(NamedTuple):
    """How well the rows below agree with some names. Larger is better, field by field."""

    named: int
    numbers_under_names: int
    rows_of_its_width: int
    minus_words: int


class Header(NamedTuple):
    row: int
    names: list[str]
    fit: Fit
    first_run: int | None


def _weigh_row(grid: Grid, index: int, expected: Sequence[str]) -> Header | None:
    """The spelling of a row that best fits the runs below it, if the row can be one of names."""
    row = grid.rows[index]
    only_numbers = all(is_numeral(cell) or is_blank(cell) for cell in row)
    if is_empty(row) or (only_numbers and not any(map(is_numeral, expected))):
        return None
    spellings = [(count_named(each, expected), each) for each in grid.spellings(index, expected)]
    spellings = [(named, names) for named, names in spellings if named or is_wording(names)]
    if not spellings:
        return None
    runs = runs_below(grid.rows, index)
    found = [
        Header(index, names, Fit(named, *agreement(grid, names, runs)), runs[0] if runs else None)
        for named, names in spellings
    ]
    return max(found, key=lambda header: header.fit)


def best_headers(grid: Grid, expected: Sequence[str]) -> tuple[list[Header], Fit]:
    """The rows that fit best above the same runs, and the fit of all batches together.

    There is one such row, unless a title or units fit as well.
    """
    top = range(min(TOP_ROWS, len(grid.rows)))
    found = [header for index in top if (header := _weigh_row(grid, index, expected))]
    if not found:
        return [], Fit(0, 0, 0, 0)
    best = max(reversed(found), key=lambda header: header.fit)
    by_batch = {each.first_run: each.fit for each in sorted(found, key=lambda each: each.fit)}
    total = Fit(*map(sum, zip(*by_batch.values(), strict=True)))._replace(named=best.fit.named)
    rivals = [each for each in found if (each.fit, each.first_run) == (best.fit, best.first_run)]
    return rivals, total


def choose_header(grid: Grid, rivals: list[Header]) -> Header:
    """The one row of names among rows that fit equally well, or an error that names the doubt."""
    rivals = [each for each in rivals if not is_prose(each.names)] or rivals
    # Names that are split like the data beat words that merely are as many.
    rivals = [each for each in rivals if len(grid.rows[each.row]) >= len(each.names)] or rivals
    # What stands under the units are comments.
    units = next((each.row for each in rivals[1:] if are_units(each.names)), None)
    rivals = [each for each in rivals if units is None or each.row != units + 1]
    rivals = [rivals[0], *(each for each in rivals[1:] if not are_units(each.names))]
    if len(rivals) == 1 or rivals[-1].first_run is None:
        return rivals[-1]
    other, nearest = rivals[-2:]
    if is_comment(grid.rows[nearest.row]):
        # A long preamble of keys and values ends with the names.
        is_clear = len(rivals) > 2 or other.names == nearest.names
    else:
        parted = any(map(is_empty, grid.rows[other.row : nearest.row]))
        is_clear = parted or is_comment(grid.rows[other.row]) or other.names == nearest.names
    if not is_clear:
        raise MisfitError(
            f"{grid.path}: rows {other.row + 1} and {nearest.row + 1} could both hold the column "
            "names; delete one, or name the columns that you need."
        )
    return nearest


def runs_below(rows: Sequence[Row], header: int) -> list[int]:
    """The first runs, up to the next row of words."""
    runs: list[int] = []
    for index in range(header + 1, min(len(rows), header + TOP_ROWS + WEIGHED_ROWS)):
        if is_run(rows[index]):
            runs.append(index)
        elif runs and is_wording(rows[index]):
            break
    return runs[:WEIGHED_ROWS]


def agreement(grid: Grid, names: Sequence[str], runs: Sequence[int]) -> tuple[int, int, int]:
    """The last three fields of a `Fit`."""
    rows = [grid.rows[index] for index in runs if grid.agrees(names, grid.rows[index])]
    cells = [cell for row in rows for name, cell in zip(names, row, strict=False) if name]
    others = [cell for cell in cells if not is_numeral(cell)]
    words = sum(not is_gap(cell) for cell in others)
    return len(cells) - len(others), sum(len(row) == len(names) for row in rows), -words

"""Finding the row of column names below titles and notes."""

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from maximin_jax.io.cells import fold, is_blank, is_gap, readings, restore

TOP_ROWS = 100


def column_name(cell: Any) -> str:
    """The name that a header cell gives its column."""
    return restore(str(cell).strip())


def count_named(row: Sequence[Any], expected: Sequence[str]) -> int:
    """How many of the `expected` names stand in `row`."""
    return len({fold(column_name(cell)) for cell in row} & set(map(fold, expected)))


def find_header(rows: Sequence[Sequence[Any]], expected: Sequence[str]) -> int | None:
    """The index of the row with the most `expected` names, else of the widest row of words."""
    filled = [[cell for cell in row if not is_blank(cell)] for row in rows[:TOP_ROWS]]
    widest = max(map(len, filled), default=0)
    ranks = {}
    for index, cells in enumerate(filled):
        named = count_named(cells, expected)
        has_numbers = any(map(readings, cells))
        if named or (not has_numbers and not all(map(is_gap, cells))):
            unbroken_rows = len(list(takewhile(bool, filled[index:])))
            ranks[index] = (named, len(cells), unbroken_rows)
        elif has_numbers and len(cells) == widest > 2:
            break
    return max(ranks, key=ranks.__getitem__, default=None)

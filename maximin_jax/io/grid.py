"""Rows of cells before any of them has a meaning, as a sheet or a separator gives them."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from maximin_jax.io.cells import is_blank, is_gap, is_numeral
from maximin_jax.io.names import column_name

Row = Sequence[Any]

_COMMENT = re.compile(r"\s*(?:[#%!]+|//+)")
_RULE = re.compile(r"\s*(?:[-=_:+|]{3,}|```\w*)?\s*")


class MisfitError(ValueError):
    """The file does not agree with one way of reading it."""


class Grid:
    """A sheet, in which every cell has its place. Row i is shown to the user as i + 1."""

    has_cells = True  # Or only words between spaces, which any sentence has.

    def __init__(self, path: str, rows: list[Row]) -> None:
        self.path, self.rows = path, rows

    def spellings(self, index: int, expected: Sequence[str]) -> Iterator[list[str]]:
        """The names that a row could give, the likeliest first."""
        yield list(map(column_name, self.rows[index]))

    def agrees(self, names: Sequence[str], row: Row) -> bool:
        """Whether a row can stand under the names."""
        return all(map(is_blank, row[len(names) :]))

    def place(self, header: int, names: Sequence[str], runs: Sequence[int]) -> np.ndarray:
        """The cells of the rows `runs`, with one column for each name."""
        width, rows = len(names), [self.rows[index] for index in runs]
        if set(map(len, rows)) - {width}:
            for index, row in zip(runs, rows, strict=True):
                if not self.agrees(names, row):
                    raise self.misfit(index, header, names)
            rows = [(*row[:width], *[""] * (width - len(row))) for row in rows]
        return as_cells(rows, width)

    def misfit(self, index: int, header: int, names: Sequence[str]) -> MisfitError:
        return MisfitError(
            f"{self.path}, row {index + 1}: {len(self.rows[index])} cells under the {len(names)} "
            f"names of row {header + 1}; name every column, and quote cells that contain the "
            "separator."
        )


def as_cells(rows: Sequence[Row], width: int) -> np.ndarray:
    return np.fromiter(chain.from_iterable(rows), object).reshape(len(rows), width)


def is_empty(row: Row) -> bool:
    """Whether a row holds nothing, or is a rule such as ----- or Markdown's fence."""
    return all(isinstance(cell, str) and _RULE.fullmatch(cell) for cell in row)


def is_comment(row: Row) -> bool:
    """Whether a row starts with a comment mark. #N/A and a label such as #3 are cells."""
    first = row[0] if row else None
    mark = _COMMENT.match(first) if isinstance(first, str) else None
    if mark is None or is_gap(first):
        return False
    return is_blank(row[0][mark.end() : mark.end() + 1]) or not any(map(is_numeral, row[1:]))


def is_wording(row: Row) -> bool:
    """Whether a row has words and no number, as names, titles and units have."""
    return not any(map(is_numeral, row)) and not all(map(is_gap, row)) and not is_empty(row)


def is_run(row: Row) -> bool:
    return any(map(is_numeral, row)) and not is_comment(row)

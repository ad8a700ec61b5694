"""The ways to split the lines of a text table: at a separator, or at spaces and by position."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from maximin_jax.io.alignment import columns_by_position, spans
from maximin_jax.io.cells import is_blank, is_numeral
from maximin_jax.io.grid import Grid, MisfitError, as_cells
from maximin_jax.io.names import column_name
from maximin_jax.io.roles import counts_rows, role_of

SEPARATORS = "\t;,|"
_QUOTED = r'"[^"]*(?:""[^"]*)*"(?!\S)'  # A quotation mark inside is doubled, as in CSV.
WORDS = re.compile(rf"{_QUOTED}|\S+")
# Cells that may hold single spaces, and are parted by longer runs or by tabs.
PHRASES = re.compile(rf"{_QUOTED}|\S+(?: \S+)*")
_WORDS_WITH_UNITS = re.compile(rf"{_QUOTED}|\S+(?: (?:\([^)]*\)|\[[^]]*\]))?")
# What stands before the names: a comment mark, a keyword, or the bracket of a Fluent report.
_LEAD = re.compile(
    r'\s*(?:[#%!]+|//+|[;*$@>]+(?=\s))?\s*(?:(?:variables|columns|fields) *[=:]|\((?="))?',
    re.IGNORECASE,
)


class _Text(Grid):
    """Lines of text. Subclasses say how one is split."""

    separator, starts_quoted = " ", False

    def line(self, index: int) -> str:
        raise NotImplementedError

    def own_spellings(self, index: int, is_marked: bool) -> list[list[str]]:
        """The ways to split a line of names as the data are split, with or without its mark."""
        raise NotImplementedError

    def spellings(self, index: int, expected: Sequence[str]) -> Iterator[list[str]]:
        line = self.line(index)
        unmarked, as_written = without_lead(line), self.own_spellings(index, is_marked=False)
        found = as_written if unmarked == line else self.own_spellings(index, is_marked=True)
        if unmarked != line:
            first, *others = as_written[0]
            is_separated = self.separator != " "
            # Before a separator or joined to a word, the mark may be a name, such as # or %O2.
            if first in expected or (is_separated and re.fullmatch(r"#|%|%\S.*", first)):
                found = as_written + found
            if is_separated and len(first) == 1:
                found.append(others)
            elif is_separated and not others:
                found += _spaced_names(WORDS, unmarked)
            if not (is_separated and others):
                # numpy.savetxt writes the header as it was typed, whatever its own separator.
                found += [_split(unmarked, mark) for mark in SEPARATORS if mark in unmarked]
        yield from found
        if self._has_row_names(index, found[0]):
            yield ["", *found[0]]

    def _has_row_names(self, header: int, names: Sequence[str]) -> bool:
        """R leaves its row names without a header. They are quoted, or they count."""
        below = [i for i in range(header + 1, min(header + 30, len(self.rows))) if self.rows[i]]
        if not names or not below or len(self.rows[below[0]]) != len(names) + 1:
            return False
        labels = np.array([self.rows[index][0] for index in below], object)
        # Under a name such as "run", the numbers are that column, and another name is missing.
        is_named = role_of(names[0], labels) == "counter"
        counts = len(labels) > 2 and counts_rows(labels) and all(map(str.isdigit, labels))
        return not is_named and (self.starts_quoted or (counts and self.separator != ","))


class Separated(_Text):
    def __init__(self, path: str, text: str, separator: str, most: int | None = None) -> None:
        """With `most`, only so many rows are split, and broken quotes are let pass."""
        lines = io.StringIO(text, newline="\n")
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=most is None)
        super().__init__(path, [])
        self.separator, self.starts_quoted = separator, _last_line_is_quoted(text)
        try:
            # The garbage collector stops visiting tuples of text.
            self.rows.extend(map(tuple, islice(reader, most)))
        except csv.Error:
            if most is None:
                raise MisfitError(
                    f"{path}, row {len(self.rows) + 1}: a quotation mark is not closed or a cell "
                    "is too long; correct the row."
                ) from None

    def line(self, index: int) -> str:
        return self.separator.join(self.rows[index])

    def own_spellings(self, index: int, is_marked: bool) -> list[list[str]]:
        first, *others = self.rows[index]
        if is_marked:
            first = _unquoted(without_lead(first).strip())
        return [list(map(column_name, (first, *others)))]

    def place(self, header: int, names: Sequence[str], runs: Sequence[int]) -> np.ndarray:
        cells = super().place(header, names, runs)
        named = np.flatnonzero(list(map(bool, names)))
        if len(runs) > 1 and all(len(self.rows[index]) <= named[-1] for index in runs):
            # The last column may be empty, or the first name a title.
            raise _doubt(self.path, runs[0], header, "end each row with its empty cells")
        unnamed = [column for column in range(named[0], len(names)) if not names[column]]
        if self.separator == "\t" and unnamed:
            # A number between two names beside a gap under one: the tabs only line things up.
            for index, row in zip(runs, cells, strict=True):
                if any(map(is_numeral, row[unnamed])) and any(map(is_blank, row[named])):
                    raise _doubt(self.path, index, header)
        return cells


class Spaced(_Text):
    """Cells between runs of spaces or tabs. A row with too few is read by position."""

    has_cells = False

    def __init__(
        self, path: str, text: str, cell: re.Pattern[str], most: int | None = None
    ) -> None:
        self._lines, self._cell = text.split("\n")[:most], cell
        self.starts_quoted = _last_line_is_quoted(text)
        if '"' in text:
            rows = [tuple(map(_unquoted, cell.findall(line))) for line in self._lines]
        else:
            rows = list(map(tuple, map(str.split if cell is WORDS else cell.findall, self._lines)))
        super().__init__(path, list(rows))

    def line(self, index: int) -> str:
        return self._lines[index]

    def own_spellings(self, index: int, is_marked: bool) -> list[list[str]]:
        line = self._lines[index]
        return _spaced_names(self._cell, without_lead(line) if is_marked else line)

    def place(self, header: int, names: Sequence[str], runs: Sequence[int]) -> np.ndarray:
        rows = [self.rows[index] for index in runs]
        odd = [index for index, row in zip(runs, rows, strict=True) if len(row) != len(names)]
        if not odd:
            return as_cells(rows, len(names))
        if long := [index for index in odd if len(self.rows[index]) > len(names)]:
            raise self.misfit(long[0], header, names)
        # Tab stops are not in the file, so every usual width that lines things up must agree.
        has_tabs = any("\t" in self._lines[index] for index in (header, *runs))
        found = [self._by_position(header, names, runs, stop) for stop in (8, 4)[: 1 + has_tabs]]
        fitting = [cells for cells in found if cells is not None]
        if not fitting or not np.array_equal(fitting[0], fitting[-1]):
            raise _doubt(self.path, odd[0], header)
        return fitting[0]

    def _by_position(
        self, header: int, names: Sequence[str], runs: Sequence[int], tab_stop: int
    ) -> np.ndarray | None:
        title = without_lead(self._lines[header])
        spelled = (spans(kind, title, tab_stop) for kind in _name_patterns(self._cell))
        titles = next((found for found in spelled if len(found) == len(names)), None)
        rows = [spans(self._cell, self._lines[index], tab_stop) for index in runs]
        places = columns_by_position(titles, rows) if titles else None
        if places is None:
            return None
        cells = np.full((len(runs), len(names)), "", object)
        for position, (index, columns) in enumerate(zip(runs, places, strict=True)):
            cells[position, columns] = self.rows[index]
        return cells


def without_lead(line: str) -> str:
    """A line of names with spaces in place of its comment mark or brackets."""
    lead = _LEAD.match(line)
    if lead is None or not lead[0].strip():
        return line
    rest = line[lead.end() :]
    return re.sub(r"\S", " ", lead[0]) + (
        rest.rstrip().removesuffix(")") if "(" in lead[0] else rest
    )


def _doubt(
    path: str, index: int, header: int, remedy: str = "separate the cells with commas"
) -> MisfitError:
    return MisfitError(
        f"{path}, row {index + 1}: its cells can be matched to the names of row {header + 1} in "
        f"more than one way; name each column once, and write nan in empty cells or {remedy}."
    )


def _name_patterns(cell: re.Pattern[str]) -> tuple[re.Pattern[str], ...]:
    """A unit in brackets is never a column of its own."""
    return (_WORDS_WITH_UNITS, PHRASES) if cell is WORDS else (PHRASES, _WORDS_WITH_UNITS)


def _spaced_names(cell: re.Pattern[str], line: str) -> list[list[str]]:
    """A comma after a name is punctuation."""
    splits = (kind.findall(line) for kind in _name_patterns(cell))
    return [[column_name(_unquoted(x.rstrip(",;") or x)) for x in found] for found in splits]


def _split(line: str, separator: str) -> list[str]:
    return [column_name(_unquoted(cell.strip())) for cell in line.split(separator) if cell.strip()]


def _unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def _last_line_is_quoted(text: str) -> bool:
    return text[-100_000:].rstrip().rpartition("\n")[2].lstrip().startswith('"')

"""Reading a text table: each way of splitting it is weighed, and the one that fits is taken."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from maximin_jax.io import limits
from maximin_jax.io.atomic import PathLike
from maximin_jax.io.batches import build_table
from maximin_jax.io.grid import Grid, MisfitError, is_comment
from maximin_jax.io.header import TOP_ROWS, WEIGHED_ROWS, Fit, Header, best_headers, choose_header
from maximin_jax.io.names import Named
from maximin_jax.io.splitting import PHRASES, SEPARATORS, WORDS, Separated, Spaced
from maximin_jax.io.table import Table
from maximin_jax.io.text import format_of, read_text

_TOP = TOP_ROWS + WEIGHED_ROWS
_DATA_LINE = re.compile(r"\n(?=[^#%!\n\d]*\d)")


class _Reading(NamedTuple):
    split: Callable[..., Grid]
    top: Grid
    rivals: list[Header]
    fit: Fit


def read_delimited(
    path: PathLike, expected: Sequence[str], categories: Named, lines: int | None = None
) -> Table:
    """The first rows rule out most readings. Those that are left must fit the whole file."""
    text = read_text(path, expected=expected)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    text = text[declared.end() - 1 :] if declared else text
    readings = _best_readings(str(path), text, declared and declared[1], expected)
    _check_size_quickly(path, text, readings[0].rivals[-1])
    text = text if lines is None else _first_lines(text, lines)

    tables: list[tuple[Table, list[str]]] = []
    tried, misfits = [], []
    # The extension settles a doubt, unless doubled tabs may only line things up.
    names_tabs = format_of(path) == ".tsv" and "\t\t" not in text
    for split, top, rivals, _ in readings:
        try:
            header = choose_header(top, rivals)
            # A reading that splits the top like one that fits differs from it only by chance.
            if (look := (header.names, _body(top, header))) not in tried:
                tables.append(build_table(split(text), header, expected, categories))
                tried.append(look)
                if names_tabs and isinstance(top, Separated) and top.separator == "\t":
                    break
        except MisfitError as misfit:
            misfits.append(misfit)
    if not tables:
        raise misfits[0]
    (table, notes), *others = tables
    if not all(_are_same(table, other) for other, _ in others):
        raise ValueError(
            f"{path} can be split into columns in more than one way; save it with commas between "
            "the cells and quotes around text."
        )
    warn_of(path, notes)
    return table


def no_header(path: PathLike, expected: Sequence[str]) -> ValueError:
    example = ",".join(expected) or "x1,x2"
    return ValueError(
        f"{path} has no row of column names; add such a header on top, as in {example}."
    )


def warn_of(path: PathLike, notes: Sequence[str]) -> None:
    more = f", and {len(notes) - 3:,} more rows" if len(notes) > 3 else ""
    if notes:
        warnings.warn(f"{path}: {'; '.join(notes[:3])}{more}.", stacklevel=4)


def _best_readings(
    path: str, text: str, declared: str | None, expected: Sequence[str]
) -> list[_Reading]:
    start = _first_lines(text, 4 * _TOP)  # A quoted cell may span lines.
    marks = declared or [mark for mark in SEPARATORS if mark in start or mark == "\t"]
    splits: list[Callable[..., Grid]] = [partial(Separated, path, separator=m) for m in marks]
    if not declared and re.search(r"\S[ \t]+\S", start):
        splits += [partial(Spaced, path, cell=cell) for cell in (WORDS, PHRASES)]
    tops = [split(start, most=_TOP) for split in splits]
    readings = [
        _Reading(split, top, *best_headers(top, expected))
        for split, top in zip(splits, tops, strict=True)
    ]
    best = max((reading.fit for reading in readings if reading.rivals), default=None)
    readings = [reading for reading in readings if reading.rivals and reading.fit == best]
    if best is None or not (
        best.named or best.numbers_under_names or any(map(_is_one_table, readings))
    ):
        raise no_header(path, expected)
    # With no rows to go by, the reading that splits the names is the likelier.
    return readings if best.numbers_under_names else [max(readings, key=_is_one_table)]


def _first_lines(text: str, count: int) -> str:
    return "\n".join(text.split("\n", count)[:count])


def _is_one_table(reading: _Reading) -> bool:
    """Whether words with no numbers under them are still names, and not a title or a run."""
    header = reading.rivals[0]
    return len(header.names) > 1 and not is_comment(reading.top.rows[header.row])


def _check_size_quickly(path: PathLike, text: str, header: Header) -> None:
    """Count the lines with digits, since splitting a huge file would take long."""
    lines, width = text.count("\n"), sum(map(bool, header.names))
    if lines > limits.MAX_ROWS or lines * width > limits.MAX_CELLS:
        body = text.split("\n", header.first_run or header.row + 1)[-1]
        again = body.count(f"\n{header.names[0]}") if header.names[0] else 0
        limits.check_size(path, 1 + len(_DATA_LINE.findall(body)) - again, width)


def _body(top: Grid, header: Header) -> list[Sequence[str]]:
    return [row for row in top.rows[header.first_run or header.row :] if row]


def _are_same(one: Table, other: Table) -> bool:
    if one.names != other.names or one.cells.shape != other.cells.shape:
        return False
    # Cell by cell, since an array of text would give every cell the room of the longest.
    pairs = zip(one.cells.flat, other.cells.flat, strict=True)
    return all(ours.strip() == theirs.strip() for ours, theirs in pairs)

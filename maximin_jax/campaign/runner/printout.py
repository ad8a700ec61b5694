"""Reading what a program has printed: its `name = value` pairs, and the cause of its failure."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from maximin_jax.io.names import are_units, tidy_unit

NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
# A longer line is read in pieces, so that no output can fill the memory.
_LONGEST_LINE = 65_536
_TAIL_BYTES, _MOST_NAMES = 65_536, 30

# A value ends at a space, or at a comma that no digit follows. XFOIL writes 1.000 e 6.
_VALUE = re.compile(r"(?<![=<>!])=(?![=>])\s*([^\s,;=]*(?:,\d[^\s,;=]*)?(?: +[eE] *[-+]?\d+\b)?)")
# The one word that may be a value's unit. If more words follow it is prose, as in "3 in all".
_AFTER_VALUE = re.compile(r" ([^\s,;=]+)(?=\s*$|[,;\t]|\s\s|\s[^\s=]+\s*=)(?!\s*=)")
# What may stand before a name. After a word and one space, as in "target CL", it is another name.
_BREAK = re.compile(r".*(?:\s\s|\t|[,;|:>*#(]\s|[,;|:]|[\d\]]\s|^\s?\()")
_PUNCTUATION = " \t,;|=>"

_TRACE = re.compile(
    r"#\d+\s|at \S|\[.*\] (\[ ?\d+\]|\*\*\*)|\d+: |\S+ +[0-9A-F]{16} |[-=*_]+$|Image +PC\b"
    r"|(?i:.*\b(backtrace|stack ?trace)\b|note:|warning\b)"
)
_CAUSE = re.compile(r"error|fatal|exception|severe|abort|signal|panic|fault\b", re.IGNORECASE)
# The cause is sought in so many of the last lines that are no part of a backtrace.
_CAUSE_LINES = 12


class Printed(NamedTuple):
    """What follows an equals sign. The unit is "" unless it is a well-known one."""

    value: str
    unit: str


def lines_of(path: Path) -> Iterator[str]:
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        while line := stream.readline(_LONGEST_LINE):
            yield line


def last_lines(path: Path) -> list[str]:
    """The lines at the end of a file that are not blank."""
    with path.open("rb") as stream:
        start = stream.seek(max(os.path.getsize(path) - _TAIL_BYTES, 0))
        lines = _COLOURS.sub("", stream.read().decode("utf-8-sig", "replace")).splitlines()
    return [line.strip() for line in (lines[1:] if start else lines) if line.strip()]


def read_pairs(lines: Iterable[str], names: Sequence[str]) -> tuple[dict[str, Printed], list[str]]:
    """The last value of each of the `names`, as text, and the last names that had a number.

    A name in its own letter case wins over one in another, as some programs change them all.
    Then one that begins a line or follows a pair wins over one that follows other text.
    """
    best: dict[str, tuple[tuple[bool, bool], Printed]] = {}
    seen: dict[str, None] = {}
    for head, printed in (pair for line in lines if "=" in line for pair in _pairs(line)):
        for name in names:
            before, end = head[: -len(name)], head[-len(name) :]
            is_first = not before.strip(_PUNCTUATION)
            if end == name or (end.lower() == name.lower() and end not in names):
                rank = end == name, is_first
                if (is_first or _BREAK.fullmatch(before)) and rank >= best.get(name, (rank,))[0]:
                    best[name] = rank, printed
        if NUMBER.fullmatch(printed.value):
            seen[_BREAK.sub("", head, count=1).strip(_PUNCTUATION)[-40:]] = None
            if len(seen) > _MOST_NAMES:
                del seen[next(iter(seen))]
    return {name: printed for name, (_, printed) in best.items()}, list(filter(None, seen))


def cause(lines: Sequence[str]) -> str:
    """The line that says what went wrong, which a backtrace or a farewell may follow."""
    plain = [line for line in lines if not _TRACE.match(line)][-_CAUSE_LINES:] or list(lines[-1:])
    for at in reversed(range(len(plain))):
        if _CAUSE.search(plain[at]):
            return " ".join(plain[at : at + 1 + plain[at].endswith(":")])
    return "".join(plain[-1:])


def complaint(lines: Sequence[str]) -> str:
    """The `cause`, in ordinary output, where the last line may as well be a result."""
    return found if _CAUSE.search(found := cause(lines[-3:])) and "=" not in found else ""


def _pairs(line: str) -> Iterator[tuple[str, Printed]]:
    """The text before each = and after the last value, with its own value."""
    line, start = _COLOURS.sub("", line), 0
    for found in _VALUE.finditer(line):
        value = found[1].replace(" ", "").rstrip(")")
        after = _AFTER_VALUE.match(line, found.end())
        unit = tidy_unit(after[1]) if after else ""
        is_unit = are_units([unit]) and not NUMBER.fullmatch(unit)
        yield line[start : found.start()].rstrip(), Printed(value, unit if is_unit else "")
        start = found.end()

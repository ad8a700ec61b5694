"""Reading the results in what a program has printed."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf(inity)?)", re.I | re.A)
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
# A longer line is read in pieces, so that no output can fill the memory.
_LONGEST_LINE = 65_536
_TAIL_BYTES, _TAIL_LINES = 4096, 8


def read_results(path: Path, names: Sequence[str]) -> tuple[dict[str, float], str]:
    """The named results, and why one is missing if it is.

    A lone result may be the last line. Otherwise the last `name = value` line of each counts.
    """
    last = last_lines(path)[-1:]
    if len(names) == 1 and last and _NUMBER.fullmatch(last[0]):
        return {names[0]: _number(last[0])}, ""
    exact, folded = {}, {}
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        while line := stream.readline(_LONGEST_LINE):
            for name in names if "=" in line else ():
                text = _COLOURS.sub("", line).lstrip()
                head, rest = text[: len(name)], text[len(name) :].lstrip()
                if rest.startswith("=") and head.lower() == name.lower():
                    value = "".join(rest[1:].split()[:1]).rstrip(",;")
                    if head == name:
                        exact[name] = value
                    elif head not in names:  # Some programs change the case of every name.
                        folded[name] = value
    texts, results, reason = folded | exact, {}, ""
    for name in names:
        is_number = _NUMBER.fullmatch(texts.get(name, ""))
        results[name] = _number(texts[name]) if is_number else math.nan
        if not is_number and not reason:
            reason = (
                f"{name} = {texts[name]} is no number"
                if name in texts
                else f"no value for {name} in the output"
            )
    return results if any(map(math.isfinite, results.values())) else {}, reason


def last_lines(path: Path) -> list[str]:
    """The last few that are not blank."""
    with path.open("rb") as stream:
        start = stream.seek(max(os.path.getsize(path) - _TAIL_BYTES, 0))
        lines = _COLOURS.sub("", stream.read().decode("utf-8-sig", "replace")).splitlines()
    whole = lines[1:] if start else lines
    return [line.strip() for line in whole if line.strip()][-_TAIL_LINES:]


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))

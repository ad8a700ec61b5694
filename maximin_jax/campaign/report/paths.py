"""Taking the paths of the user's machine out of text that goes into a page for others."""

import re
from collections.abc import Sequence
from pathlib import Path

_ROOT = r"(?:file://)?(?:/|~/|[A-Za-z]:[\\/]|\\\\)"
# Only between quotes is it clear where a path with spaces ends.
_QUOTED_FOLDERS = re.compile(rf"""(?<=['"]){_ROOT}[^'"]*[\\/](?=[^'"]*(?:['"]|$))""")
# A slash after a letter or a bracket divides. Two after a colon begin a web address.
_FOLDERS = re.compile(rf"""(?<![\w.)\]/\\]){_ROOT}(?:[^\s'"/\\]+[\\/]+)+""")
_UP_TO_A_RUNS_FOLDER = re.compile(rf"""(?:{_ROOT}[^\s'"]*)?\b[^\s'"/]*\.runs/\d{{4,}}(?:\.\d+)?/""")


def without_paths(text: str, known: Sequence[Path]) -> str:
    """`text` with each absolute path made relative.

    A path in a run's folder is given from there, and one in a `known` folder from that. Of any
    other only the last part is left.
    """
    for folder in sorted(map(str, known), key=len, reverse=True):
        if Path(folder).name:  # Not the root, which is a part of every path.
            whole = rf"(?<![\w.])(?:file://)?{re.escape(folder)}(?:/|(?![\w-]))"
            text = re.sub(whole, _from_here, text)
    for pattern in (_UP_TO_A_RUNS_FOLDER, _QUOTED_FOLDERS, _FOLDERS):
        text = pattern.sub("", text)
    return text


def _from_here(found: re.Match[str]) -> str:
    return "" if found[0].endswith("/") else "."

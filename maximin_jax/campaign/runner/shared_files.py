"""Noticing a run that changes a file which every run is given, and so may read another's result."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# A path that begins at the root or at {here}, and ends at a space or a sign of punctuation.
_PATH = re.compile(r"""(?:\{here\}|(?<![\w./}<*]))/[\w.][^\s'"`,;:<>|&()]*""")


def paths_in(template: str, here: Path) -> list[str]:
    """The paths in a template that are the same in every run, because no other slot is in them."""
    paths = [path for path in _PATH.findall(template) if "{" not in path.removeprefix("{here}")]
    return [path.replace("{here}", str(here)) for path in dict.fromkeys(paths)]


class SharedFiles:
    """The files outside a run's `folder` that its `arguments` name, as they are at its start."""

    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        parts = {part for word in arguments for part in (word, word.partition("=")[2])}
        paths = [Path(part) for part in sorted(parts) if Path(part).is_absolute()]
        # /dev/stdout and /proc/self lead to files of this process, and not of the run.
        self._before = {
            path: _stamp(path)
            for path in paths
            if not any(
                path.is_relative_to(place) for place in (folder, Path("/dev"), Path("/proc"))
            )
        }

    def changed(self) -> list[Path]:
        return [path for path, stamp in self._before.items() if _stamp(path) != stamp]


def _stamp(path: Path) -> tuple[int, int, int] | None:
    with suppress(OSError):  # The word may be no path at all, and too long for one.
        if path.is_file():
            status = path.stat()
            return status.st_ino, status.st_size, status.st_mtime_ns
    return None

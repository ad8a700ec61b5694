"""Noticing a run that changes a file which every run is given, and so may read another's result."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path


class SharedFiles:
    """The files outside a run's `folder` that its `arguments` name, as they are at its start."""

    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        parts = {part for word in arguments for part in (word, word.partition("=")[2])}
        paths = [Path(part) for part in sorted(parts) if Path(part).is_absolute()]
        # /dev/stdout leads to a file of this process, and not of the run.
        self._before = {
            path: _stamp(path)
            for path in paths
            if not path.is_relative_to(folder) and not path.is_relative_to("/dev")
        }

    def changed(self) -> list[Path]:
        return [path for path, stamp in self._before.items() if _stamp(path) != stamp]


def _stamp(path: Path) -> tuple[int, int, int] | None:
    with suppress(OSError):  # The word may be no path at all, and too long for one.
        if path.is_file():
            status = path.stat()
            return status.st_ino, status.st_size, status.st_mtime_ns
    return None

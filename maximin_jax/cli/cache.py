"""The command's cache of compiled code, which any number of commands can use at once.

JAX writes an entry in place and never replaces one, so a reader can meet half of it, and a killed
writer leaves it broken for good. So each command gives JAX a folder of its own with links to the
shared entries, and at its end moves the new ones among those, each by one atomic rename.
"""

import os
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SHARED = "compiled"
# Each entry costs every command a link.
_MOST_ENTRIES = 2000
# Marks the entries that are known to be complete.
_WHOLE = ".whole"
# A private folder that has not changed for this long belongs to a command that was killed.
_ABANDONED_SECONDS = 24 * 3600


@contextmanager
def private_cache(root: Path) -> Iterator[Path]:
    """A folder for JAX's cache, which begins with the entries under `root` and adds to them."""
    shared, running = root / SHARED, root / "running"
    for folder in (shared, running):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    _remove_abandoned(running)
    private = Path(tempfile.mkdtemp(dir=running))
    linked = {entry.stem for entry in shared.glob(f"*{_WHOLE}") if _link(entry, private)}
    try:
        yield private
    finally:
        with suppress(OSError):
            for entry in private.iterdir():
                if entry.name not in linked and entry.is_file() and _is_whole(entry.read_bytes()):
                    entry.replace(shared / f"{entry.name}{_WHOLE}")
        shutil.rmtree(private, ignore_errors=True)


def prune(folder: Path, limit: int) -> None:
    """Delete the oldest files of the cache until it holds at most `limit` bytes."""
    total, entries = 0, []
    for entry in folder.iterdir():
        with suppress(OSError):  # Another command may have pruned it.
            status = entry.stat()
            entries.append((status.st_mtime, status.st_size, entry))
    for count, (_, size, entry) in enumerate(sorted(entries, reverse=True)):
        total += size
        if total > limit or count >= _MOST_ENTRIES:
            with suppress(OSError):
                entry.unlink()


def _link(entry: Path, folder: Path) -> bool:
    """By a copy, where the file system has no links."""
    for make in (os.link, shutil.copyfile):
        with suppress(OSError):
            make(entry, folder / entry.stem)
            return True
    return False


def _is_whole(content: bytes) -> bool:
    """A full disk cuts an entry short. JAX compresses with zlib, unless it finds zstd."""
    if content.startswith(b"\x28\xb5\x2f\xfd"):
        return True
    try:
        return bool(zlib.decompress(content))
    except zlib.error:
        return False


def _remove_abandoned(running: Path) -> None:
    for folder in running.iterdir():
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(folder)

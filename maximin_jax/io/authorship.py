"""Telling an output that is still as this package wrote it from a file that holds a user's work.

For each output, the user's cache folder has the hash of what was last written there. If that record
is lost, the file counts as the user's, which costs one needless copy.
"""

import hashlib
import os
import shutil
from contextlib import suppress
from itertools import count
from pathlib import Path


def content_hash(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def remember(target: Path, written: str) -> None:
    """Record that `target` was written with the content that has this hash."""
    with suppress(OSError):
        record = _record_of(target)
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(written)


def keep_users_work(target: Path, successor: str) -> Path | None:
    """Copy `target` aside, if to replace it by the content with this hash would lose something."""
    if not target.exists() or not target.stat().st_size:
        return None
    if content_hash(target) in (successor, _last_written(target)):
        return None
    names = (target.with_stem(f"{target.stem}.kept-{number}") for number in count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    shutil.copy2(target, kept)
    return kept


def _last_written(target: Path) -> str | None:
    with suppress(OSError, UnicodeError):
        return _record_of(target).read_text()
    return None


def _record_of(target: Path) -> Path:
    # Not platformdirs, since a study must be saved on a machine that has only JAX's usual stack.
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "maximin_jax-outputs", hashlib.sha256(os.fsencode(target)).hexdigest())

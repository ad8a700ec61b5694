"""Writing a file so that a reader sees the old content or the new, never a part.

Every output goes through `atomic_write`, which alone decides whether the old content may go.
"""

import os
import secrets
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from maximin_jax.io import authorship

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    """Fail now, before any long work, if `path` cannot be written, or holds a campaign."""
    target = Path(path).resolve()
    if target.is_dir():
        raise ValueError(f"{path} is a folder; give the name of a file to write.")
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: its folder does not exist; create it first.")
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file; give the name of a file to write.")
    with suppress(OSError):  # As when there is no such file yet.
        if sqlite_header(target):
            raise ValueError(
                f"That would overwrite the campaign or other database {path}; choose another name."
            )
    probe = _sibling(target)
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}; choose another path.") from None


def sqlite_header(path: PathLike) -> bytes:
    """The 100 bytes that begin an SQLite file, and none for any other file."""
    with open(path, "rb") as stream:
        top = stream.read(100)
    return top if top.startswith(b"SQLite format 3\0") else b""


@contextmanager
def atomic_write(path: PathLike, *, is_internal: bool = False) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` if the block ends without an error.

    A file that a user has made or changed is kept under another name. One that `is_internal`, such
    as a checkpoint that has been read and found to be this run's, is simply replaced.
    """
    check_writable(path)
    target = Path(path).resolve()
    temporary = _sibling(target)
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        written = None if is_internal else authorship.content_hash(temporary)
        kept = written and authorship.keep_users_work(target, written)
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
    if written:
        authorship.remember(target, written)
    if kept:
        warnings.warn(
            f"{path} held something that maximin_jax did not write, which is kept as {kept}.",
            stacklevel=1,
        )


def _sibling(target: Path) -> Path:
    return target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")

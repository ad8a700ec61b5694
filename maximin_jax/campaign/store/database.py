"""An SQLite file that threads and processes share, and that others may lock, move or delete."""

import os
import sqlite3
import tempfile
import threading
import time
import warnings
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from maximin_jax.io.atomic import PathLike

# How long to wait for another process's transaction, which takes milliseconds.
PATIENCE = 60.0
# While SQLite waits for a lock it shuts out new readers and Ctrl-C, so it waits in short turns.
_TURN = 0.1


# One handle for each open file in this process, since closing any would drop SQLite's locks on it.
_HANDLES: "weakref.WeakValueDictionary[tuple[int, int], _Handle]" = weakref.WeakValueDictionary()


class _Handle:
    """A file that can still be read once it has lost its name."""

    def __init__(self, location: Path) -> None:
        self._descriptor = os.open(location, os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)

    def read(self) -> bytes:
        with open(self._descriptor, "rb", closefd=False) as stream:
            stream.seek(0)
            return stream.read()


class LockedError(OSError):
    """Another program held the file for too long."""


class Database:
    """With no path, it is in memory."""

    def __init__(self, path: PathLike | None) -> None:
        self.path, self.patience, self._lock = path, PATIENCE, threading.RLock()
        with self._explained():
            self._connect()

    def changing(self) -> AbstractContextManager[None]:
        """A block whose changes are all stored, or none."""
        return self._transaction(is_change=True)

    def reading(self) -> AbstractContextManager[None]:
        """A block that sees the file at one moment."""
        return self._transaction(is_change=False)

    def ask(self, statement: str, *values: Any) -> list[Any]:
        with self.reading():
            return self._connection.execute(statement, values).fetchall()

    @contextmanager
    def waiting(self, seconds: float) -> Iterator[None]:
        """A block that gives up on a locked file sooner."""
        usual, self.patience = self.patience, seconds
        try:
            yield
        finally:
            self.patience = usual

    def __getstate__(self) -> tuple[Path | None, bytes]:
        with self.reading():
            return self.location, b"" if self.location else self._connection.serialize()

    def __setstate__(self, state: tuple[Path | None, bytes]) -> None:
        path, content = state
        if path is not None and not path.is_file():
            raise ValueError(f"There is no campaign {path}; put its file there, or load it anew.")
        Database.__init__(self, path)
        if content:
            self._connection.deserialize(content)

    def _connect(self) -> None:
        self.location = None if self.path is None else Path(self.path).absolute()
        self._connection, self._is_snapshot = self._opened(self.location), False
        self._identity = self._file_identity()
        if self.location is not None and self._identity is not None:
            self._handle = _HANDLES.get(self._identity) or _Handle(self.location)
            _HANDLES[self._identity] = self._handle

    def _opened(self, location: Path | None) -> sqlite3.Connection:
        connection = sqlite3.connect(
            location or ":memory:", timeout=_TURN, isolation_level=None, check_same_thread=False
        )
        weakref.finalize(self, connection.close)
        connection.row_factory = sqlite3.Row
        connection.execute("PRAGMA trusted_schema = OFF")
        return connection

    @contextmanager
    def _transaction(self, is_change: bool) -> Iterator[None]:
        deadline = time.monotonic() + self.patience
        while True:
            with self._lock, self._explained():
                if self._connection.in_transaction:
                    yield
                    return
                try:
                    if self._begin(is_change):
                        yield
                        self._connection.commit()
                        return
                finally:
                    self._connection.rollback()
            if time.monotonic() > deadline:
                raise LockedError(
                    f"Another program holds a lock on {self.path}; close the file there"
                )
            time.sleep(_TURN)

    def _begin(self, is_change: bool) -> bool:
        """Take the whole lock at once, so that no later statement has to wait."""
        try:
            self._follow_the_file(is_change)
            self._connection.execute("BEGIN EXCLUSIVE" if is_change else "BEGIN")
            self._connection.execute("PRAGMA schema_version")
        except sqlite3.OperationalError as error:
            if _kind(error) != "BUSY":
                raise
            return False
        return True

    def _follow_the_file(self, is_change: bool) -> None:
        """Never let SQLite touch a file that has lost its name.

        It would take the journal of a new file under that name for its own, and play it back into
        the old one (sqlite.org/howtocorrupt.html, 2.5). So the old one is read from a snapshot.
        """
        has_its_name = self._file_identity() == self._identity
        if has_its_name and self._is_snapshot:
            self._connection, self._is_snapshot = self._opened(self.location), False
        if not has_its_name and not self._is_snapshot:
            self._connection, self._is_snapshot = self._opened(None), True
            self._connection.deserialize(self._handle.read())
        if not has_its_name and is_change:
            self._rescue()

    def _file_identity(self) -> tuple[int, int] | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            if self.location is not None:
                status = self.location.stat()
                return status.st_dev, status.st_ino
        return None

    def _rescue(self) -> None:
        """Write the snapshot of a file that has lost its name to a new one, and go on there."""
        assert self.location is not None
        folder = next(each for each in self.location.parents if each.is_dir())
        handle, copy = tempfile.mkstemp(
            self.location.suffix,
            f"{self.location.stem}-rescued-",
            folder if os.access(folder, os.W_OK) else None,
        )
        os.close(handle)
        with closing(sqlite3.connect(copy)) as target:
            self._connection.backup(target)
        lost, self.path = self.path, copy
        self._connect()
        warnings.warn(
            f"{lost} was deleted, moved or replaced while it was open. All of its runs are now in "
            f"{copy}, which gets the later ones too; go on with that file.",
            stacklevel=1,
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.ProgrammingError:  # A misuse of the connection is not the file's fault.
            raise
        except sqlite3.DatabaseError as error:
            if _kind(error) in ("NOTADB", "CORRUPT", "ERROR", None):
                raise ValueError(
                    f"{self.path} is damaged or is not a campaign file ({error}); restore it from "
                    "a copy or give another path."
                ) from None
            raise OSError(
                f"Cannot use {self.path}: {error}. The change was not made; check the free space, "
                "the permissions of it and its folder, and the limit on open files, then go on"
            ) from None


def _kind(error: sqlite3.Error) -> str | None:
    """BUSY for SQLITE_BUSY_TIMEOUT, and so on."""
    name = getattr(error, "sqlite_errorname", None)
    return name and name.split("_")[1]

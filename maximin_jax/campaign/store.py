"""The campaign's file: one SQLite database, in which every change is a transaction."""

import io
import json
import sqlite3
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from maximin_jax.campaign.runs import Outcome, Run
from maximin_jax.io.atomic import PathLike

VERSION = 2
_APPLICATION = int.from_bytes(b"mxjx")
# How long to wait for another process's transaction, which takes milliseconds.
_PATIENCE = 60
_TABLES = (
    "campaign (name TEXT PRIMARY KEY, value NOT NULL)",
    """runs (
        run INTEGER PRIMARY KEY, point TEXT NOT NULL, origin TEXT NOT NULL, predicted TEXT NOT NULL,
        outputs TEXT, reason TEXT, seconds REAL, detail TEXT,
        owner TEXT, heard REAL, doubted INTEGER NOT NULL DEFAULT 0)""",
)
# What a change to a run may replace. The history, which version 2 added, keeps all of it.
_RECORD = "point, origin, predicted, outputs, reason, seconds, detail"
_HISTORY = """history (
    replaced REAL NOT NULL, run INTEGER NOT NULL, point TEXT NOT NULL, origin TEXT NOT NULL,
    predicted TEXT NOT NULL, outputs TEXT, reason TEXT, seconds REAL, detail TEXT)"""


def is_campaign_file(path: PathLike) -> bool:
    with open(path, "rb") as stream:
        top = stream.read(72)
    return top.startswith(b"SQLite format 3\0") and int.from_bytes(top[68:]) == _APPLICATION


class Store:
    """With no path, the database is in memory. Threads and processes may share it."""

    def __init__(self, path: PathLike | None) -> None:
        self.path, self._lock = path, threading.RLock()
        with self._explained():
            self._database = sqlite3.connect(
                path or ":memory:", timeout=_PATIENCE, isolation_level=None, check_same_thread=False
            )
            weakref.finalize(self, self._database.close)
            self._database.execute("PRAGMA trusted_schema = OFF")

    @contextmanager
    def changing(self) -> Iterator[None]:
        """A block whose changes are all stored, or none, while no one else writes."""
        with self._lock, self._explained():
            if self._database.in_transaction:
                yield
                return
            try:
                self._database.execute("BEGIN IMMEDIATE")
                yield
                self._database.commit()
            finally:
                self._database.rollback()

    def create(self, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Begin a campaign, unless the database holds something already."""
        if self._ask("SELECT 1 FROM sqlite_master"):
            return
        with self.changing():
            if self._ask("SELECT 1 FROM sqlite_master"):  # Another process was quicker.
                return
            self._ask(f"PRAGMA application_id = {_APPLICATION}")
            self._ask(f"PRAGMA user_version = {VERSION}")
            for table in (*_TABLES, _HISTORY):
                self._ask(f"CREATE TABLE {table}")
            entries = {"header": json.dumps(header)} | {k: _npy(v) for k, v in arrays.items()}
            self._database.executemany("INSERT INTO campaign VALUES (?, ?)", entries.items())

    def description(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """What `create` was given."""
        if self._ask("PRAGMA application_id") != [(_APPLICATION,)]:
            raise ValueError(f"{self.path} is not a campaign file; give another path.")
        if (version := self._version()) > VERSION:
            raise ValueError(
                f"{self.path} has campaign format {version}, and this release reads up to "
                f"{VERSION}; upgrade maximin_jax."
            )
        entries = dict(self._ask("SELECT name, value FROM campaign"))
        with self.decoding():
            header = json.loads(entries.pop("header"))
            return header, {name: np.load(io.BytesIO(blob)) for name, blob in entries.items()}

    def runs(self) -> list[Run]:
        rows = self._ask(f"SELECT run, {_RECORD} FROM runs ORDER BY run")
        with self.decoding():
            if rows and (rows[0][0], rows[-1][0]) != (1, len(rows)):
                raise ValueError("some runs are missing")
            return [_run(*row) for row in rows]

    def history(self) -> list[tuple[float, Run]]:
        """Each run as it stood before a change, with the Unix time of that change."""
        if self._version() < 2:
            return []
        rows = self._ask(f"SELECT replaced, run, {_RECORD} FROM history ORDER BY rowid")
        with self.decoding():
            return [(float(replaced), _run(*rest)) for replaced, *rest in rows]

    def count(self) -> int:
        return self._ask("SELECT COUNT(*) FROM runs")[0][0]

    def add(self, runs: Iterable[Run]) -> None:
        with self.changing():
            for run in runs:
                fields = run.number, json.dumps(run.point), run.origin, json.dumps(run.predicted)
                self._ask(
                    "INSERT INTO runs (run, point, origin, predicted) VALUES (?,?,?,?)", *fields
                )

    def finish(self, number: int, outcome: Outcome) -> None:
        """Record a run's outcome, unless it has one already."""
        self._change(
            "outputs = ?, reason = ?, seconds = ?, detail = ?, owner = NULL, doubted = 0 "
            "WHERE run = ? AND outputs IS NULL",
            *_outcome_columns(outcome),
            number,
        )

    def revise(self, run: Run) -> None:
        """Store a finished run over what is there. If anything is lost, the history gets it."""
        assert run.outcome is not None
        inputs = json.dumps(run.point), run.origin, json.dumps(run.predicted)
        record = *inputs, *_outcome_columns(run.outcome)
        with self.changing():
            if (before := self._record(run.number)) == record:
                return
            if not _run(run.number, *before).is_part_of(_run(run.number, *record)):
                self._archive(run.number)
            self._change(
                f"({_RECORD}) = (?,?,?,?,?,?,?), owner = NULL, doubted = 0 WHERE run = ?",
                *record,
                run.number,
            )

    def claim(
        self, owner: str, budget: int, pending: bool, is_alive: Callable[[str, float], bool]
    ) -> Run | None:
        """The first run that waits for a worker, or whose owner is gone. It is now `owner`'s."""
        waiting = "outputs IS NULL AND run <= ? AND (origin = 'run' OR owner NOT NULL OR ?)"
        with self.changing():
            query = f"SELECT run, owner, heard FROM runs WHERE {waiting} ORDER BY run"
            for number, other, heard in self._ask(query, budget, pending):
                if other is None or not is_alive(other, heard):
                    self._change("owner = ?, heard = ? WHERE run = ?", owner, time.time(), number)
                    return _run(number, *self._record(number))
        return None

    def is_busy(self, budget: int) -> bool:
        return bool(self._ask("SELECT 1 FROM runs WHERE owner NOT NULL AND run <= ?", budget))

    def renew(self, owner: str) -> None:
        self._change("heard = ? WHERE owner = ?", time.time(), owner)

    def release(self, owner: str) -> None:
        self._change("owner = NULL WHERE owner = ?", owner)

    def doubt(self, numbers: list[int]) -> None:
        with self.changing():
            for number in numbers:
                self._change("doubted = 1 WHERE run = ?", number)

    def settle_doubts(self, are_real: bool) -> None:
        """Keep the doubted failures, or put those runs back in the queue."""
        undone = ", outputs = NULL, reason = NULL, seconds = NULL, detail = NULL, origin = 'run'"
        with self.changing():
            for (number,) in () if are_real else self._ask("SELECT run FROM runs WHERE doubted"):
                self._archive(number)
            self._change(f"doubted = 0{'' if are_real else undone} WHERE doubted")

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """A block that interprets what was read."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, EOFError) as error:
            raise ValueError(f"{self.path} is damaged ({error}); restore it from a copy.") from None

    def _version(self) -> int:
        return self._ask("PRAGMA user_version")[0][0]

    def _record(self, number: int) -> tuple[Any, ...]:
        return self._ask(f"SELECT {_RECORD} FROM runs WHERE run = ?", number)[0]

    def _archive(self, number: int) -> None:
        """Copy a run to the history, in the transaction that changes it.

        A file of version 1 gets its history only now, so that reading never has to write.
        """
        if self._version() < 2:
            self._ask(f"CREATE TABLE {_HISTORY}")
            self._ask("PRAGMA user_version = 2")
        copy = f"INSERT INTO history SELECT ?, run, {_RECORD} FROM runs WHERE run = ?"
        self._ask(copy, time.time(), number)

    def _change(self, clauses: str, *values: Any) -> None:
        with self.changing():
            self._ask(f"UPDATE runs SET {clauses}", *values)

    def _ask(self, statement: str, *values: Any) -> list[Any]:
        with self._lock, self._explained():
            return self._database.execute(statement, values).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            kind = getattr(error, "sqlite_errorname", "").split("_")[1:2]
            if kind in (["NOTADB"], ["CORRUPT"], ["ERROR"], []):
                raise ValueError(
                    f"{self.path} is damaged or is not a campaign file ({error}); restore it from "
                    "a copy or give another path."
                ) from None
            raise OSError(
                f"Cannot use {self.path}: {error}. What it held is safe; check the free space, its "
                "permissions and other programs that have it open, then go on"
            ) from None


def _run(number: int, point: str, origin: str, predicted: str, *rest: Any) -> Run:
    outputs, reason, seconds, detail = rest
    outcome = None
    if outputs is not None:
        values = {name: _number(value) for name, value in json.loads(outputs).items()}
        outcome = Outcome(values, reason, _number(seconds), detail)
    return Run(number, tuple(map(float, json.loads(point))), origin, json.loads(predicted), outcome)


def _outcome_columns(outcome: Outcome) -> tuple[Any, ...]:
    reason, detail = (
        text.encode(errors="replace").decode() for text in (outcome.reason, outcome.detail)
    )
    seconds = None if np.isnan(outcome.seconds) else outcome.seconds
    return json.dumps(dict.fromkeys(outcome.outputs) | outcome.values), reason, seconds, detail


def _number(value: float | None) -> float:
    return np.nan if value is None else float(value)


def _npy(array: np.ndarray) -> bytes:
    stream = io.BytesIO()
    np.save(stream, array, allow_pickle=False)
    return stream.getvalue()

"""What a campaign keeps: its description, its runs, and all that a change has replaced."""

import io
import json
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np

from maximin_jax.analysis.goals import Goal, describe_goal, restored_goal
from maximin_jax.campaign.runs import Run
from maximin_jax.campaign.store import schema
from maximin_jax.campaign.store.database import Database
from maximin_jax.campaign.store.schema import RECORD, SLOTS, Arrays, Header, as_row, as_run
from maximin_jax.io.atomic import PathLike


class Store:
    """Every change is a transaction, and none of them erases anything."""

    def __init__(self, path: PathLike | None) -> None:
        self.database = Database(path)

    @classmethod
    def existing(cls, path: PathLike) -> Self:
        if not os.path.isfile(path):
            raise ValueError(
                f"There is no campaign {path}; check the name, or begin one with a domain."
            )
        return cls(path)

    @property
    def path(self) -> PathLike | None:
        return self.database.path

    @contextmanager
    def changing(self) -> Iterator[None]:
        """A block whose changes are all stored, or none, while no one else writes.

        An older file is migrated as a part of it, so that reading never has to write.
        """
        with self.database.changing():
            for version in range(self._version() + 1, schema.VERSION + 1):
                for statement in (*schema.MIGRATIONS[version], f"PRAGMA user_version = {version}"):
                    self.database.ask(statement)
            yield

    def create(self, header: Header, arrays: Arrays) -> None:
        """Begin a campaign, unless the database holds something already."""
        if self.database.ask("SELECT 1 FROM sqlite_master"):
            return
        with self.database.changing():
            if not self.database.ask("SELECT 1 FROM sqlite_master"):  # No other was quicker.
                self.describe(header, arrays)

    def describe(self, header: Header, arrays: Arrays) -> None:
        """Store the campaign's description. The one before it goes to the table `domains`."""
        with self.changing():
            self.change("INSERT INTO domains SELECT ?, name, value FROM campaign", time.time())
            self.change("DELETE FROM campaign")
            for entry in schema.as_entries(header, arrays).items():
                self.change("INSERT INTO campaign VALUES (?, ?)", *entry)

    def header(self) -> Header:
        with self.database.reading():
            if self.database.ask("PRAGMA application_id")[0][0] != schema.APPLICATION:
                raise ValueError(f"{self.path} is not a campaign file; give another path.")
            if (version := self._version()) > schema.VERSION:
                raise ValueError(
                    f"{self.path} has campaign format {version}, and this release reads up to "
                    f"{schema.VERSION}; upgrade maximin_jax."
                )
            rows = self.database.ask("SELECT value FROM campaign WHERE name = 'header'")
        with self.decoding():
            return {"id": "", "changes": []} | json.loads(rows[0]["value"])

    def goal(self) -> Goal | None:
        described = self.header().get("goal")
        with self.decoding():
            return restored_goal(described)

    def set_goal(self, goal: Goal | None) -> None:
        self.amend(goal=describe_goal(goal))

    def amend(self, **entries: Any) -> None:
        """Set these entries of the header."""
        with self.changing():
            header = json.dumps(self.header() | entries)
            self.change("UPDATE campaign SET value = ? WHERE name = 'header'", header)

    def arrays(self) -> Arrays:
        rows = self.database.ask("SELECT name, value FROM campaign WHERE name != 'header'")
        with self.decoding():
            return {name: np.load(io.BytesIO(blob)) for name, blob in rows}

    def runs(self) -> list[Run]:
        rows = self.database.ask("SELECT * FROM runs ORDER BY run")
        with self.decoding():
            if rows and (rows[0]["run"], rows[-1]["run"]) != (1, len(rows)):
                raise ValueError("some runs are missing")
            return list(map(as_run, rows))

    def run(self, number: int) -> Run:
        return as_run(self.database.ask("SELECT * FROM runs WHERE run = ?", number)[0])

    def count(self) -> int:
        return self.database.ask("SELECT COUNT(*) FROM runs")[0][0]

    def history(self) -> list[tuple[float, Run]]:
        """Each run as it stood before a change, with the Unix time of that change."""
        if self._version() < 2:
            return []
        rows = self.database.ask("SELECT * FROM history ORDER BY rowid")
        with self.decoding():
            return [(float(row["replaced"]), as_run(row)) for row in rows]

    def put(self, runs: Iterable[Run]) -> None:
        """Store runs, new or changed. If a change loses anything, the history gets the old run."""
        with self.changing():
            count = self.count()
            for run in runs:
                if run.number > count:
                    self.change(f"INSERT INTO runs ({RECORD}) VALUES ({SLOTS})", *as_row(run))
                elif as_row(old := self.run(run.number)) != as_row(run):
                    if not old.is_part_of(run):
                        self._archive(old)
                    self.change(
                        f"UPDATE runs SET ({RECORD}) = ({SLOTS}), doubted = 0, "
                        "owner = CASE WHEN ? THEN owner END WHERE run = ?",
                        *as_row(run),
                        run.outcome is None,
                        run.number,
                    )

    def finish(self, made: Run) -> bool:
        """Store what a worker made. If the run got another result meanwhile, that one stays.

        The worker's then goes to the history, and the answer is False.
        """
        with self.changing():
            stored = self.run(made.number)
            excluded = stored.excluded or made.excluded
            finished = replace(stored, point=made.point, outcome=made.outcome, excluded=excluded)
            if stored.outcome is None:
                self.put([finished])
            elif not finished.is_part_of(stored):
                self._archive(finished)
                return False
        return True

    def suspect(self, numbers: Iterable[int]) -> None:
        """Mark failures that a mistake in the set-up may have caused."""
        with self.changing():
            for number in numbers:
                self.change("UPDATE runs SET doubted = 1 WHERE run = ?", number)

    def settle_suspects(self, are_real: bool) -> None:
        """Keep the suspected failures, or put those runs back in the queue."""
        with self.changing():
            rows = [] if are_real else self.database.ask("SELECT * FROM runs WHERE doubted")
            self.put(replace(as_run(row), origin="run", outcome=None) for row in rows)
            self.change("UPDATE runs SET doubted = 0 WHERE doubted")

    def change(self, statement: str, *values: Any) -> None:
        with self.changing():
            self.database.ask(statement, *values)

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """A block that interprets what was read."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError, EOFError) as error:
            raise ValueError(f"{self.path} is damaged ({error}); restore it from a copy.") from None

    def _version(self) -> int:
        return self.database.ask("PRAGMA user_version")[0][0]

    def _archive(self, run: Run) -> None:
        statement = f"INSERT INTO history (replaced, {RECORD}) VALUES (?, {SLOTS})"
        self.change(statement, time.time(), *as_row(run))

"""Results that the campaign's file could not take yet. They wait in a folder beside it."""

import json
import secrets
import threading
import warnings
from contextlib import suppress
from pathlib import Path

from maximin_jax.campaign.runs import Run
from maximin_jax.campaign.store.records import Store
from maximin_jax.campaign.store.schema import RECORD, as_row, as_run
from maximin_jax.io.atomic import atomic_write

_VERSION = 1


class Spool:
    def __init__(self, store: Store) -> None:
        self._store, self._campaign = store, store.header()["id"]
        self.folder = Path(f"{store.database.location}.unsaved")
        self._lock = threading.Lock()
        self._waiting = self._left_behind() if store.path else []

    def __len__(self) -> int:
        return len(self._waiting)

    def save(self, run: Run) -> None:
        """Store a finished run, or else keep it until `flush` can."""
        try:
            self._finish(run)
        except (OSError, ValueError):
            path = self._write(run)
            with self._lock:
                self._waiting.append((run, path))

    def flush(self) -> None:
        """Store the runs that wait, or raise what stands in the way."""
        with self._lock:
            waiting = list(self._waiting)
        for run, path in waiting:
            self._finish(run)
            with self._lock:
                self._waiting.pop(0)
            if path is not None:
                path.unlink(missing_ok=True)
                with suppress(OSError):  # Others are still in it.
                    self.folder.rmdir()

    def whereabouts(self) -> str:
        """A sentence on the runs that wait. It gives the results that no file could take."""
        return " ".join(
            f"Run {run.number} waits in {self.folder}, and the next run stores it."
            if path
            else f"Run {run.number} was not stored; it gave {run.reason or run.usable_values}."
            for run, path in self._waiting
        )

    def _finish(self, run: Run) -> None:
        if not self._store.finish(run):
            warnings.warn(
                f"Run {run.number} got a result from elsewhere while it was made here. That one "
                "stays, and the campaign's history has this one.",
                stacklevel=1,
            )

    def _write(self, run: Run) -> Path | None:
        row = dict(zip(RECORD.split(", "), as_row(run), strict=True))
        content = json.dumps({"version": _VERSION, "campaign": self._campaign, **row})
        path = self.folder / f"{run.number:04d}-{secrets.token_hex(4)}.json"
        try:
            self.folder.mkdir(exist_ok=True)
            with atomic_write(path, is_internal=True) as stream:
                stream.write(content.encode())
        except (OSError, ValueError):
            return None
        return path

    def _left_behind(self) -> list[tuple[Run, Path | None]]:
        """Files of another campaign that had this name are left alone."""
        found: list[tuple[Run, Path | None]] = []
        for path in sorted(self.folder.glob("*.json")):
            with suppress(OSError, ValueError, LookupError, TypeError):
                row = json.loads(path.read_bytes())
                if row["campaign"] == self._campaign and row["run"] <= self._store.count():
                    found.append((as_run(row), path))
        return found

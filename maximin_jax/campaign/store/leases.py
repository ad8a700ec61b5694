"""Who is making a run, and whether they are still there. Several processes may share a store."""

import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

from maximin_jax.campaign.runs import Run
from maximin_jax.campaign.store.records import Store

# An owner renews its leases this often, and loses them after so many seconds of silence. That is
# the only sign of life from another machine.
_RENEWAL, _LEASE = 15, 120
_IN_THIS_PROCESS: set[str] = set()
# The runs that a budget covers: the first so many that are counted, and any that is retried.
_IN_BUDGET = """(origin = 'retry' OR run IN (
    SELECT run FROM runs WHERE excluded IS NULL OR outputs NOT NULL ORDER BY run LIMIT ?))"""


@contextmanager
def owning(store: Store) -> Iterator[str]:
    """A name under which to claim runs. Those that are unfinished at the end are let go."""
    owner = json.dumps([socket.gethostname(), os.getpid(), secrets.token_hex(4)])
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(_RENEWAL):
            with suppress(OSError, ValueError):  # The next result will meet the same trouble.
                store.change("UPDATE runs SET heard = ? WHERE owner = ?", time.time(), owner)

    _IN_THIS_PROCESS.add(owner)
    threading.Thread(target=renew, daemon=True).start()
    try:
        yield owner
    finally:
        ended.set()
        _IN_THIS_PROCESS.discard(owner)
        with suppress(OSError, ValueError):
            store.change("UPDATE runs SET owner = NULL WHERE owner = ?", owner)


def claim(store: Store, owner: str, budget: int, asked_too: bool) -> Run | None:
    """The first run that waits for a worker, or whose owner is gone. It is now `owner`'s."""
    waiting = f"""SELECT run, owner, heard FROM runs WHERE outputs IS NULL AND excluded IS NULL
        AND (origin IN ('run', 'retry') OR owner NOT NULL OR ?) AND {_IN_BUDGET}
        ORDER BY origin != 'retry', run"""
    with store.changing():
        for number, other, heard in store.database.ask(waiting, asked_too, budget):
            if other is None or not is_alive(other, heard):
                lease = owner, time.time(), number
                store.change("UPDATE runs SET owner = ?, heard = ? WHERE run = ?", *lease)
                return store.run(number)
    return None


def is_any_leased(store: Store, budget: int) -> bool:
    leased = f"SELECT 1 FROM runs WHERE owner NOT NULL AND excluded IS NULL AND {_IN_BUDGET}"
    return bool(store.database.ask(leased, budget))


def under_way(store: Store) -> list[int]:
    rows = store.database.ask("SELECT run, owner, heard FROM runs WHERE owner NOT NULL")
    return [number for number, owner, heard in rows if is_alive(owner, heard)]


def is_alive(owner: str, heard: float) -> bool:
    """On this machine the process itself is asked, as it may be suspended or locked out."""
    host, number, _ = json.loads(owner)
    if host != socket.gethostname():
        return time.time() - heard < _LEASE
    if number == os.getpid():
        return owner in _IN_THIS_PROCESS
    try:
        process = psutil.Process(number)
        # One that began later has only inherited the number.
        return process.status() != psutil.STATUS_ZOMBIE and process.create_time() < heard + 1
    except psutil.Error as error:
        return isinstance(error, psutil.AccessDenied) and time.time() - heard < _LEASE

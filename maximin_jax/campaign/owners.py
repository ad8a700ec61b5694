"""Who is making a run, and whether they are still there. Several processes may share a store."""

import json
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from maximin_jax.campaign.guardian import is_running
from maximin_jax.campaign.store import Store

# An owner renews its claims this often, and loses them after so many seconds of silence. That is
# the only sign of life from another machine.
_RENEWAL, _LEASE = 15, 120
_IN_THIS_PROCESS: set[str] = set()


@contextmanager
def owning(store: Store) -> Iterator[str]:
    """A name under which to claim runs. Those that are unfinished at the end are let go."""
    owner, ended = (
        json.dumps([socket.gethostname(), os.getpid(), secrets.token_hex(4)]),
        threading.Event(),
    )

    def renew() -> None:
        while not ended.wait(_RENEWAL):
            with suppress(OSError, ValueError):  # The next result will meet the same trouble.
                store.renew(owner)

    _IN_THIS_PROCESS.add(owner)
    threading.Thread(target=renew, daemon=True).start()
    try:
        yield owner
    finally:
        ended.set()
        _IN_THIS_PROCESS.discard(owner)
        with suppress(OSError, ValueError):
            store.release(owner)


def is_alive(owner: str, heard: float) -> bool:
    host, process, _ = json.loads(owner)
    is_here = host == socket.gethostname()
    if is_here and process == os.getpid():
        return owner in _IN_THIS_PROCESS
    return time.time() - heard < _LEASE and (not is_here or is_running(process))

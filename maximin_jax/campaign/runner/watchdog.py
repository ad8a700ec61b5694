"""Ending a worker with all that it has started.

Each worker also runs this file as a script. A thread could not do that job, since a simulator that
hangs in compiled code holds Python's lock.
"""

import os
import signal
import sys
import time
from contextlib import suppress

import psutil

_SECONDS_BETWEEN_LOOKS = 0.2


def is_running(process: int) -> bool:
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def kill_family(worker: int) -> None:
    """The tree finds children that left the worker's group, and the group finds orphans."""
    family = []
    with suppress(psutil.Error):
        family = [psutil.Process(worker), *psutil.Process(worker).children(recursive=True)]
    for member in family:
        if member.pid != os.getpid():
            with suppress(psutil.Error):
                member.kill()
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(worker, signal.SIGKILL)


def guard(worker: int, campaign: int) -> None:
    """Wait until either has gone, even by SIGKILL, and clear up."""
    while is_running(worker) and is_running(campaign):
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    kill_family(worker)


if __name__ == "__main__":
    guard(*map(int, sys.argv[1:]))

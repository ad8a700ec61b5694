"""Where jobs run: in processes of our own, or through the user's executor."""

import concurrent.futures
import multiprocessing
import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass
from typing import Any

import cloudpickle
import loky

from maximin_jax.campaign import guardian
from maximin_jax.campaign.calls import Job
from maximin_jax.campaign.runs import Outcome, Point, one_line

# How often a waiting thread looks whether the campaign has stopped.
_SECONDS_BETWEEN_LOOKS = 0.1
# Starting a process and importing the simulator do not count against a timeout, up to this.
_SECONDS_TO_START = 600

# In a worker process: its job, pickled until the first run, and its guardian.
_RESIDENT: dict[str, Any] = {}


class Abandoned(Exception):
    """The campaign stopped before the run had ended."""


def pack(job: Job) -> bytes:
    """The job for another process. Functions of a notebook or a script go by value."""
    try:
        return cloudpickle.dumps(job)
    except Exception as error:
        raise ValueError(
            f"The simulator cannot be sent to another process ({error}); create that object inside "
            "it, or pass executor=concurrent.futures.ThreadPoolExecutor()."
        ) from None


class Process:
    """One worker process, which is replaced if a run kills it or takes too long."""

    def __init__(self, job: bytes, timeout: float | None, stopped: threading.Event) -> None:
        self._job, self._timeout, self._stopped = job, timeout, stopped
        self._pool: Any = None
        self._id: int | None = None

    def __call__(self, number: int, point: Point) -> Outcome:
        self._prepare()
        start = time.perf_counter()
        try:
            return _wait(self._pool.submit(_work, number, point), self._timeout, self._stopped)
        except _Late:
            reason = f"timeout after {self._timeout:g} s"
        except BrokenExecutor as error:
            codes = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
            reason = f"crash: the process died{f' with {codes[1]}' if codes else ''}"
        seconds = time.perf_counter() - start
        self.close()
        return Outcome({}, reason, seconds)

    def close(self) -> None:
        if self._id is not None:
            guardian.kill_family(self._id)
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool = self._id = None

    def _prepare(self) -> None:
        """A worker may also have died between two runs, or been replaced by loky."""
        is_new = self._pool is None
        if is_new:
            arguments = self._job, os.getpid()
            self._pool = loky.ProcessPoolExecutor(1, initializer=_settle, initargs=arguments)
        try:
            self._id = _wait(self._pool.submit(_load), _SECONDS_TO_START, self._stopped)
        except Abandoned:
            raise
        except Exception as error:
            self.close()
            if is_new:
                raise ValueError(
                    f"A worker process could not load the simulator ({one_line(repr(error))}); "
                    "check that its module can be imported without starting a campaign."
                ) from error
            self._prepare()


class Delegate:
    """Runs through an executor. Only a process of our own there can be timed out and killed."""

    def __init__(
        self, executor: Executor, job: Job, timeout: float | None, stopped: threading.Event
    ) -> None:
        self._executor, self._stopped = executor, stopped
        # One crash would break such a pool for all runs.
        is_brittle = isinstance(
            executor, concurrent.futures.ProcessPoolExecutor | loky.ProcessPoolExecutor
        )
        self._job = _Isolated(pack(job), timeout) if timeout or is_brittle else job

    def __call__(self, number: int, point: Point) -> Outcome:
        future = self._executor.submit(self._job, number, point)
        try:
            return _wait(future, None, self._stopped)
        except Exception as error:
            # Dask's word for a task that has killed every worker that it was given to.
            if type(error).__name__ == "KilledWorker":
                return Outcome({}, "crash: the executor's worker died")
            if isinstance(error, BrokenExecutor | CancelledError):
                raise ValueError(
                    f"The executor gave up run {number} ({one_line(repr(error))}); start a new one "
                    "and go on. With a timeout, a crash of the simulator cannot break it."
                ) from error
            raise
        finally:
            future.cancel()

    def close(self) -> None:
        """The executor is the user's to shut down."""


@dataclass(frozen=True)
class _Isolated:
    job: bytes
    timeout: float | None

    def __call__(self, number: int, point: Point) -> Outcome:
        # Dask's workers are daemons, which may have no children lest those outlive them. The
        # guardian sees to that.
        if multiprocessing.current_process().daemon:
            multiprocessing.current_process().daemon = False
        process = Process(self.job, self.timeout, threading.Event())
        try:
            return process(number, point)
        finally:
            process.close()


class _Late(Exception):
    pass


def _wait(future: Future, timeout: float | None, stopped: threading.Event) -> Any:
    deadline, ended = time.monotonic() + (timeout or float("inf")), threading.Event()
    future.add_done_callback(lambda _: ended.set())
    while not ended.wait(min(_SECONDS_BETWEEN_LOOKS, max(deadline - time.monotonic(), 0))):
        if stopped.is_set():
            raise Abandoned
        if time.monotonic() >= deadline:
            raise _Late
    return future.result()


def _settle(job: bytes, campaign: int) -> None:
    if hasattr(os, "setsid"):
        os.setsid()  # A group to kill, which the terminal's Ctrl-C does not reach.
    words = [sys.executable, "-P", guardian.__file__, str(os.getpid()), str(campaign)]
    _RESIDENT.update(packed=job, guardian=subprocess.Popen(words, stdin=subprocess.DEVNULL))


def _load() -> int:
    if "job" not in _RESIDENT:
        _RESIDENT["job"] = cloudpickle.loads(_RESIDENT.pop("packed"))
    return os.getpid()


def _work(number: int, point: Point) -> Outcome:
    _load()
    try:
        return _RESIDENT["job"](number, point)
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()  # This process will be killed, not asked to leave.

"""Runs through a user's executor, whose workers a cluster may take away."""

import concurrent.futures
import multiprocessing
import os
import platform
import secrets
import threading
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from dataclasses import dataclass, field

import loky

from maximin_jax.campaign.runner.calls import Job
from maximin_jax.campaign.runner.process import (
    SECONDS_BETWEEN_LOOKS,
    Abandoned,
    Process,
    seed_global_generators,
)
from maximin_jax.campaign.runs import Outcome, Point, one_line

# A run that loses its worker this often is probably what kills them.
_ATTEMPTS = 3
# A batch system ends a job with SIGTERM to all of its processes, and the run may go first.
_TERMINATED = ("crash: the process died with SIGTERM", "crash: Terminated")


class Delegate:
    def __init__(self, executor: Executor, job: Job, stopped: threading.Event) -> None:
        self._executor, self._job, self._stopped = executor, job, stopped

    def __call__(self, number: int, point: Point) -> Outcome:
        for _ in range(_ATTEMPTS):
            outcome = self._attempt(number, point)
            if outcome is not None and not outcome.reason.startswith(_TERMINATED):
                return outcome
        return Outcome({}, f"crash: the executor's worker died, in each of {_ATTEMPTS} attempts")

    def close(self) -> None:
        """The executor is the user's to shut down."""

    def _attempt(self, number: int, point: Point) -> Outcome | None:
        """None if the worker was lost."""
        future = self._executor.submit(_Attempt(self._job, secrets.token_hex(16)), number, point)
        ended = threading.Event()
        future.add_done_callback(lambda _: ended.set())
        try:
            while not ended.wait(SECONDS_BETWEEN_LOOKS):
                if self._stopped.is_set():
                    raise Abandoned
            return future.result()
        except (BrokenExecutor, CancelledError) as error:
            raise ValueError(
                f"The executor gave up run {number} ({one_line(repr(error))}); start a new one "
                "and go on. With a timeout, a crash of the simulator cannot break it."
            ) from error
        except Exception as error:
            # Dask's word for a task whose workers have all gone, for whatever cause.
            if type(error).__name__ == "KilledWorker":
                return None
            raise
        finally:
            future.cancel()


def _this_process() -> str:
    return f"{platform.node()} {os.getpid()}"


@dataclass(frozen=True)
class _Attempt:
    """A job with a token of its own, since Dask answers a call that it has seen from its cache."""

    job: Job
    token: str
    sender: str = field(default_factory=_this_process)

    def __call__(self, number: int, point: Point) -> Outcome:
        # In the campaign's own process the generators are the user's, and its threads share them.
        if self.sender != _this_process():
            seed_global_generators(number)
        return self.job(number, point)


@dataclass(frozen=True)
class Isolated:
    """A packed job that gets a process of its own on the executor's worker, for each run."""

    job: bytes
    timeout: float | None
    environment: Mapping[str, str]

    def __call__(self, number: int, point: Point) -> Outcome:
        # Dask's workers are daemons, which may have no children lest those outlive them. The
        # watchdog sees to that.
        if multiprocessing.current_process().daemon:
            multiprocessing.current_process().daemon = False
        process = Process(self.job, self.timeout, self.environment, threading.Event())
        try:
            return process(number, point)
        finally:
            process.close()


def is_process_pool(executor: Executor) -> bool:
    """Such a pool is on this machine, and one crash would break it for all runs."""
    return isinstance(executor, concurrent.futures.ProcessPoolExecutor | loky.ProcessPoolExecutor)

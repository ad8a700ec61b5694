"""A worker process of our own, from both of its ends. Only such a one can be timed out."""

import faulthandler
import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
from loky.backend import get_context

from maximin_jax.campaign.runner import watchdog
from maximin_jax.campaign.runs import Outcome, Point, one_line

# How often a waiting thread looks whether the campaign has stopped.
SECONDS_BETWEEN_LOOKS = 0.1
# A longer gap between two looks is a suspension, which does not count against a timeout.
_LONGEST_GAP = 0.5
# Starting a process and importing the simulator do not count either, up to this.
_SECONDS_TO_START = 600
# A start takes several file descriptors for a moment, so there is one at a time.
_STARTING = threading.Lock()


class Abandoned(Exception):
    """The campaign stopped before the run had ended."""


class Process:
    """It keeps the simulator loaded, and is replaced if a run kills it or takes too long."""

    def __init__(
        self,
        job: bytes,
        timeout: float | None,
        environment: Mapping[str, str],
        stopped: threading.Event,
    ) -> None:
        self._job, self._timeout, self._stopped = job, timeout, stopped
        self._environment = dict(environment)
        self._process: Any = None

    def __call__(self, number: int, point: Point) -> Outcome:
        if self._process is None or not self._process.is_alive():
            self._start()
        start = time.perf_counter()
        try:
            answer = self._ask((number, point), self._timeout)
        except TimeoutError:
            reason = f"timeout after {self._timeout:g} s"
        except (EOFError, OSError):
            reason = f"crash: the process died{self._ending()}"
        else:
            if isinstance(answer, Exception):
                raise answer
            return answer
        seconds = time.perf_counter() - start
        self.close()
        return Outcome({}, reason, seconds)

    def close(self) -> None:
        if self._process is not None:
            watchdog.kill_family(self._process.pid)
            self._process.join()
            self._pipe.close()
        self._process = None

    def _start(self) -> None:
        """Unlike multiprocessing's, loky's processes do not run the user's script again."""
        self.close()
        context = get_context("loky")
        with _STARTING:
            self._pipe, theirs = context.Pipe()
            arguments = theirs, os.getpid()
            process = context.Process(target=_serve, args=arguments, env=self._environment)
            with theirs:
                process.start()
        self._process = process
        try:
            trouble = self._ask(self._job, _SECONDS_TO_START)
        except (EOFError, OSError) as error:
            trouble = "it hung" if isinstance(error, TimeoutError) else f"it died{self._ending()}"
        if trouble:
            self.close()
            raise ValueError(
                f"A worker process could not load the simulator ({one_line(str(trouble))}); check "
                "that its module can be imported without starting a campaign."
            )

    def _ask(self, message: Any, timeout: float | None) -> Any:
        self._pipe.send(message)
        left, last = timeout or float("inf"), time.monotonic()
        while not self._pipe.poll(min(SECONDS_BETWEEN_LOOKS, max(left, 0))):
            if self._stopped.is_set():
                raise Abandoned
            if left <= 0:
                raise TimeoutError
            # Its children may hold the pipe open.
            if not self._process.is_alive() and not self._pipe.poll():
                raise EOFError
            left, last = left - min(time.monotonic() - last, _LONGEST_GAP), time.monotonic()
        return self._pipe.recv()

    def _ending(self) -> str:
        self._process.join(_LONGEST_GAP)
        if (code := self._process.exitcode) is None:
            return ""
        with suppress(ValueError):
            return f" with {signal.Signals(-code).name}({code})"
        return f" with EXIT({code})"


def _serve(pipe: Connection, campaign: int) -> None:
    """In the worker: load a job, then make each run that comes."""
    if hasattr(os, "setsid"):
        os.setsid()  # A group to kill, which the terminal's Ctrl-C does not reach.
    faulthandler.enable()
    words = [sys.executable, "-P", watchdog.__file__, str(os.getpid()), str(campaign)]
    _guard = subprocess.Popen(words, stdin=subprocess.DEVNULL)
    with suppress(EOFError, ConnectionError):  # The campaign has gone.
        try:
            job = cloudpickle.loads(pipe.recv())
        except (Exception, SystemExit) as error:
            return pipe.send(repr(error))
        pipe.send(None)
        while True:
            pipe.send(_answer(job, *pipe.recv()))


def _answer(job: Any, number: int, point: Point) -> Outcome | Exception:
    seed_global_generators(number)
    try:
        return job(number, point)
    except Exception as error:
        return error
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()  # This process will be killed, not asked to leave.


def seed_global_generators(number: int) -> None:
    """A module that seeds them as it is imported would give every worker the same numbers."""
    random.seed(number)
    if numpy := sys.modules.get("numpy"):
        numpy.random.seed(number)

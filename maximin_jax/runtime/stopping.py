"""Stopping a run between two chunks of work: on Ctrl-C, on SIGTERM, or at a time limit."""

import inspect
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

from maximin_jax.runtime.devices import largest_on_any_host

Result = TypeVar("Result", bound=Any)

_REASONS = (None, "time_limit", "SIGINT", "SIGTERM")


class Stopped(Exception):
    """Raised between two pieces of work when the run must end with its best so far."""


class Stopper:
    """A context in which the first signal is only noted; a second one acts as usual.

    No signal is lost: `report` puts it on the result, and hands it to the caller's own handler.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self.reason: str | None = None
        self._deadline = time.monotonic() + (time_limit or float("inf"))
        self._signal: str | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Stopper":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is not None:
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._restore()
        if failure is not None:
            self._hand_on()

    def report(self, result: Result) -> Result:
        """After the block: the result, with a `stopped_by` even for a signal that came too late."""
        if self._signal:
            result = replace(result, stopped_by=self._signal)
        if result.stopped_by in ("SIGINT", "SIGTERM"):
            logging.getLogger("maximin_jax").warning(
                "Stopped by %s: the result is the best so far.", result.stopped_by
            )
        with keep_partial_result(lambda: result, BaseException):
            self._hand_on()
        return result

    def should_stop(self) -> bool:
        here = self._signal or ("time_limit" if time.monotonic() > self._deadline else None)
        self.reason = _REASONS[int(largest_on_any_host(_REASONS.index(here)))]
        return self.reason is not None

    def pause(self) -> None:
        """Raise `Stopped` if it is time to stop."""
        if self.should_stop():
            raise Stopped

    def _note(self, number: int, _: object) -> None:
        self._signal = signal.Signals(number).name
        self._restore()

    def _hand_on(self) -> None:
        """Python's own handlers would only end the program, and throw the result away."""
        if self._signal:
            number = signal.Signals[self._signal]
            handler = signal.getsignal(number)
            if callable(handler) and handler is not signal.default_int_handler:
                handler(number, inspect.currentframe())

    def _restore(self) -> None:
        while self._previous:
            signal.signal(*self._previous.popitem())


@contextmanager
def keep_partial_result(
    best_so_far: Callable[[], Any], kind: type[BaseException] = Exception
) -> Iterator[None]:
    """Let an exception through as it was raised, with the best result as its `partial_result`."""
    try:
        yield
    except kind as error:
        # The failing test may be needed to build the result, and must not hide the first error.
        with suppress(Exception):
            error.partial_result = best_so_far()  # type: ignore[attr-defined]
        raise

"""Stopping a run between two chunks of work: on Ctrl-C, on SIGTERM, or at a time limit."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from maximin_jax.runtime.chains import largest_on_any_host

_REASONS = (None, "time_limit", "SIGINT", "SIGTERM")


class Stopped(Exception):
    """Raised between two pieces of work when the run must end with its best so far."""


class Stopper:
    """A context in which the first signal only sets `reason`; a second one acts as usual."""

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

    def __exit__(self, *_: object) -> None:
        self._restore()
        if self.reason in ("SIGINT", "SIGTERM"):
            logging.getLogger("maximin_jax").warning(
                "Stopped by %s: the result is the best so far.", self.reason
            )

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

    def _restore(self) -> None:
        while self._previous:
            signal.signal(*self._previous.popitem())


@contextmanager
def keep_partial_result(best_so_far: Callable[[], Any]) -> Iterator[None]:
    """Let an exception through as it was raised, with the best result as its `partial_result`."""
    try:
        yield
    except Exception as error:
        # The failing test may be needed to build the result, and must not hide the first error.
        with suppress(Exception):
            error.partial_result = best_so_far()  # type: ignore[attr-defined]
        raise

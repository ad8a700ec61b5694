"""One call of a user's Python simulator, and what came of it."""

import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from maximin_jax.campaign.runs import PLAIN_OUTPUT, RESERVED, Outcome, Point, one_line

# Makes the run with this number at this point. An exception is never the simulator's.
Job = Callable[[int, Point], Outcome]


@dataclass(frozen=True)
class Call:
    """The job of a function from a dict of inputs to a number or a dict of outputs."""

    simulator: Callable[[Point], Any]

    def __call__(self, number: int, point: Point) -> Outcome:
        start = time.perf_counter()
        try:
            outputs = _read(self.simulator(dict(point)), point)
        except (Exception, SystemExit) as error:
            reason = one_line(f"{type(error).__name__}: {error}".removesuffix(": "))
            return Outcome({}, reason, time.perf_counter() - start, traceback.format_exc()[-4000:])
        return Outcome.of(outputs, time.perf_counter() - start)


def _read(result: Any, point: Point) -> dict[str, float]:
    if hasattr(result, "to_dict"):
        result = result.to_dict()
    if not isinstance(result, Mapping):
        value = _number(result)
        if value != value:  # A plain NaN may stand for any outputs.
            return {}
        result = {PLAIN_OUTPUT: value}
    for name in result:
        if not isinstance(name, str) or not name.strip() or name in (*RESERVED, *point):
            raise TypeError(
                f"an output is named {name!r}; return it in a dict, under some text that is no "
                f"variable and none of {', '.join(RESERVED)}"
            )
    return {name: _number(value) for name, value in result.items()}


def _number(value: Any) -> float:
    if getattr(value, "size", None) == 1:
        value = value.item()
    if not isinstance(value, str | bytes):
        try:
            return float(value)
        except (TypeError, ValueError):
            pass
    raise TypeError(f"the simulator must return a number or a dict of numbers, not {value!r:.60}")

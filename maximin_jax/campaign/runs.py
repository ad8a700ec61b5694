"""A run and its outcome. Worker processes import this, so it loads nothing heavy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

# The columns of a table of runs that are neither variables nor outputs.
RESERVED = ("run", "status", "reason", "seconds")
# The name of a result that came without one.
PLAIN_OUTPUT = "y"

Point = dict[str, float | str]


@dataclass(frozen=True)
class Outcome:
    """What came of a run. It failed if there is a `reason`, though some outputs may have values."""

    outputs: Mapping[str, float] = field(default_factory=dict)
    reason: str = ""
    seconds: float = math.nan
    detail: str = ""  # A traceback, or the end of a command's output.

    @classmethod
    def of(cls, outputs: Mapping[str, float], seconds: float = math.nan) -> "Outcome":
        """The outcome of results in which anything but a finite number is a failure."""
        values = {k: float(v) if math.isfinite(v) else math.nan for k, v in outputs.items()}
        missing = [name for name, value in values.items() if math.isnan(value)]
        if len(missing) == len(values):
            return cls(values, NO_NUMBER, seconds)
        return cls(values, f"{NO_NUMBER} in {', '.join(missing)}" if missing else "", seconds)

    @property
    def values(self) -> dict[str, float]:
        return {name: value for name, value in self.outputs.items() if not math.isnan(value)}


NO_NUMBER = "the result is NaN"


@dataclass(frozen=True)
class Run:
    number: int
    point: tuple[float, ...]
    # "run" and "ask" chose it, to be run by the campaign or by the user. "tell" brought it along.
    origin: str
    predicted: Mapping[str, float] = field(default_factory=dict)  # Before it was run.
    outcome: Outcome | None = None

    @property
    def status(self) -> str:
        return "pending" if self.outcome is None else "failed" if self.outcome.reason else "ok"

    def is_part_of(self, later: "Run") -> bool:
        """Whether `later` still says all that this does."""
        old, new = self.outcome or Outcome(), later.outcome or Outcome()
        return (
            self.point == later.point
            and old.values.items() <= new.values.items()
            and old.reason in ("", new.reason)
            and (math.isnan(old.seconds) or old.seconds == new.seconds)
        )


def one_line(text: str) -> str:
    """Text that is fit to be a reason."""
    return " ".join(text.split())[:300]

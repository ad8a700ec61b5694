"""A run and its outcome. Worker processes and `status` import this, so it loads nothing heavy."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

# The columns of a table of runs that are neither variables nor outputs.
RESERVED = ("run", "status", "reason", "seconds")
# The name of a result that came without one.
PLAIN_OUTPUT = "y"
# How the reasons begin that only say which numbers are lacking.
NO_NUMBER, INFINITE, NO_VALUE = "the result is NaN", "the result is infinite", "no value for"

_NUMBERS = re.compile(r"[-+]?\d[\d.]*([eE][-+]?\d+)?")
# Control characters, and halves of a character, which no table could hold.
_UNWRITABLE = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")

Point = dict[str, float | str]


@dataclass(frozen=True)
class Outcome:
    """What came of a run. It failed if there is a `reason`, though some outputs may have values."""

    outputs: Mapping[str, float] = field(default_factory=dict)  # NaN where there is no value.
    reason: str = ""
    seconds: float = math.nan
    detail: str = ""  # A traceback, or the end of a command's output.
    # What made it: a command or a function. None if it was told, or stored by an early release.
    simulator: str | None = None
    # The unit that a program gave with each response, if it gave one.
    units: Mapping[str, str] = field(default_factory=dict, compare=False)
    # Of a program that ended well: the responses that it never named, and the names that it gave.
    unnamed: Sequence[str] = field(default=(), compare=False)
    named: Sequence[str] = field(default=(), compare=False)
    # The files that all runs are given, and that changed while this one was made.
    changed_files: Sequence[str] = field(default=(), compare=False)

    @classmethod
    def of(cls, outputs: Mapping[str, float], seconds: float = math.nan) -> "Outcome":
        """The outcome of results in which anything but a finite number is a failure."""
        values = {k: float(v) if math.isfinite(v) else math.nan for k, v in outputs.items()}
        lacking = [name for name, value in values.items() if math.isnan(value)]
        infinite = [name for name, value in outputs.items() if math.isinf(value)]
        reason = INFINITE if infinite else NO_NUMBER
        if len(lacking) < len(values):
            reason = f"{reason} in {', '.join(infinite or lacking)}" if lacking else ""
        return cls(values, reason, seconds)

    @property
    def values(self) -> dict[str, float]:
        return {name: value for name, value in self.outputs.items() if not math.isnan(value)}


@dataclass(frozen=True)
class Run:
    number: int
    point: tuple[float, ...]
    # "run" and "ask" chose it, to be made by the campaign or by the user. "tell" brought it along.
    # "retry" put it back in the queue.
    origin: str
    predicted: Mapping[str, float] = field(default_factory=dict)  # Only in older files.
    outcome: Outcome | None = None
    excluded: str | None = None  # Why no model may use it.

    @property
    def status(self) -> str:
        if self.excluded is not None:
            return "excluded"
        return "pending" if self.outcome is None else "failed" if self.outcome.reason else "ok"

    @property
    def reason(self) -> str:
        return self.excluded or (self.outcome.reason if self.outcome else "")

    @property
    def is_counted(self) -> bool:
        """Whether it takes up budget and its place, as all do but one that will never be made."""
        return self.excluded is None or self.outcome is not None

    @property
    def usable_values(self) -> dict[str, float]:
        """What a model may learn from it.

        A run that only failed to give some outputs is trusted with the others. If it failed for any
        other reason, its numbers may be the trouble.
        """
        if self.outcome is None or self.excluded is not None:
            return {}
        reason, values = self.outcome.reason, self.outcome.values
        lacks_some = len(values) < len(self.outcome.outputs)
        only_lacks_some = lacks_some and reason.startswith((NO_NUMBER, INFINITE, NO_VALUE))
        return values if not reason or only_lacks_some else {}

    def reworded(self, change: Callable[[str], str]) -> "Run":
        """The same run with `change` applied to the reasons for its failure and its exclusion."""

        def changed(reason: str) -> str:
            return reason and (change(reason) or "?")  # Without a reason it would have worked.

        outcome = self.outcome and replace(self.outcome, reason=changed(self.outcome.reason))
        return replace(self, outcome=outcome, excluded=self.excluded and changed(self.excluded))

    def is_part_of(self, later: "Run") -> bool:
        """Whether `later` still says all that this does."""
        if self.point != later.point or self.excluded not in (None, later.excluded):
            return False
        old, new = self.outcome, later.outcome
        return old is None or (
            new is not None
            and old.values.items() <= new.values.items()
            and old.reason == new.reason
            and (math.isnan(old.seconds) or old.seconds == new.seconds)
        )


def one_line(text: str) -> str:
    """Text that is fit to be a reason."""
    return " ".join(_UNWRITABLE.sub(" ", text).split())[:300].rstrip()


def kind_of(reason: str) -> str:
    """What reasons that differ only in their numbers have in common."""
    return _NUMBERS.sub("", reason)


def failures_by_kind(runs: Iterable[Run]) -> list[list[Run]]:
    """The failed runs in groups of like reasons, the commonest first."""
    groups: dict[str, list[Run]] = {}
    for run in runs:
        if run.status == "failed":
            groups.setdefault(kind_of(run.reason), []).append(run)
    return sorted(groups.values(), key=len, reverse=True)


def by_simulator(runs: Iterable[Run]) -> dict[str, list[int]]:
    """The numbers of the runs with results that each simulator has made."""
    numbers: dict[str, list[int]] = {}
    for run in runs:
        if run.outcome and run.outcome.simulator and run.usable_values:
            numbers.setdefault(run.outcome.simulator, []).append(run.number)
    return numbers


def output_names(runs: Iterable[Run]) -> list[str]:
    """In the order in which they appeared."""
    return list(dict.fromkeys(name for run in runs if run.outcome for name in run.outcome.outputs))


def list_runs(numbers: Sequence[int]) -> str:
    """Run numbers for a sentence, cut off after ten."""
    more = f" and {len(numbers) - 10:,} more" if len(numbers) > 10 else ""
    return f"run{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}{more}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"

"""Telling a mistake in the simulator's set-up from a simulator that often fails."""

import re
from dataclasses import dataclass, field

from maximin_jax.campaign.runs import NO_NUMBER, Outcome

# No solver fails in these words.
_MISTAKES = re.compile(
    r"\b(Name|Import|ModuleNotFound|Syntax|Indentation|Attribute|Key|Type|FileNotFound)Error\b"
    r"|command not found|no such file|can't open|permission denied|unrecogni[sz]ed|\busage:",
    re.IGNORECASE,
)
_NUMBERS = re.compile(r"[-+]?\d[\d.]*([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Tuning:
    # So many failures in a row stop a campaign if they read like a mistake.
    fewest: int = 5
    # Any other failure must go on for a share of the budget. A simulator that fails on 90% of its
    # domain does so 50 times in a row once in 200 campaigns.
    share: float = 1 / 3
    limits: tuple[int, int] = (10, 50)


TUNING = Tuning()


class SimulatorError(RuntimeError):
    """The first runs all failed in the same way."""

    def __init__(self, count: int, outcome: Outcome, option: str = "keep_going=True") -> None:
        super().__init__(count, outcome, option)
        self.count, self.outcome, self._option = count, outcome, option

    def __str__(self) -> str:
        detail = f"\n\n{self.outcome.detail.strip()}" if self.outcome.detail.strip() else ""
        return (
            f"The first {self.count} runs all failed in the same way, so there may be a typo: "
            f"{self.outcome.reason}. Mend it and run again, which repeats those runs. If the "
            f"failures are real, add {self._option}.{detail}"
        )


@dataclass
class Watch:
    """Sees the outcomes of one call of `run`, until one of them differs."""

    budget: int
    is_satisfied: bool
    failures: dict[int, Outcome] = field(default_factory=dict)

    def see(self, number: int, outcome: Outcome) -> None:
        first = next(iter(self.failures.values()), outcome)
        is_alike = without_numbers(outcome.reason) == without_numbers(first.reason)
        # A NaN is the simulator's own word for a failure.
        if not outcome.reason or outcome.reason.startswith(NO_NUMBER) or not is_alike:
            self.is_satisfied = True
        elif not self.is_satisfied:
            self.failures[number] = outcome

    def alarm(self, is_over: bool = False) -> SimulatorError | None:
        """With `is_over`, the budget is spent and nothing in the campaign has worked."""
        if self.is_satisfied or not self.failures:
            return None
        first, (least, most) = next(iter(self.failures.values())), TUNING.limits
        needed = min(max(int(TUNING.share * self.budget), least), most)
        if _MISTAKES.search(first.reason):
            needed = 1 if is_over else TUNING.fewest
        elif is_over:
            needed = TUNING.fewest
        return SimulatorError(len(self.failures), first) if len(self.failures) >= needed else None


def without_numbers(reason: str) -> str:
    """What reasons of one kind have in common."""
    return _NUMBERS.sub("", reason)

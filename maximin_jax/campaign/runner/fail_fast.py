"""Telling a mistake in the simulator's set-up from a simulator that often fails."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from maximin_jax.campaign.runs import INFINITE, NO_NUMBER, Outcome, counted, kind_of

# No solver fails in these words.
_MISTAKES = re.compile(
    r"\b(Name|Import|ModuleNotFound|Syntax|Indentation|Attribute|Key|Type|FileNotFound)Error\b"
    r"|command not found|no such file|can't open|permission denied|unrecogni[sz]ed|\busage:",
    re.IGNORECASE,
)
# So many runs stop a campaign if they gave other names than a response that no run has given,
_MISNAMED = 3
# or if their failure reads like a mistake.
_MISTAKEN = 5
# Any other failure must go on for a share of the budget, within limits. A simulator that fails on
# 90% of its domain does so 50 times in a row once in 200 campaigns.
_SHARE, _FEWEST, _MOST = 1 / 3, 10, 50


class SimulatorError(RuntimeError):
    """The runs failed in a way that points to a mistake in their set-up."""


class Suspicion(NamedTuple):
    failures: dict[int, Outcome]  # By run.
    enough: int


class FailFast:
    """Sees the outcomes of one call of `run`."""

    def __init__(self, budget: int, is_off: bool) -> None:
        self._patience = min(max(int(_SHARE * budget), _FEWEST), _MOST)
        self._known, self._is_off, self._has_worked = set[str](), is_off, False
        self._failures: dict[int, Outcome] = {}

    def know(self, outputs: Iterable[str]) -> None:
        """Note outputs that have had a value, which shows that their names are right."""
        self._known.update(outputs)

    def see(self, number: int, outcome: Outcome) -> None:
        self.know(outcome.values)
        self._has_worked |= not outcome.reason
        if outcome.reason:
            self._failures[number] = outcome

    def allows(self, under_way: int) -> bool:
        """Whether to start another run, given that those under way may confirm a suspicion."""
        return all(len(each.failures) + under_way < each.enough for each in self._suspicions())

    def suspects(self, is_over: bool = False) -> dict[int, Outcome]:
        """The failures that are reason to stop, if any. With `is_over`, no more runs will come."""
        found = (each for each in self._suspicions(is_over) if len(each.failures) >= each.enough)
        return next(found, Suspicion({}, 0)).failures

    def error(self, suspects: dict[int, Outcome]) -> SimulatorError:
        first, runs = next(iter(suspects.values())), counted(len(suspects), "run")
        if self._unknown(first):
            names = dict.fromkeys(name for each in suspects.values() for name in each.named)
            message = (
                f"{runs} ended well, but there is {first.reason}. The program gave "
                f"{', '.join(names) or 'no name with a number'}. If a name is wrong, correct it "
                "and run again, which reads the kept output and repeats nothing. If you mend the "
                "program or its input, those runs are repeated."
            )
        else:
            message = (
                f"The first {runs} all failed in the same way, so there may be a typo"
                if len(suspects) == len(self._failures)
                else f"No run has worked, and {runs} failed in a way that suggests a typo"
            ) + f": {first.reason}. Mend it and run again, which repeats those runs."
        detail = f"\n\n{first.detail.strip()}" if first.detail.strip() else ""
        return SimulatorError(f"{message} If the failures are real, add keep_going=True.{detail}")

    def _suspicions(self, is_over: bool = False) -> Iterator[Suspicion]:
        """Failures in earnest between them make no mistake less likely."""
        if self._is_off:
            return
        is_in_vain = is_over and not self._known
        failures, few = self._failures, _MISTAKEN if is_in_vain else self._patience
        unnamed = {number: each for number, each in failures.items() if self._unknown(each)}
        misnamed = {number: each for number, each in unnamed.items() if each.named}
        found = [Suspicion(misnamed, 1 if is_over else _MISNAMED), Suspicion(unnamed, few)]
        if not self._has_worked:
            typos = {n: each for n, each in failures.items() if _MISTAKES.search(each.reason)}
            found.append(Suspicion(typos, 1 if is_in_vain else _MISTAKEN))
            kinds = {kind_of(each.reason) for each in failures.values()}
            # A NaN is the simulator's own word for a failure.
            if len(kinds) == 1 and not min(kinds).startswith((NO_NUMBER, INFINITE)):
                found.append(Suspicion(failures, few))
        yield from (each for each in found if each.failures)

    def _unknown(self, outcome: Outcome) -> bool:
        return not self._known.issuperset(outcome.unnamed)

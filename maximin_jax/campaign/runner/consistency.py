"""Noticing a simulator whose outputs have changed, before the budget is spent on useless runs."""

from collections.abc import Sequence

from maximin_jax.analysis.formulas import names_beyond
from maximin_jax.analysis.goals import Goal
from maximin_jax.campaign.runs import Outcome, Run, list_runs

# An output that so many runs have all given is taken to belong to every run.
_RUNS_TO_EXPECT = 3
# An output of the goal may be lacking here and there, but not in so many working runs in a row.
_MOST_LACKING = 5

_REMEDY = (
    "The results are stored as they came. Mend the simulator and retry {runs}, or if this is "
    "intended, go on with keep_going=True."
)


class OutputWatch:
    """Sees the outcomes of one call of `run`, and raises a ValueError if that should stop.

    Args:
        earlier: The campaign's runs before the call.
        goal, variables: The campaign's goal, and the names of its variables.
        may_rename: Whether the simulator chooses the names, and not the user in a `Command`.
    """

    def __init__(
        self, earlier: Sequence[Run], goal: Goal | None, variables: Sequence[str], may_rename: bool
    ) -> None:
        self._needed = set(names_beyond(goal, variables)) if goal else set[str]()
        self._may_rename = may_rename
        self._worked = 0
        self._ever_given = set[str]()
        self._always_given = set[str]()
        self._lacking: list[int] = []
        for run in earlier:
            if run.status == "ok":
                self._add(set(run.usable_values))

    def see(self, number: int, outcome: Outcome) -> None:
        if outcome.reason:
            return
        given = set(outcome.values)
        if self._may_rename:
            self._check_for_new_names(number, given)
        self._check_the_goal(number, given)
        self._add(given)

    def _check_for_new_names(self, number: int, given: set[str]) -> None:
        gone = self._always_given - given
        new = given - self._ever_given
        is_telling = (
            self._worked >= _RUNS_TO_EXPECT or gone == self._always_given or gone & self._needed
        )
        if gone and new and is_telling:
            raise ValueError(
                f"Run {number} gave {_listed(new)}, where every run before it gave "
                f"{_listed(gone)}. {_REMEDY.format(runs=list_runs([number]))}"
            )

    def _check_the_goal(self, number: int, given: set[str]) -> None:
        # A name that no run has ever given is a mistake in the goal, which has its own error.
        lacking = (self._needed & self._ever_given) - given
        self._lacking = [*self._lacking, number] if lacking else []
        if len(self._lacking) >= _MOST_LACKING:
            raise ValueError(
                f"The last {_MOST_LACKING} runs that worked did not give {_listed(lacking)}, which "
                f"the goal names. {_REMEDY.format(runs=list_runs(self._lacking))}"
            )

    def _add(self, given: set[str]) -> None:
        self._always_given = self._always_given & given if self._worked else set(given)
        self._ever_given |= given
        self._worked += 1


def _listed(names: set[str]) -> str:
    return ", ".join(sorted(names)[:10])

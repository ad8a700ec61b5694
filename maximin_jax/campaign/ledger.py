"""All the runs of a campaign at one moment, as arrays and as a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from maximin_jax.campaign.runs import Outcome, Point, Run, output_names
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.naming import as_given
from maximin_jax.domains.variables import Levels
from maximin_jax.kriging.limits import MOST_SURROGATE_RUNS

MOST_RUNS = MOST_SURROGATE_RUNS


@dataclass(frozen=True, eq=False)
class Ledger:
    domain: Domain
    runs: list[Run]
    changes: Sequence[int] = ()  # The runs after which the domain was changed.

    def __len__(self) -> int:
        return len(self.runs)

    @cached_property
    def points(self) -> np.ndarray:
        return np.array([run.point for run in self.runs], float).reshape(-1, len(self.domain.names))

    @cached_property
    def taken(self) -> np.ndarray:
        """The points of the runs that count in the budget."""
        return self.points[[run.is_counted for run in self.runs]]

    @cached_property
    def outputs(self) -> list[str]:
        return output_names(self.runs)

    @cached_property
    def values(self) -> pd.DataFrame:
        """The outputs that a model may use, with NaN for any other."""
        return pd.DataFrame([run.usable_values for run in self.runs], None, self.outputs, float)

    @cached_property
    def measured(self) -> list[str]:
        """The outputs of which some run has a value."""
        names = {name for run in self.runs if run.outcome for name in run.outcome.values}
        return [name for name in self.outputs if name in names]

    def has(self, *statuses: str) -> np.ndarray:
        return np.array([run.status in statuses for run in self.runs], bool)

    def results(self, fewest: int = 2) -> tuple[np.ndarray, pd.DataFrame]:
        """The outputs that have a value at `fewest` places, with their points, by run."""
        seen = self.values.notna()
        places = {name: len(np.unique(self.points[seen[name]], axis=0)) for name in seen}
        names = [name for name, count in places.items() if count >= fewest]
        rows = seen[names].any(axis=1).to_numpy()
        return self.points[rows], self.values.loc[rows, names].set_axis(np.flatnonzero(rows) + 1)

    def inputs(self, runs: list[Run]) -> pd.DataFrame:
        """The column `run`, then the variables."""
        rows = [{"run": run.number, **named_point(self.domain, run)} for run in runs]
        return pd.DataFrame(rows, columns=["run", *self.domain.names])

    def frame(self) -> pd.DataFrame:
        outcomes = [run.outcome or Outcome() for run in self.runs]
        outputs = pd.DataFrame([each.outputs for each in outcomes], None, self.outputs, float)
        notes = {
            "status": [run.status for run in self.runs],
            "reason": [run.reason for run in self.runs],
            "seconds": np.array([each.seconds for each in outcomes], float),
        }
        return pd.concat([self.inputs(self.runs), outputs, pd.DataFrame(notes)], axis=1)


def named_point(domain: Domain, run: Run) -> Point:
    """A run's inputs by name. A variable that only takes whole numbers gets an int."""
    point: Point = {}
    for name, variable, value in zip(domain.names, domain.variables, run.point, strict=True):
        are_whole = isinstance(variable, Levels) and all(map(float.is_integer, variable.values))
        is_whole = are_whole and value.is_integer() and abs(value) < 2**53
        point[name] = int(value) if is_whole else as_given(variable, value)
    return point


def check_size(count: int) -> None:
    if count > MOST_RUNS:
        raise ValueError(
            f"A campaign holds at most {MOST_RUNS:,} runs, and this would make {count:,}; "
            "ask for fewer, or start another campaign."
        )

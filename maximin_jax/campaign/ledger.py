"""All the runs of a campaign at one moment, as arrays and as a table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from maximin_jax.campaign.runs import Outcome, Point, Run
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.naming import as_given
from maximin_jax.domains.variables import Levels
from maximin_jax.kriging.limits import MOST_SURROGATE_RUNS

MOST_RUNS = MOST_SURROGATE_RUNS


@dataclass(frozen=True)
class Window:
    # The error is that of the latest runs: this share of those that worked, and at least so many.
    share: float = 0.2
    fewest: int = 10


WINDOW = Window()


@dataclass(frozen=True, eq=False)
class Ledger:
    domain: Domain
    runs: list[Run]

    def __len__(self) -> int:
        return len(self.runs)

    @cached_property
    def points(self) -> np.ndarray:
        return np.array([run.point for run in self.runs], float).reshape(-1, len(self.domain.names))

    @cached_property
    def outcomes(self) -> list[Outcome]:
        return [run.outcome or Outcome() for run in self.runs]

    @cached_property
    def outputs(self) -> list[str]:
        """The names of the outputs, in the order in which they appeared."""
        return list(dict.fromkeys(name for each in self.outcomes for name in each.outputs))

    @cached_property
    def values(self) -> pd.DataFrame:
        return pd.DataFrame([each.outputs for each in self.outcomes], None, self.outputs, float)

    @cached_property
    def predicted(self) -> pd.DataFrame:
        return pd.DataFrame([run.predicted for run in self.runs], None, self.outputs, float)

    def has(self, *statuses: str) -> np.ndarray:
        return np.array([run.status in statuses for run in self.runs], bool)

    def results(self, fewest: int = 2) -> tuple[np.ndarray, pd.DataFrame]:
        """The points that have a value, and the outputs that have one at `fewest` places."""
        seen = self.values.notna()
        places = {name: len(np.unique(self.points[seen[name]], axis=0)) for name in seen}
        names = [name for name, count in places.items() if count >= fewest]
        rows = seen[names].any(axis=1).to_numpy()
        return self.points[rows], self.values.loc[rows, names].reset_index(drop=True)

    def errors(self, upto: int | None = None) -> dict[str, float]:
        """Each output's RMSE over its std, on the latest runs that were predicted beforehand.

        An output with too few such runs has NaN.
        """
        found = {}
        for name in self.outputs:
            values, predicted = (
                part[name].to_numpy()[:upto] for part in (self.values, self.predicted)
            )
            misses, seen = (
                (predicted - values)[~np.isnan(predicted - values)],
                values[~np.isnan(values)],
            )
            count = max(WINDOW.fewest, int(WINDOW.share * len(seen)))
            if len(misses) >= WINDOW.fewest:
                error = np.hypot.reduce(misses[-count:]) / np.sqrt(len(misses[-count:]))
                found[name] = float(error / seen.std()) if np.ptp(seen) else 0.0
            elif len(seen):
                found[name] = np.nan
        return found

    @property
    def error(self) -> float:
        """The worst of the outputs' errors."""
        return float(np.max(list(self.errors().values()) or [np.nan]))

    def describe(self) -> str:
        failed, pending = self.has("failed").sum(), self.has("pending").sum()
        parts = [f"{len(self) - pending:,} runs", f"{failed:,} failed"]
        parts += [f"{pending:,} pending"] if pending else []
        parts += [] if np.isnan(self.error) else [f"error {100 * self.error:.3g}% of the spread"]
        return ", ".join(parts)

    def inputs(self, runs: list[Run]) -> pd.DataFrame:
        """The column `run`, then the variables."""
        rows = [{"run": run.number, **named_point(self.domain, run)} for run in runs]
        return pd.DataFrame(rows, columns=["run", *self.domain.names])

    def frame(self) -> pd.DataFrame:
        notes = {
            "status": [run.status for run in self.runs],
            "reason": [each.reason for each in self.outcomes],
            "seconds": np.array([each.seconds for each in self.outcomes], float),
        }
        return pd.concat([self.inputs(self.runs), self.values, pd.DataFrame(notes)], axis=1)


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

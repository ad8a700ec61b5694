"""What a table of results changes in a campaign. Nothing is stored here."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from maximin_jax.campaign.ledger import Ledger, check_size
from maximin_jax.campaign.runs import Run
from maximin_jax.campaign.telling import implied, matching, merging, rounding
from maximin_jax.campaign.telling.rows import Row
from maximin_jax.kriging.data import list_rows

_FOREIGN = (
    "The run numbers in {} are not this campaign's, so those rows were stored by their inputs, as "
    "runs made elsewhere."
)
_BLANK = (
    "The empty cells in {} left the stored values as they were. To remove a value, also give its "
    "row the status failed."
)
_AS_ASKED = "An input is not a number in {}, so it stays as it was asked."
_EXCLUDED = "The results in {} are stored, but their runs are excluded; include them to use them."


class Changes:
    """The `runs` that a table's rows add or change, and `notes` to warn of."""

    def __init__(
        self, ledger: Ledger, rows: list[Row], overwrite: bool, as_made: bool, repeats: bool
    ) -> None:
        self._ledger, self._overwrite, self._as_made = ledger, overwrite, as_made
        self._repeats = repeats
        self._runs = {run.number: run for run in ledger.runs}
        self._rows_of: dict[int, list[Row]] = defaultdict(list)
        self._noted: dict[str, list[int]] = defaultdict(list)
        self._has_column = np.any([~np.isnan(row.point) for row in rows], axis=0)
        own = rows if as_made else matching.without_foreign_numbers(ledger, rows)
        self._check_outputs(own)
        placed = list(map(self._placed, own))
        numbers = self._numbers(placed)
        has_chosen = any(run.origin != "tell" for run in ledger.runs)
        for given, row in zip(rows, placed, strict=True):
            if row.position not in numbers and row.number != given.number and has_chosen:
                self._noted[_FOREIGN].append(row.position)
            self._tell(row, numbers.get(row.position))
        check_size(len(self._runs))

    @property
    def runs(self) -> list[Run]:
        return [self._runs[number] for number in sorted(self._rows_of)]

    @property
    def notes(self) -> list[str]:
        return [text.format(list_rows(np.array(rows))) for text, rows in self._noted.items()]

    def _check_outputs(self, rows: list[Row]) -> None:
        """A misspelled output would split the results in two."""
        known = self._ledger.outputs if self._ledger.measured else []
        finished = {run.number for run in self._ledger.runs if run.outcome}
        for row in rows:
            is_apart = row.outcome and known and not set(known) & set(row.outcome.outputs)
            if is_apart and row.outcome and row.outcome.values and row.number not in finished:
                raise row.refusal(
                    f"has the outputs {list(row.outcome.values)}, and the campaign {known}; rename "
                    "them, or add an empty column for one of the campaign's"
                )

    def _placed(self, row: Row) -> Row:
        """The row, with all the inputs at which its run was made."""
        domain = self._ledger.domain
        for column in np.flatnonzero(domain.space.chart.logarithmic & (row.point <= 0)):
            raise row.refusal(
                f"has {domain.names[column]} = {row.point[column]:g}, and a Log variable must be "
                "above 0; correct the row or leave it out, or keep that variable off a log scale"
            )
        if row.number is None:
            point = implied.filled_in(domain, row.point)
            for column in np.flatnonzero(~np.isfinite(point)):
                raise row.refusal(
                    f"has neither a run nor a value of {domain.names[column]!r}; give one of them"
                )
            return row._replace(point=domain.read("results", [point])[0])
        if (run := self._runs.get(row.number)) is None:
            raise row.refusal(
                f"names run {row.number}, which this campaign never gave out; correct it, or leave "
                "out the column run for runs made elsewhere"
            )
        asked = np.array(run.point)
        if self._as_made:
            if np.isinf(row.point).any():
                raise row.refusal("has an infinite input; correct it")
            if np.any(np.isnan(row.point) & self._has_column):
                self._noted[_AS_ASKED].append(row.position)
            differs = ~np.isnan(row.point) & ~np.isclose(row.point, asked, merging.SAME_NUMBER, 0)
            return row._replace(
                point=domain.read("results", [np.where(differs, row.point, asked)])[0]
            )
        if not (agrees := rounding.agreement(domain, row.point, run.point)).all():
            raise row.refusal(
                f"{self._difference(run, row, agrees)}. If that run was made so, store it with "
                "as_made=True; if the table is another campaign's, leave out the column run"
            )
        may_move = run.outcome is None or self._overwrite or self._repeats
        made = rounding.as_made(domain, row.point, asked) if may_move else asked
        return row._replace(point=domain.read("results", [made])[0])

    def _numbers(self, rows: list[Row]) -> dict[int, int]:
        """The run of each row, by position. A row that gets none is a new run."""
        named = {row.position: row.number for row in rows if row.number and not self._repeats}
        finished_at: dict[tuple[float, ...], list[Run]] = defaultdict(list)
        for run in self._ledger.runs:
            finished_at[run.point] += [run] if run.outcome else []

        def choices(row: Row) -> list[Run]:
            if row.number is None:
                return matching.runs_near(self._ledger, row)
            own, point = self._runs[row.number], tuple(row.point.tolist())
            return [own] * (own.outcome is None or own.point == point) + finished_at[point]

        others = [row for row in rows if row.position not in named]
        options = {row.position: choices(row) for row in others}
        return named | matching.assign(others, options, set(named.values()), self._repeats)

    def _tell(self, row: Row, number: int | None) -> None:
        point = tuple(row.point.tolist())
        run = self._runs[number] if number else Run(len(self._runs) + 1, point, "tell")
        earlier = self._rows_of[run.number]
        if row.number is None and run.outcome is None:
            made = rounding.as_made(self._ledger.domain, row.point, np.array(run.point))
            run = replace(run, point=tuple(made.tolist()))
        if row.number is not None and run.point != point:
            if earlier or (run.outcome and not self._overwrite):
                raise row.refusal(
                    f"{self._difference(run, row, row.point == run.point)} and a result; store "
                    "another run with repeats=True, or correct the inputs with replace=True"
                )
            run = replace(run, point=point, predicted={})  # That was for the asked inputs.
        for other in earlier:
            if conflict := merging.conflict(other.outcome, row):
                raise row.refusal(
                    f"conflicts with run {run.number} as an earlier row tells it: {conflict}; "
                    "correct one of them, or store both with repeats=True"
                )
        if not self._overwrite and (conflict := merging.conflict(run.outcome, row)):
            raise row.refusal(
                f"conflicts with run {run.number}: {conflict}; store another measurement with "
                "repeats=True, or a correction with replace=True, which keeps the old result in "
                "the campaign's history"
            )
        outcome = merging.merged(run.outcome, row, self._ledger.outputs, self._overwrite)
        if self._overwrite and outcome and row.outcome:
            blanks = row.outcome.outputs.keys() - row.outcome.values.keys()
            if blanks & outcome.values.keys():
                self._noted[_BLANK].append(row.position)
        if run.excluded and not row.excluded and not merging.adds_nothing(run.outcome, row):
            self._noted[_EXCLUDED].append(row.position)
        may_exclude = run.outcome is None or self._overwrite
        excluded = row.excluded if row.excluded and may_exclude else run.excluded
        self._runs[run.number] = replace(run, outcome=outcome, excluded=excluded)
        earlier.append(row)

    def _difference(self, run: Run, row: Row, agrees: np.ndarray) -> str:
        domain, column = self._ledger.domain, int(agrees.argmin())
        name = domain.names[column]
        known = dict(enumerate(domain.categories.get(name, ())))
        told, own = (
            repr(known[int(value)]) if value in known else f"{value:.10g}"
            for value in (row.point[column], run.point[column])
        )
        return f"has {name} = {told}, and run {run.number} has {own}"

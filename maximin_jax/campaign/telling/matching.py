"""Which run each row of a table belongs to."""

from collections.abc import Callable

import numpy as np

from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.runs import Run
from maximin_jax.campaign.telling import merging, rounding
from maximin_jax.campaign.telling.rows import Row

# Which run a row takes if several are at its inputs, from the best reason to the worst.
_PREFERENCES: tuple[Callable[[Run, Row], bool], ...] = (
    lambda run, row: _values(run) == _values(row) and merging.adds_nothing(run.outcome, row),
    lambda run, row: merging.adds_nothing(run.outcome, row),
    lambda run, row: run.outcome is None,
    lambda run, row: not merging.conflict(run.outcome, row),
)


def without_foreign_numbers(ledger: Ledger, rows: list[Row]) -> list[Row]:
    """The rows, less any `run` that was another campaign's. Their inputs then say what they are.

    Such a table has runs past this campaign's last, and none that this campaign chose. If it was
    told before, its rows are here under other numbers.
    """
    whole = [row for row in rows if row.number is not None and np.isfinite(row.point).all()]
    runs = {run.number: run for run in ledger.runs}
    told = {run.point for run in ledger.runs if run.origin == "tell"}

    def its_run(row: Row) -> Run | None:
        """The run that the row names, if their inputs agree."""
        run = runs.get(row.number or 0)
        return (
            run if run and rounding.agreement(ledger.domain, row.point, run.point).all() else None
        )

    agreeing = {row.position: run for row in whole if (run := its_run(row))}
    is_foreign = any(row.number not in runs for row in whole) and all(
        run.origin == "tell" for run in agreeing.values()
    )

    def has_lost_its_number(row: Row) -> bool:
        run, point = agreeing.get(row.position), tuple(row.point.tolist())
        if run is None:
            return is_foreign or point in told
        return run.origin == "tell" and run.point != point and point in told

    lost = {row.position for row in whole if has_lost_its_number(row)}
    return [row._replace(number=None) if row.position in lost else row for row in rows]


def runs_near(ledger: Ledger, row: Row) -> list[Run]:
    """The runs that a row without a number could stand for."""
    is_chosen = np.array([run.origin != "tell" for run in ledger.runs], bool)
    could_be = rounding.stands_for(ledger.domain, row.point, ledger.points, is_chosen)
    return [ledger.runs[at] for at in np.flatnonzero(could_be)]


def assign(
    rows: list[Row], choices: dict[int, list[Run]], taken: set[int], repeats: bool
) -> dict[int, int]:
    """For as many rows as can have one, by position, a run of its `choices` that no other has.

    With `repeats`, a row never takes a run that it contradicts.
    """
    found: dict[int, int] = {}
    for is_suited in (*_PREFERENCES, lambda run, row: not repeats):
        for row in (row for row in rows if row.position not in found):
            free = (run for run in choices[row.position] if run.number not in taken)
            if run := next((run for run in free if is_suited(run, row)), None):
                found[row.position] = run.number
                taken = taken | {run.number}
    return found


def _values(holder: Run | Row) -> dict[str, float] | None:
    return holder.outcome.values if holder.outcome else None

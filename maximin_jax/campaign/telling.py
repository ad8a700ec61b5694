"""Results from elsewhere: reading the user's table, and matching its rows to the runs."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from maximin_jax.campaign.ledger import Ledger, check_size
from maximin_jax.campaign.runs import RESERVED, Outcome, Run, one_line
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.naming import positions
from maximin_jax.domains.points import as_table, column_names
from maximin_jax.io.cells import answer, fold, is_gap, readings
from maximin_jax.kriging.data import list_rows

# Of a variable's range. A row that names its run may be off by this, or by its last digit. A row
# that names none stands for a chosen run only within both its last digit and the second share.
_NEAR, _SAME = 0.01, 0.0005
# A spreadsheet keeps 15 digits of a result.
_SAME_RESULT = 1e-13


class Row(NamedTuple):
    position: int
    number: int | None
    point: np.ndarray  # NaN where the table has no value.
    outcome: Outcome

    def refusal(self, complaint: str) -> ValueError:
        place = list_rows(np.array([self.position]))
        return ValueError(f"Nothing was stored: {place} {complaint}.")


def read_rows(results: Any, domain: Domain) -> list[Row]:
    """The finished runs in a table."""
    frame = as_table("results", results)
    if not column_names(frame) or not frame.columns.is_unique:
        raise ValueError(
            "results must be a data frame or a dict with differently named columns: run or the "
            "variables, and the outputs."
        )
    check_size(len(frame))
    blank = pd.Series(np.nan, frame.index)
    numbers, seconds = (_numbers(frame.get(name, blank)) for name in ("run", "seconds"))
    points = np.column_stack(
        [_inputs(frame.get(name, blank), name, domain) for name in domain.names]
    )
    outputs = {name: _numbers(frame[name]) for name in _output_names(frame, domain)}
    statuses, reasons = (
        frame.get(name, blank).astype(object).fillna("").tolist() for name in ("status", "reason")
    )
    rows = []
    for at, (number, status, reason) in enumerate(zip(numbers, statuses, reasons, strict=True)):
        outcome = Outcome.of({name: column[at] for name, column in outputs.items()}, seconds[at])
        if fold(status) == "pending" and not outcome.values:
            continue
        if answer(status) is False and not outcome.reason:
            outcome = Outcome({}, "told as failed", outcome.seconds)
        if outcome.reason and str(reason).strip():
            outcome = replace(outcome, reason=one_line(str(reason)))
        rows.append(Row(at, int(number) if np.isfinite(number) else None, points[at], outcome))
        if np.isfinite(number) and not number.is_integer():
            raise rows[-1].refusal(f"names run {number}; give the whole number that ask gave")
    return rows


def match(ledger: Ledger, rows: list[Row], overwrite: bool) -> tuple[list[Run], dict[int, Outcome]]:
    """The runs that are new, and the outcomes to store by run. Nothing is changed here."""
    runs, new = {run.number: run for run in ledger.runs}, []
    _check_outputs(ledger, rows)
    numbers = _find_unnumbered(ledger, [row for row in rows if row.number is None])
    outcomes: dict[int, Outcome] = {}
    for row in rows:
        if (number := numbers.get(row.position, row.number)) is None:
            number = len(runs) + 1
            runs[number] = Run(number, tuple(row.point.tolist()), "tell")
            new.append(runs[number])
        elif row.number is not None:
            _check_inputs(ledger, row)
        stored = None if overwrite else runs[number].outcome
        if (outcome := _merged(outcomes.get(number, stored), row, number)) is not stored:
            outcomes[number] = outcome
    check_size(len(runs))
    return new, outcomes


def _output_names(frame: pd.DataFrame, domain: Domain) -> list[str]:
    names = [name for name in frame if name not in (*RESERVED, *domain.names)]
    if texts := [name for name in names if _is_text(frame[name])]:
        warnings.warn(f"Left out, because they hold text: {', '.join(texts)}.", stacklevel=4)
    if len(texts) == len(names) and "status" not in frame:
        raise ValueError("results has no column of outputs; add one, with NaN for a failed run.")
    return [name for name in names if name not in texts]


def _is_text(column: pd.Series) -> bool:
    if column.dtype.kind in "biuf":
        return False
    cells = [cell for cell in column.dropna() if not is_gap(cell)]
    return bool(cells) and not any(map(readings, cells))


def _inputs(column: pd.Series, name: str, domain: Domain) -> np.ndarray:
    if name in domain.categories:
        return positions(name, column, domain.categories[name], in_frame=True)
    return _numbers(column)


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    values = np.full(len(column), np.nan)
    for at, cell in enumerate(column):
        try:
            values[at] = np.nan if cell is None or cell is pd.NA or is_gap(cell) else float(cell)
        except (TypeError, ValueError):
            raise ValueError(
                f"Column {column.name!r} holds {cell!r:.40} in {list_rows(np.array([at]))}; give a "
                "number, or NaN for a failed run."
            ) from None
    return values


def _check_outputs(ledger: Ledger, rows: list[Row]) -> None:
    """A misspelled output would split the results in two."""
    known = [name for name, column in ledger.values.items() if column.notna().any()]
    finished = {run.number for run in ledger.runs if run.outcome}
    for row in rows:
        told = row.outcome.values
        if (
            known
            and told
            and not set(known) & set(row.outcome.outputs)
            and row.number not in finished
        ):
            raise row.refusal(
                f"has the outputs {list(told)}, and the campaign {known}; rename them"
            )


def _check_inputs(ledger: Ledger, row: Row) -> None:
    assert row.number is not None
    if not 1 <= row.number <= len(ledger):
        raise row.refusal(
            f"names run {row.number}, which this campaign never gave out; correct it, or leave "
            "out the column run for runs made elsewhere"
        )
    asked, domain = ledger.points[row.number - 1], ledger.domain
    allowed = np.maximum(_last_digits(row.point), _NEAR * _ranges(domain, asked))
    allowed[[name in domain.categories for name in domain.names]] = 0
    for column in np.flatnonzero(_gaps(domain, row.point, asked) > allowed).tolist():
        told, own = (_spelled(domain, column, each[column]) for each in (row.point, asked))
        raise row.refusal(
            f"has {domain.names[column]} = {told}, and run {row.number} has "
            f"{own}; check the campaign, or empty its run if it was made there"
        )


def _spelled(domain: Domain, column: int, value: float) -> str:
    known = dict(enumerate(domain.categories.get(domain.names[column], ())))
    return repr(known[int(value)]) if value in known else f"{value:g}"


def _gaps(domain: Domain, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """In the user's units, and the short way round a period."""
    gaps, periods = np.abs(left - right), np.ptp(domain.bounds, axis=1)
    for column in domain.space.chart.metric.periodic:
        turned = gaps[..., column] % periods[column]
        gaps[..., column] = np.minimum(turned, periods[column] - turned)
    return gaps


def _find_unnumbered(ledger: Ledger, rows: list[Row]) -> dict[int, int]:
    """The run that each row stands for, by position. Repeats at one point are runs of their own."""
    if not rows:
        return {}
    for row in rows:
        if missing := [
            n for n, x in zip(ledger.domain.names, row.point, strict=True) if not np.isfinite(x)
        ]:
            raise row.refusal(f"has neither a run nor a value of {missing[0]!r}; give one of them")
    ledger.domain.read("results", [row.point for row in rows])
    is_chosen = np.array([run.origin != "tell" for run in ledger.runs], bool)[:, None]
    near = {}
    for row in rows:
        rounding = (
            np.minimum(_last_digits(row.point) / 2, _SAME * _ranges(ledger.domain, row.point))
            * is_chosen
        )
        gaps = _gaps(ledger.domain, ledger.points, row.point) - rounding - 1e-14 * np.abs(row.point)
        near[row.position] = [ledger.runs[at] for at in np.flatnonzero((gaps <= 0).all(axis=1))]
    found: dict[int, int] = {}
    # First the rows that were told before, then those that are awaited, then any conflicts.
    for rank in range(3):
        used = set(found.values())
        for row in (row for row in rows if row.position not in found):
            for run in near[row.position]:
                own = 1 if run.outcome is None else 2 * bool(_conflict(run.outcome, row.outcome))
                if own == rank and run.number not in used:
                    found[row.position] = run.number
                    used.add(run.number)
                    break
    return found


def _merged(stored: Outcome | None, row: Row, number: int) -> Outcome:
    """The stored outcome itself if the row adds nothing to it."""
    told = row.outcome
    if stored is None:
        return told
    if conflict := _conflict(stored, told):
        raise row.refusal(
            f"conflicts with run {number}: {conflict}; correct it, or overwrite the stored result "
            "with replace=True"
        )
    more = {name: value for name, value in told.values.items() if name not in stored.outputs}
    return replace(stored, outputs={**stored.outputs, **more}) if more else stored


def _conflict(stored: Outcome, told: Outcome) -> str | None:
    if not stored.values and told.values:
        return f"that failed ({stored.reason}), and the row has a result"
    if not told.outputs and not stored.reason:
        return "that worked, and the row says that it failed"
    for name in told.outputs.keys() & stored.outputs.keys():
        old, new = stored.outputs[name], told.outputs[name]
        if not np.isclose(old, new, _SAME_RESULT, 0, equal_nan=True):
            return f"its {name} is {old!r}, and the row has {new!r}"
    return None


def _ranges(domain: Domain, point: np.ndarray) -> np.ndarray:
    """Each variable's range as it seems at a point, which on a log scale grows with the value."""
    chart = domain.space.chart
    return chart.slope * chart.extent * np.where(chart.logarithmic, np.log(10) * point, 1)


def _last_digits(values: Sequence[float] | np.ndarray) -> np.ndarray:
    """The size of a unit in the last digit of each number, as it would be typed."""
    exponents = [Decimal(repr(float(x))).normalize().as_tuple().exponent for x in values]
    return np.array([10.0**each if isinstance(each, int) else 0 for each in exponents])

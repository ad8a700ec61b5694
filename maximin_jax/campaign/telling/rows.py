"""Reading a user's table of results."""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from maximin_jax.campaign.ledger import check_size
from maximin_jax.campaign.runs import NO_NUMBER, RESERVED, Outcome, one_line
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.naming import positions
from maximin_jax.domains.points import column_names
from maximin_jax.io.cells import answer, fold, is_absent, is_gap, non_finite, readings
from maximin_jax.io.statuses import says_it_failed, says_it_worked
from maximin_jax.kriging.data import list_rows

_TOLD_AS_FAILED = "told as failed"
# How the reasons begin that a failed row gets if it has none.
MADE_UP = _TOLD_AS_FAILED, NO_NUMBER
_STATUSES = ("ok", "failed", "pending", "excluded")


class Row(NamedTuple):
    position: int
    number: int | None
    point: np.ndarray  # NaN where the table has no value.
    outcome: Outcome | None  # As it would stand by itself. An excluded run may have none.
    worked: bool | None  # What its status or its cells say, if anything.
    excluded: str | None

    def refusal(self, complaint: str) -> ValueError:
        place = list_rows(np.array([self.position]))
        return ValueError(f"Nothing was stored: {place} {complaint}.")


def read_rows(frame: Any, domain: Domain) -> list[Row]:
    """The rows of a table, apart from those that are pending."""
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
    names = _output_names(frame, domain)
    outputs = {name: _numbers(frame[name]) for name in names}
    words = {name: frame[name].tolist() for name in names if frame[name].dtype.kind not in "biuf"}
    statuses, reasons = (
        frame.get(name, blank).astype(object).fillna("").tolist() for name in ("status", "reason")
    )
    rows = []
    for at, number in enumerate(numbers):
        values = {name: column[at] for name, column in outputs.items()}
        cells = {name: column[at] for name, column in words.items()}
        status, reason = fold(statuses[at]), one_line(str(reasons[at]))
        excluded = (reason or "excluded") if status == "excluded" else None
        verdict = _verdict(statuses[at])
        outcome, worked = _outcome(values, cells, verdict, "" if excluded else reason)
        is_made = bool(outcome.values) or status not in ("pending", "excluded")
        made = replace(outcome, seconds=seconds[at]) if is_made else None
        named = int(number) if np.isfinite(number) else None
        row = Row(at, named, points[at], made, worked, excluded)
        if np.isfinite(number) and not number.is_integer():
            raise row.refusal(f"names run {number}; give the whole number that ask gave")
        is_unclear = verdict is None and not is_absent(status) and status not in _STATUSES
        if is_unclear and outcome.values:
            raise row.refusal(
                f"has the status {statuses[at]!r:.40}, which does not say if its numbers are "
                f"sound; write one of {', '.join(_STATUSES)}, or leave that column out"
            )
        rows += [row] if is_made or excluded else []
    return rows


def _verdict(status: Any) -> bool | None:
    """Whether the run worked, if the status says."""
    if says_it_failed(status):
        return False
    return True if says_it_worked(status) else answer(fold(status))


def _outcome(
    values: dict[str, float], cells: dict[str, Any], worked: bool | None, reason: str
) -> tuple[Outcome, bool | None]:
    """A blank only says that an output was not measured, unless the whole row is blank."""
    outcome = Outcome.of(values)
    spoiled = [
        fold(cell)
        for cell in cells.values()
        if isinstance(cell, str) and is_gap(cell) and not is_absent(cell)
    ]
    if spoiled or any(map(math.isinf, values.values())):
        worked = False
    if worked is None and outcome.reason and reason:
        worked = False
    if worked is not False:
        return (replace(outcome, reason="") if worked or outcome.values else outcome), worked
    # A reason that only lists blanks gives way when they are filled in, and this one must not.
    is_only_blank = outcome.reason in ("", NO_NUMBER) and not any("nan" in each for each in spoiled)
    # If no cell explains a failure, then the numbers beside its blanks are only left over.
    is_only_blank |= not spoiled and outcome.reason.startswith(NO_NUMBER)
    reason = reason or (_TOLD_AS_FAILED if is_only_blank else outcome.reason)
    return replace(outcome, reason=reason), False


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
            values[at] = non_finite(cell) if is_gap(cell) else float(cell)
        except (TypeError, ValueError):
            raise ValueError(
                f"Column {column.name!r} holds {cell!r:.40} in {list_rows(np.array([at]))}; give a "
                "number, or NaN for a failed run."
            ) from None
    return values

"""Reading a user's table of results."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from maximin_jax.campaign.ledger import check_size
from maximin_jax.campaign.runs import RESERVED, Outcome, one_line
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.naming import positions
from maximin_jax.domains.points import as_table, column_names
from maximin_jax.io.cells import answer, fold, is_gap, readings
from maximin_jax.kriging.data import list_rows


class Row(NamedTuple):
    position: int
    number: int | None
    point: np.ndarray  # NaN where the table has no value.
    outcome: Outcome
    worked: bool | None  # What its status says, if anything.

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
        named = int(number) if np.isfinite(number) else None
        rows.append(Row(at, named, points[at], outcome, answer(status)))
        if np.isfinite(number) and not number.is_integer():
            raise rows[-1].refusal(f"names run {number}; give the whole number that ask gave")
    return rows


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

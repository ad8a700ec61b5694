"""Results from elsewhere: which run each row belongs to, and what it changes there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maximin_jax.campaign import rounding
from maximin_jax.campaign.ledger import Ledger, check_size
from maximin_jax.campaign.rows import Row
from maximin_jax.campaign.runs import NO_NUMBER, Outcome, Run
from maximin_jax.domains.domain import Domain
from maximin_jax.kriging.data import list_rows

# A spreadsheet keeps 15 digits of a number.
_SAME_NUMBER = 1e-13


class Changes(NamedTuple):
    """What a table asks for: runs that are new, runs as they now stand, and warnings."""

    added: list[Run]
    revised: list[Run]
    notes: list[str]


def match(ledger: Ledger, rows: list[Row], overwrite: bool, as_made: bool) -> Changes:
    """Find each row's run and merge it in. Nothing is stored here."""
    _check_outputs(ledger, rows)
    numbers = _find_unnumbered(ledger, [row for row in rows if row.number is None])
    runs, added = {run.number: run for run in ledger.runs}, []
    earlier_rows: dict[int, list[Row]] = {}
    coarse, blank, as_asked = [], [], []
    has_column = np.any([~np.isnan(row.point) for row in rows], axis=0)
    for row in rows:
        if (number := numbers.get(row.position, row.number)) is None:
            number = len(runs) + 1
            runs[number] = Run(number, tuple(row.point.tolist()), "tell")
            added.append(runs[number])
        elif row.number is not None:
            _check_number(ledger, row)
            if as_made:
                may_move = number not in earlier_rows and (overwrite or not runs[number].outcome)
                runs[number] = _moved(ledger.domain, runs[number], row, may_move)
                if np.any(np.isnan(row.point) & has_column):
                    as_asked.append(row.position)
            elif _is_coarse(ledger.domain, runs[number], row):
                coarse.append(row.position)
        for other in earlier_rows.setdefault(number, []):
            if conflict := _conflict(other.outcome, row.outcome):
                raise row.refusal(
                    f"conflicts with run {number} as an earlier row tells it: {conflict}; correct "
                    "one of them"
                )
        earlier_rows[number].append(row)
        if (stored := runs[number].outcome) is None:
            outcome = row.outcome
        elif overwrite:
            outcome = _overwritten(stored, row, ledger.outputs)
            if outcome.values.keys() & (row.outcome.outputs.keys() - row.outcome.values.keys()):
                blank.append(row.position)
        else:
            outcome = _extended(stored, row, number)
        runs[number] = replace(runs[number], outcome=outcome)
    check_size(len(runs))
    revised = [runs[number] for number in earlier_rows]
    return Changes(added, revised, _notes(coarse, blank, as_asked))


def _notes(coarse: list[int], blank: list[int], as_asked: list[int]) -> list[str]:
    templates = {
        "The inputs in {} are rounded by over 1% of their range, and the results were stored at "
        "the asked inputs. If the runs were made as the table has them, tell it again with "
        "as_made=True and replace=True.": coarse,
        "The empty cells in {} left the stored values as they were. To remove a value, also give "
        "its row the status failed.": blank,
        "An input is not a number in {}, so it stays as it was asked.": as_asked,
    }
    return [text.format(list_rows(np.array(rows))) for text, rows in templates.items() if rows]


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


def _check_number(ledger: Ledger, row: Row) -> None:
    if row.number not in range(1, len(ledger) + 1):
        raise row.refusal(
            f"names run {row.number}, which this campaign never gave out; correct it, or leave "
            "out the column run for runs made elsewhere"
        )


def _is_coarse(domain: Domain, run: Run, row: Row) -> bool:
    """Whether the row's inputs are the run's only as rounded. Other inputs are refused."""
    asked = np.array(run.point)
    is_slight = rounding.is_slightly_off(domain, row.point, asked)
    if not (agrees := is_slight | rounding.is_rounded(domain, row.point, asked)).all():
        raise row.refusal(
            f"{_difference(domain, run, row, int(agrees.argmin()))}; check the campaign and the "
            "run's number, or store the run as it was made with as_made=True"
        )
    return not is_slight.all()


def _moved(domain: Domain, run: Run, row: Row, may_move: bool) -> Run:
    """The run at the inputs in the row. What was predicted for the asked ones no longer holds."""
    differs = ~np.isnan(row.point) & ~np.isclose(row.point, run.point, _SAME_NUMBER, 0)
    if not differs.any():
        return run
    if not may_move:
        raise row.refusal(
            f"{_difference(domain, run, row, int(differs.argmax()))} and a result; empty its run "
            "if this is another run, or correct the stored inputs with replace=True"
        )
    if np.isinf(row.point).any():
        raise row.refusal("has an infinite input; correct it")
    (point,) = domain.read("results", [np.where(differs, row.point, run.point)])
    return replace(run, point=tuple(point.tolist()), predicted={})


def _difference(domain: Domain, run: Run, row: Row, column: int) -> str:
    name = domain.names[column]
    known = dict(enumerate(domain.categories.get(name, ())))
    told, own = (
        repr(known[int(value)]) if value in known else f"{value:.10g}"
        for value in (row.point[column], run.point[column])
    )
    return f"has {name} = {told}, and run {run.number} has {own}"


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
    is_chosen = np.array([run.origin != "tell" for run in ledger.runs], bool)
    near = {}
    for row in rows:
        could_be = rounding.stands_for(ledger.domain, row.point, ledger.points, is_chosen)
        near[row.position] = [ledger.runs[at] for at in np.flatnonzero(could_be)]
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


def _extended(stored: Outcome, row: Row, number: int) -> Outcome:
    """The stored outcome with any further outputs of the row, which must agree with it."""
    if conflict := _conflict(stored, row.outcome):
        raise row.refusal(
            f"conflicts with run {number}: {conflict}; correct it, or give replace=True, which "
            "keeps the old result in the campaign's history"
        )
    more = {name: value for name, value in row.outcome.values.items() if name not in stored.outputs}
    return replace(stored, outputs={**stored.outputs, **more})


def _overwritten(stored: Outcome, row: Row, known: list[str]) -> Outcome:
    """The stored outcome with the cells that the row gives. `known` are the campaign's outputs.

    An empty cell gives nothing, unless the row says that the run failed: by its status, or by
    leaving every output of the run empty.
    """
    told = row.outcome
    is_empty = bool(told.outputs) and not told.values and stored.values.keys() <= set(told.outputs)
    has_failed = row.worked is False or (row.worked is None and is_empty)
    given = told.values
    if has_failed:
        given = dict(told.outputs) or dict.fromkeys(stored.outputs, np.nan)
    seconds = stored.seconds if np.isnan(told.seconds) else told.seconds
    merged = Outcome.of({**stored.outputs, **given}, seconds)
    if has_failed:
        reason = _in_words(told.reason) or _in_words(stored.reason) or merged.reason
    elif row.worked and merged.values:
        reason = merged.reason
    else:
        # A failure keeps its reason until the run has all that it lacked.
        is_mended = set(stored.outputs or known) <= merged.values.keys() and not merged.reason
        reason = "" if is_mended else _in_words(stored.reason) or merged.reason
    return Outcome(merged.outputs, reason, seconds, stored.detail)


def _in_words(reason: str) -> str:
    """The reason, unless it only lists the missing outputs and so goes out of date with them."""
    return "" if reason.startswith(NO_NUMBER) else reason


def _conflict(stored: Outcome, told: Outcome) -> str | None:
    if not stored.values and told.values:
        return f"that failed ({stored.reason}), and the row has a result"
    if not told.outputs and not stored.reason:
        return "that worked, and the row says that it failed"
    for name in told.outputs.keys() & stored.outputs.keys():
        old, new = stored.outputs[name], told.outputs[name]
        if not np.isclose(old, new, _SAME_NUMBER, 0, equal_nan=True):
            return f"its {name} is {old!r}, and the row has {new!r}"
    return None

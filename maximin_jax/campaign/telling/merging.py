"""What a row does to the outcome that a run has already."""

import math
from collections.abc import Sequence
from dataclasses import replace

from maximin_jax.campaign.runs import NO_NUMBER, Outcome
from maximin_jax.campaign.telling.rows import MADE_UP, Row

# A spreadsheet keeps 15 digits of a number.
SAME_NUMBER = 1e-13


def conflict(stored: Outcome | None, row: Row) -> str | None:
    """How the row contradicts the outcome, as a phrase. Filling in a blank does not."""
    if stored is None or (told := row.outcome) is None:
        return None
    has_failed = _says_it_failed(stored, row)
    given = told.outputs if has_failed else told.values
    for name, old in stored.values.items():
        if not math.isclose(old, new := given.get(name, old), rel_tol=SAME_NUMBER):
            return f"its {name} is {old!r}, and the row has {new!r}"
    if has_failed and not stored.reason and told.outputs.keys() <= stored.values.keys():
        return "that worked, and the row says that it failed"
    is_blank = stored.reason.startswith(NO_NUMBER)
    if stored.reason and not (has_failed or is_blank or stored.values) and told.values:
        return f"that failed ({stored.reason}), and the row has a result"
    if stored.reason and row.worked and told.values.keys() <= stored.values.keys():
        return f"that failed ({stored.reason}), and the row says that it worked"
    return None


def adds_nothing(stored: Outcome | None, row: Row) -> bool:
    """Whether the row was told before."""
    if stored is None or row.outcome is None:
        return row.outcome is None
    return not conflict(stored, row) and row.outcome.values.keys() <= stored.values.keys()


def merged(
    stored: Outcome | None, row: Row, known: Sequence[str], overwrite: bool = False
) -> Outcome | None:
    """The outcome with the cells that the row gives. `known` are the campaign's outputs.

    A blank gives nothing, unless the row says that the run failed. Stored cells only give way to
    `overwrite`.
    """
    if stored is None or (told := row.outcome) is None:
        return stored or row.outcome
    has_failed = _says_it_failed(stored, row)
    outputs = {**stored.outputs, **(told.outputs if has_failed else told.values)}
    outputs |= {} if overwrite else stored.values
    keeps_time = math.isnan(told.seconds) or not (overwrite or math.isnan(stored.seconds))
    changed = replace(stored, outputs=outputs, seconds=(stored if keeps_time else told).seconds)
    if has_failed:
        # Words of the user's or the simulator's are worth more than those made up for a blank.
        is_kept = bool(stored.reason) and (told.reason.startswith(MADE_UP) or not overwrite)
        return changed if is_kept else replace(changed, reason=told.reason)
    lacked = set(stored.outputs or known) - stored.values.keys()
    filled = lacked & told.values.keys()
    # A failure keeps its reason until the run has all that it lacked. A row that was left blank
    # has said nothing against any of its outputs.
    is_mended = bool(filled) and (filled == lacked or stored.reason == NO_NUMBER)
    return replace(changed, reason="") if is_mended or (overwrite and row.worked) else changed


def _says_it_failed(stored: Outcome, row: Row) -> bool:
    """By its status or a cell, or by leaving every output of the run blank."""
    if row.worked is not None or (told := row.outcome) is None:
        return row.worked is False
    return bool(told.reason) and stored.values.keys() <= told.outputs.keys()

"""The words with which a table's column "status" says how a run ended."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from maximin_jax.io.cells import fold
from maximin_jax.io.names import matches
from maximin_jax.io.table import Table

_WORKED = re.compile(
    r"\W*(ok|success(ful)?|succeeded|converged|done|completed?|finished|solved)\b", re.IGNORECASE
)
# This is matched to folded text, which has no spaces.
_FAILED = re.compile(
    r"fail|error|diverge|crash|abort|cancel|killed|time[d_-]*out|invalid"
    r"|(not|non?|un|didnot)[_-]?(converge|success)"
)


def says_it_worked(status: Any) -> bool:
    """More may follow the word, but no doubt such as "finished with errors"."""
    return _WORKED.match(str(status)) is not None and _FAILED.search(fold(status)) is None


def says_it_failed(status: Any) -> bool:
    """More may follow the word, as in "error 12" or "diverged at step 40"."""
    return _FAILED.match(fold(status)) is not None


def failed_rows(table: Table) -> np.ndarray:
    """Which rows are marked as failed, whatever numbers are left in them."""
    return _rows_whose_status(table, says_it_failed)


def unused_rows(table: Table) -> np.ndarray:
    """Which rows say nothing of the simulator, because they are excluded or not yet made."""
    return _rows_whose_status(table, lambda status: fold(status) in ("excluded", "pending"))


def _rows_whose_status(table: Table, test: Callable[[Any], bool]) -> np.ndarray:
    columns = table.cells[:, matches("status", table.names)]
    return np.array([any(map(test, row)) for row in columns], bool)

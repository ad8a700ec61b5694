"""The words with which a table's column "status" says how a run ended."""

import re
from typing import Any

from maximin_jax.io.cells import fold

# These are matched to folded text, which has no spaces.
_WORKED = re.compile(r"ok|success(ful)?|succeeded|converged|done|complete(d)?|finished|solved")
_FAILED = re.compile(
    r"fail|error|diverge|crash|abort|cancel|killed|time[d_-]*out|invalid"
    r"|(not|non?|un|didnot)[_-]?(converge|success)"
)


def says_it_worked(status: Any) -> bool:
    return _WORKED.fullmatch(fold(status)) is not None


def says_it_failed(status: Any) -> bool:
    """More may follow the word, as in "error 12" or "diverged at step 40"."""
    return _FAILED.match(fold(status)) is not None

"""How many threads BLAS gets. On small matrices they only get in the way of XLA's."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 (loads the BLAS that is limited here)
from threadpoolctl import ThreadpoolController

_FEWEST_THREADED_ROWS = 2000


def blas_threads(rows: int) -> AbstractContextManager[Any]:
    """A block that suits matrices of so many rows."""
    return _pools().limit(limits=1 if rows < _FEWEST_THREADED_ROWS else None)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")

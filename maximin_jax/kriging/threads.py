"""How many threads BLAS gets. On small matrices they only get in each other's way."""

from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401 (loads the BLAS that is limited here)
from threadpoolctl import ThreadpoolController

_THREADED_BESIDE_XLA, _THREADED_ALONE = 2000, 1000


def blas_threads(rows: int) -> AbstractContextManager[Any]:
    """A block that suits matrices of so many rows, while XLA's threads are at work too."""
    return _pools().limit(limits=1 if rows < _THREADED_BESIDE_XLA else None)


def lapack_threads(rows: int) -> AbstractContextManager[Any]:
    """The same without XLA. NumPy's own BLAS gets only small products, so it keeps to one."""
    return (_pools() if rows < _THREADED_ALONE else _pools_of_numpy()).limit(limits=1)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pools_of_numpy() -> ThreadpoolController:
    paths = [each["filepath"] for each in _pools().info()]
    return _pools().select(
        filepath=[path for path in paths if "numpy" in str(Path(path).parts[-3:])]
    )

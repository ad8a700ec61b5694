"""Reading tables that other programs store as typed columns: Parquet, Feather, npz and npy."""

from __future__ import annotations

import io
import zipfile
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.io import limits
from maximin_jax.io.archive import DAMAGE
from maximin_jax.io.atomic import PathLike
from maximin_jax.io.names import unused_name
from maximin_jax.io.stored import read_stored_npz
from maximin_jax.io.text import format_of, read_bytes

if TYPE_CHECKING:
    import pandas as pd

ARROW_EXTENSIONS = (".parquet", ".pq", ".feather")


def read_arrow(path: PathLike) -> tuple[list[str], np.ndarray]:
    """The names and cells of a Parquet or Feather file. A named index counts as a column."""
    import pandas as pd

    content, is_feather = read_bytes(path), format_of(path) == ".feather"
    if find_spec("pyarrow") is None:
        raise ValueError(f"Reading {path} needs pyarrow; run pip install pyarrow, or give CSV.")
    import pyarrow.parquet

    try:
        if not is_feather:
            layout = pyarrow.parquet.read_metadata(io.BytesIO(content))
            limits.check_size(path, layout.num_rows, layout.num_columns)
        read = pd.read_feather if is_feather else pd.read_parquet
        frame = read(io.BytesIO(content), dtype_backend="numpy_nullable")
    except limits.TooLargeError:
        raise
    except (pyarrow.ArrowException, *DAMAGE):
        raise ValueError(f"{path} is damaged or not what its name says; save it again.") from None
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return _cells(path, frame.reset_index(named) if named else frame)


def read_numpy(path: PathLike) -> tuple[list[str], np.ndarray]:
    """One of our own npz tables, or what `np.savez` makes of named columns or a record array."""
    import pandas as pd

    content = io.BytesIO(read_bytes(path))
    if zipfile.is_zipfile(content):
        try:
            with zipfile.ZipFile(content) as package:
                parts = {part.filename: part.file_size for part in package.infolist()}
        except DAMAGE:
            raise _not_arrays(path) from None
        limits.check_unpacked(path, sum(parts.values()))
        if "header.npy" in parts:
            return read_stored_npz(path)
    content.seek(0)
    try:
        loaded = np.load(content, allow_pickle=False)
        arrays = {"arr_0": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except DAMAGE:
        raise _not_arrays(path) from None
    columns = _columns(arrays)
    if not columns or all(name.startswith("arr_") for name in columns):
        raise ValueError(f"{path} has no column names; save it as np.savez(path, x1=..., y=...).")
    if len(lengths := {len(column) for column in columns.values()}) > 1:
        raise ValueError(
            f"{path} holds arrays of the lengths {sorted(lengths)}; save one value a run in each."
        )
    return _cells(path, pd.DataFrame(columns))


def _columns(arrays: dict[str, Any]) -> dict[str, np.ndarray]:
    """A matrix X gives the columns X1, X2 and so on. Scalars are settings, and no columns."""
    columns: dict[str, np.ndarray] = {}
    for name, array in arrays.items():
        if not np.ndim(array) or not array.size:
            continue
        if array.dtype.names:
            columns |= _columns({field: array[field] for field in array.dtype.names})
            continue
        table = array.reshape(len(array), -1).astype(array.dtype.newbyteorder("="))
        table = np.char.decode(table, errors="replace") if table.dtype.kind == "S" else table
        for number, column in enumerate(table.T, 1):
            own = name if table.shape[1] == 1 else f"{name}{number}"
            columns[unused_name(own, list(columns)) if own in columns else own] = column
    return columns


def _cells(path: PathLike, frame: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    limits.check_size(path, *frame.shape)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy()
    return list(map(str, frame.columns)), cells


def _not_arrays(path: PathLike) -> ValueError:
    return ValueError(f"{path} is damaged or holds more than numbers and text; save it as CSV.")

"""Tables in the project's own versioned formats, JSON and npz, which also keep metadata."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.io.archive import read_archive, write_archive
from maximin_jax.io.atomic import PathLike, atomic_write
from maximin_jax.io.text import read_json

if TYPE_CHECKING:
    import pandas as pd

VERSION = 1
_FORMAT = "maximin_jax.table"


def plain(value: Any) -> Any:
    """`value` in the types of JSON, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: PathLike, frame: pd.DataFrame, metadata: Mapping[str, Any]) -> None:
    """Save a JSON object with one line for each row."""
    head = {"format": _FORMAT, "version": VERSION, "metadata": metadata, "columns": list(frame)}
    fields = "".join(f'  "{key}": {_dump(value)},\n' for key, value in head.items())
    rows = ",\n".join(f"    {_dump(row)}" for row in frame.itertuples(index=False, name=None))
    with atomic_write(path) as stream:
        stream.write(f'{{\n{fields}  "rows": [\n{rows}\n  ]\n}}\n'.encode())


def write_npz(path: PathLike, frame: pd.DataFrame, metadata: Mapping[str, Any]) -> None:
    """Save the numbers as one matrix, `values`, and the columns of text in the header."""
    values = np.full(frame.shape, np.nan)
    text = {}
    for index, (name, column) in enumerate(frame.items()):
        if column.dtype.kind in "bf" or all(map(fits_a_float, column.tolist())):
            values[:, index] = column
        else:
            text[name] = column.tolist()
    arrays = {"columns": np.array(list(frame), str), "values": values}
    write_archive(path, "table", VERSION, plain({"metadata": metadata, "text": text}), arrays)


def read_stored_json(path: PathLike) -> tuple[list[str], np.ndarray]:
    """The names and cells that `write_json` saved."""
    content = read_json(path)
    try:
        if content["format"] != _FORMAT:
            raise _foreign(path)
        if content["version"] > VERSION:
            raise ValueError(
                f"{path} has table format {content['version']}, and this release reads up to "
                f"{VERSION}; upgrade maximin_jax."
            )
        names, rows = list(map(str, content["columns"])), content["rows"]
        if any(not isinstance(row, list) or len(row) != len(names) for row in rows):
            raise _foreign(path)
        cells = np.fromiter(("" if cell is None else cell for row in rows for cell in row), object)
    except (KeyError, TypeError):
        raise _foreign(path) from None
    return names, cells.reshape(len(rows), len(names))


def read_stored_npz(path: PathLike) -> tuple[list[str], np.ndarray]:
    """The names and cells that `write_npz` saved."""
    header, arrays = read_archive(path, "table", VERSION)
    try:
        names = list(map(str, arrays["columns"]))
        values = arrays["values"].reshape(len(arrays["values"]), len(names))
        cells = np.where(np.isnan(values), "", values.astype(object))
        for name, column in header["text"].items():
            cells[:, names.index(name)] = ["" if cell is None else cell for cell in column]
    except (AttributeError, KeyError, TypeError, ValueError):
        raise _foreign(path) from None
    return names, cells


def fits_a_float(cell: Any) -> bool:
    """Whether a cell is a number that float64 holds exactly."""
    return isinstance(cell, float) or (isinstance(cell, int) and abs(cell) < 2**53)


def _dump(value: Any) -> str:
    return json.dumps(plain(value), ensure_ascii=False)


def _foreign(path: PathLike) -> ValueError:
    return ValueError(f"{path} is not a table as maximin_jax writes it; give the data as CSV.")

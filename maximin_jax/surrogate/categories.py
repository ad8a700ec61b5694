"""Inputs that are names, not numbers. In an array a category is its position in the list."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from maximin_jax.domains import naming
from maximin_jax.domains.naming import label
from maximin_jax.domains.points import as_table
from maximin_jax.kriging.data import TrainingData, is_numeric, named_columns

# The names of the categories, by the position of their column.
Categories = dict[int, list[str]]


def find_categories(X: Any) -> Categories:
    """The categorical columns of a table, and those that hold text."""
    frame, found = _with_text(X), {}
    for position, (name, column) in enumerate(frame.items() if frame is not None else ()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            found[position] = list(dict.fromkeys(map(label, column.cat.categories)))
        elif column.dtype.kind in "OUS" and not is_numeric(column):
            cells = column.dropna()
            if cells.map(lambda cell: isinstance(cell, str)).any():
                found[position] = sorted(set(map(label, cells)))
                _check_text(name, cells)
    return found


def with_positions(X: Any, categories: Categories, fitted: TrainingData | None = None) -> Any:
    """The table with each category's name replaced by its position."""
    frame = _with_text(X) if categories else None
    if frame is None:
        return X
    frame = frame.copy()
    for position, name, cells in _named_cells(frame, categories, fitted):
        known = categories[position]
        frame[name] = cells.map({each: place for place, each in enumerate(known)}).astype(float)
        if len(unknown := cells[cells.notna() & frame[name].isna()]):
            raise ValueError(
                f"Column {name!r} holds {unknown.iloc[0]!r}, which is none of the categories "
                f"{known[:20]} that the model knows; correct it, or add runs that have it."
            )
    return frame


def with_new_names(X: Any, categories: Categories, fitted: TrainingData) -> Categories:
    """The categories, each followed by any names that are new in the table."""
    frame = _with_text(X) if categories else None
    found = () if frame is None else _named_cells(frame, categories, fitted)
    return categories | {
        position: list(dict.fromkeys([*categories[position], *cells.dropna()]))
        for position, _, cells in found
    }


def check_positions(points: np.ndarray, categories: Categories, labels: list[str]) -> None:
    for column, known in categories.items():
        naming.check_positions(points[:, column], labels[column], known)


def _named_cells(
    frame: pd.DataFrame, categories: Categories, fitted: TrainingData | None
) -> Iterator[tuple[int, Any, pd.Series]]:
    """Each category's position, column and names. Named columns are matched to those of a fit."""
    labels, names = list(frame.columns), named_columns(frame)
    if fitted and names and (fitted.input_names or set(fitted.labels) <= set(names)):
        labels = fitted.labels
    for position in categories:
        if position < len(labels) and (name := labels[position]) in frame:
            yield position, name, frame[name].astype(object).map(label, na_action="ignore")


def _with_text(X: Any) -> pd.DataFrame | None:
    """A data frame, unless X is plain numbers or no table at all."""
    X = as_table("X", X)
    if isinstance(X, pd.DataFrame):
        return X
    if not isinstance(X, list | tuple) and getattr(X, "dtype", np.dtype(float)).kind not in "OUS":
        return None
    cells = np.asarray(X, object)
    has_text = cells.ndim == 2 and any(isinstance(cell, str) for cell in cells.flat)
    return pd.DataFrame(cells) if has_text else None


def _check_text(name: Any, cells: pd.Series) -> None:
    words = cells[pd.to_numeric(cells, errors="coerce").isna()]
    if 0 < 2 * len(words) < len(cells):
        raise ValueError(
            f"Column {name!r} of X is not numeric: it has numbers, but also {words.iloc[0]!r}. "
            "Correct that, or make the column categorical."
        )
    if cells.is_unique:
        raise ValueError(
            f"Column {name!r} of X is not numeric, and as a category it differs in every run, so "
            "it predicts nothing; convert or drop it."
        )

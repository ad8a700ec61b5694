"""Warnings about the columns that `fit` took, or left, without being told to."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from maximin_jax.io.columns import Choice
from maximin_jax.io.names import bare
from maximin_jax.io.roles import counts_rows
from maximin_jax.io.table import Table

# Unexplained shares of a column. The nearly independent inputs of a design leave far more.
_CLOSELY_FITTED, _LOOSELY_FITTED = 0.02, 0.4
_CHANCE = 1e-3
# The unexplained share of a column that is another in other units, or the rest of a mixture.
_EXACT = 1e-4
_FEWEST_TO_COUNT = 8


def warn_of_suspects(
    table: Table, choice: Choice, inputs: pd.DataFrame, results: pd.DataFrame
) -> None:
    if texts := [name for name, role in choice.left_out.items() if role == "text"]:
        _warn(
            f"{table.path}: left out the text in {_listed(texts)}. If the result depends on it, "
            "use it as a category: fit with --auto, and name the columns with --inputs."
        )
    if inputs.empty:
        return
    if outputs := _likely_outputs(table, inputs, results):
        _warn(
            f"{table.path}: took {_listed(outputs)} for input, but it may be a result, which would "
            "make the model look better than it is; name the inputs with --inputs."
        )
    counters = [name for name in inputs if counts_rows(table.cells[:, table.find(name)])]
    if counters and inputs.shape[1] > 1 and len(inputs) >= _FEWEST_TO_COUNT:
        _warn(
            f"{table.path}: took {_listed(counters)} for input, but it counts the rows; "
            "name the inputs with --inputs."
        )


def _likely_outputs(table: Table, inputs: pd.DataFrame, results: pd.DataFrame) -> list[str]:
    """Columns past the results, named like one, a multiple of one, or explained by the others."""
    place = {name: table.find(name) for name in (*inputs, *results)}
    first = min(place[name] for name in results)
    has_inputs_first = any(place[name] < first for name in inputs)
    found = [
        name
        for name in inputs
        if (has_inputs_first and place[name] > first)
        or any(_share_a_stem(name, result) for result in results)
        or any(_unexplained(inputs[name], results[[each]]) < _EXACT for each in results)
    ]
    # Results stand together, so the search goes outward from them and stops at a true input.
    nearest = sorted(set(inputs) - set(found), key=lambda name: abs(place[name] - first))
    result = results.iloc[:, 0]
    while len(nearest) > 1 and _is_explained(inputs[nearest[0]], inputs[nearest[1:]], result):
        found.append(nearest.pop(0))
    return [name for name in inputs if name in found] if nearest else []


def _share_a_stem(name: str, result: str) -> bool:
    """As y and y2 do."""
    return bare(name).rstrip("0123456789_") == bare(result).rstrip("0123456789_")


def _is_explained(column: pd.Series, others: pd.DataFrame, result: pd.Series) -> bool:
    """Whether a plane or a parabola in the others fits the column as it would fit a result.

    Inputs may be correlated too. So the fit must be close, or its rest must follow the result.
    """
    centred = (others - others.mean()).to_numpy()
    if _unexplained(column, centred) < _EXACT:
        return False
    for terms in (centred, np.hstack([centred, centred**2])):
        left, (count, size) = _unexplained(column, terms), terms.shape
        if _is_beyond_chance(left, count - size - 1, size) and left < _LOOSELY_FITTED:
            before = _unexplained(result, terms) + 1e-300
            gain = _unexplained(result, np.column_stack([terms, column])) / before
            if left < _CLOSELY_FITTED or _is_beyond_chance(gain, count - size - 2, 1):
                return True
    return False


def _is_beyond_chance(unexplained: float, freedom: int, terms: int) -> bool:
    """For an independent column, the share that some terms leave has a beta distribution."""
    from scipy.special import betainc

    return freedom > 0 and betainc(freedom / 2, terms / 2, min(unexplained, 1)) < _CHANCE


def _unexplained(column: pd.Series, terms: pd.DataFrame | np.ndarray) -> float:
    """1 − R² of a linear fit; 1 if the column is constant or the rows are too few to tell."""
    target, basis = (
        np.asarray(part) - np.mean(np.asarray(part), axis=0) for part in (column, terms)
    )
    if not target.any() or len(basis) < basis.shape[1] + 3:
        return 1.0
    target, basis = (part / (np.abs(part).max(axis=0) + 1e-300) for part in (target, basis))
    residuals = target - basis @ np.linalg.lstsq(basis, target)[0]
    return float(residuals @ residuals / (target @ target))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)

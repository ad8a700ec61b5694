"""The table of `compare_designs` as box plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from maximin_jax.arguments import check_choice
from maximin_jax.plots.boxes import plot_boxes

_TITLES = {
    "delta": "δ (larger is better)",
    "kept": "Runs that worked",
    "mre": "Mean relative error",
    "max_re": "Largest relative error",
    "mse": "Mean squared error",
    "coverage": "Share in the 95% interval",
}
_ERRORS = ("mre", "max_re", "mse")
# Labels of more letters than this in all would run into each other.
_LETTERS_ACROSS = 24


def comparison(
    table: Any, columns: Sequence[str] = ("delta", *_ERRORS), axes: Any = None
) -> np.ndarray:
    """Draw a panel for each measure, with a box for each design.

    Args:
        table: What `compare_designs` returned.
        columns: Among "delta", "kept", "mre", "max_re", "mse" and "coverage".
        axes: One for each column; by default, those of a new figure.

    Returns:
        The array of axes.

    Raises:
        ValueError: For another table or column, or too few or too many axes.
    """
    columns = [columns] if isinstance(columns, str) else list(columns)
    for column in columns:
        check_choice("A column", column, _TITLES)
    if not {"design", *columns} <= set(getattr(table, "columns", ())):
        raise ValueError("table must be the frame that compare_designs returns.")
    groups = dict(list(table.groupby("design", sort=False)))
    if axes is None:
        from matplotlib import pyplot

        size = (len(columns) * max(3.0, 1.0 + 0.55 * len(groups)), 3.8)
        axes = pyplot.subplots(1, len(columns), figsize=size, layout="constrained")[1]
    if len(axes := np.ravel(axes)) != len(columns):
        raise ValueError(f"axes must hold one for each of the {len(columns)} columns.")
    for ax, column in zip(axes, columns, strict=True):
        values = {name: rows[column].dropna() for name, rows in groups.items()}
        if shown := {name: each for name, each in values.items() if len(each)}:
            plot_boxes(shown, ax)
        ax.set_ylabel("")
        ax.set_title(_TITLES[column], fontsize="medium")
        # Errors often differ by decades.
        if column in _ERRORS and 0 < 10 * table[column].min() < table[column].max():
            ax.set_yscale("log")
        if len(shown) * max(map(len, map(str, groups))) > _LETTERS_ACROSS:
            for label in ax.get_xticklabels():
                label.set(rotation=35, ha="right", rotation_mode="anchor")
    return axes

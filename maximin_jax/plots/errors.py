"""A model's leave-one-out errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from maximin_jax.plots.style import GREY, PLAIN, draw_intervals, new_axes, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_errors(
    observed: np.ndarray, errors: np.ndarray, reach: np.ndarray, name: str, ax: Axes | None
) -> Axes:
    """The errors against the observed values, with 95% intervals that extend `reach` either way."""
    ax = ax or new_axes((6.4, 4.8))
    draw_intervals(ax, observed, errors, (errors - reach, errors + reach), np.abs(errors) <= reach)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.set_xlabel(f"observed {name}", **PLAIN)
    ax.set_ylabel("observed − predicted")
    ax.set_title("Leave-one-out errors")
    ax.legend(frameon=False, fontsize="small")
    tidy(ax)
    return ax

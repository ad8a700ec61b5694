"""A model's predictions against what was observed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.plots.style import GREY, PLAIN, draw_intervals, new_axes, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_predictions(
    observed: np.ndarray, predicted: np.ndarray, sides: np.ndarray, name: str, ax: Axes | None
) -> Axes:
    """Leave-one-out predictions, each with a 95% interval that extends `sides` either way.

    Two rows of `sides` give the extent below, then above.
    """
    ax = ax or new_axes((5.4, 6.0))
    below, above = np.broadcast_to(sides, (2, len(observed)))
    parts = observed, predicted, predicted - below, predicted + above
    observed, predicted, low, high = (part[np.isfinite(below)] for part in parts)
    draw_intervals(ax, observed, predicted, (low, high), (low <= observed) & (observed <= high))
    ends = [observed.min(), observed.max()]
    style: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 1}
    ax.plot(ends, ends, "--", label="predicted = observed", **style)
    # One long interval must not flatten all the points.
    (bottom, top), shown = ax.get_ylim(), np.append(observed, predicted)
    if room := np.ptp(shown) / 2:
        ax.set_ylim(max(bottom, shown.min() - room), min(top, shown.max() + room))
    ax.set_xlabel(f"observed {name}", **PLAIN)
    ax.set_ylabel(f"predicted {name}, from the other runs", **PLAIN)
    error = np.sqrt(np.mean((predicted - observed) ** 2))
    ax.set_title(f"Leave-one-out RMSE {error:.3g}", loc="left")
    ax.set_box_aspect(1)
    # Under the axes, as the intervals may reach any corner.
    ax.legend(loc="upper left", bbox_to_anchor=(0, -0.13), frameon=False, fontsize="small")
    tidy(ax)
    return ax

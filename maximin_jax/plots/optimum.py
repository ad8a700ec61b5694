"""The pictures of a search for the best design. Each returns a figure, as those of `campaign`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from maximin_jax.plots.campaign import panels
from maximin_jax.plots.style import ACCENT, EDGE, INK, PLAIN, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An axis leaves out runs that lie this many times farther from the best than most runs do.
_FAR, _MOST = 2.0, 0.75


class Objectives(NamedTuple):
    """A row for each run, with NaN where it has no value."""

    names: Sequence[str]
    signs: np.ndarray  # −1 for one that is maximised.
    values: np.ndarray
    meets: np.ndarray  # The limits.
    best: np.ndarray  # Rows.


def plot_best_so_far(runs: Objectives) -> Figure:
    """Each objective against the run's number, with the best until then that met the limits."""
    figure, axes = panels(len(runs.names), 2, (4.8, 3.4) if runs.names[1:] else (7.5, 3.6))
    numbers = np.arange(1, len(runs.values) + 1)
    for at, (ax, sign) in enumerate(zip(axes, runs.signs, strict=True)):
        so_far = sign * np.fmin.accumulate(np.where(runs.meets, sign * runs.values[:, at], np.nan))
        ax.step(numbers, so_far, where="post", color=INK, linewidth=1, label="best so far")
        _draw_runs(ax, runs, numbers, runs.values[:, at])
        ax.set_xlabel("run")
        ax.xaxis.get_major_locator().set_params(integer=True)
        _label(ax, "y", runs, at)
    return _with_legend(figure, axes[0])


def plot_front(runs: Objectives) -> Figure:
    """Each pair of objectives."""
    pairs = list(combinations(range(len(runs.names)), 2))
    figure, axes = panels(len(pairs), 3, (5.6, 4.8) if len(pairs) == 1 else (3.2, 3.1))
    for ax, (across, up) in zip(axes, pairs, strict=True):
        _draw_runs(ax, runs, runs.values[:, across], runs.values[:, up])
        _label(ax, "x", runs, across)
        _label(ax, "y", runs, up)
    return _with_legend(figure, axes[0])


def _draw_runs(ax: Axes, runs: Objectives, x: np.ndarray, y: np.ndarray) -> None:
    if (misses := ~runs.meets & ~np.isnan(x + y)).any():
        ax.plot(x[misses], y[misses], "x", color=EDGE, markersize=4.5, label="misses a limit")
    ax.plot(x[runs.meets], y[runs.meets], ".", color=INK, label="run")
    best = "Pareto front" if runs.names[1:] else "best"
    ax.plot(x[runs.best], y[runs.best], "o", color=ACCENT, markersize=5, label=best)
    tidy(ax)


def _label(ax: Axes, side: str, runs: Objectives, at: int) -> None:
    sign, costs = runs.signs[at], runs.signs[at] * runs.values[:, at]
    least, text = np.nanmin(costs), runs.names[at]
    farthest = max([least + _FAR * (np.nanquantile(costs, _MOST) - least), *costs[runs.best]])
    if farthest > least and (hidden := np.sum(costs > farthest)):
        margin = (farthest - least) / 20
        ax.set(**{f"{side}lim": sorted(sign * np.array([least - margin, farthest + margin]))})
        text += f" ({hidden} off the scale)"
    getattr(ax, f"set_{side}label")(text, **PLAIN)


def _with_legend(figure: Figure, ax: Any) -> Figure:
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper right", ncols=4, frameon=False
    )
    return figure

"""The pictures of a campaign's report. Each returns a figure that pyplot knows nothing of."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.plots.style import ACCENT, EDGE, GREY, INK, PLAIN, SHADE, label_axes, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAP_SIDE = 120


def panels(
    count: int, most_across: int, size: tuple[float, float], **shared: Any
) -> tuple[Figure, Any]:
    from matplotlib.figure import Figure

    down = math.ceil(count / most_across)
    across = math.ceil(count / down)
    figure = Figure((size[0] * across, size[1] * down), layout="constrained")
    axes = figure.subplots(down, across, squeeze=False, **shared).ravel()
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def plot_progress(
    counts: np.ndarray, errors: Mapping[str, np.ndarray], failed: np.ndarray
) -> Figure:
    """Each output's error after so many runs, beside the running count of failures."""
    figure, (left, right) = panels(2, 2, (4.8, 3.3))
    lines = [left.plot(counts, 100 * np.maximum(each, 1e-16), ".-")[0] for each in errors.values()]
    if lines:
        lines[0].set_color(INK)
        left.set_yscale("log")
        left.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        left.yaxis.set_minor_formatter(lambda value, _: f"{value:g}" * (f"{value:e}"[0] in "25"))
        legend = figure.legend(
            lines, list(errors), loc="outside upper left", ncols=3, frameon=False
        )
        for text in legend.get_texts():
            text.set(**PLAIN)
    else:
        left.text(
            0.5, 0.5, "too few runs to tell", color=GREY, ha="center", transform=left.transAxes
        )
        left.set_yticks([])
    left.set(xlabel="runs", ylabel="error, % of the spread", xlim=(0, max(len(failed), 1)))
    right.plot(np.cumsum([0, *failed]), color=ACCENT)
    right.set(
        xlabel="runs", ylabel="failed runs", xlim=left.get_xlim(), ylim=(0, max(len(failed), 1))
    )
    tidy(left, rules=True)
    tidy(right, rules=True)
    return figure


def plot_failures(
    domain: Domain,
    columns: Sequence[int],
    points: np.ndarray,
    worked: np.ndarray,
    contains: Callable[[np.ndarray], np.ndarray] | None,
) -> Figure:
    """The runs in each pair of `columns`. With two variables, over the region that `contains`."""
    pairs = list(combinations(columns, min(len(columns), 2)))
    figure, axes = panels(len(pairs), 3, (5.6, 4.8) if len(pairs) == 1 else (3.2, 3.1))
    for ax, pair in zip(axes, pairs, strict=True):
        x, y = points[:, pair[0]], points[:, pair[1]] if pair[1:] else worked
        if contains is not None and len(domain.names) == 2:
            sides = [_side(domain, column) for column in range(2)]
            grid = np.stack(np.meshgrid(*sides), axis=-1)
            inside = contains(grid.reshape(-1, 2)).reshape(grid.shape[:2])
            if inside.any():
                ax.contourf(*sides, inside, [0.5, 1.5], colors=[SHADE])
        ax.plot(x[worked], y[worked], ".", color=INK, label="worked")
        ax.plot(x[~worked], y[~worked], "x", color=ACCENT, markersize=4.5, label="failed")
        ax.use_sticky_edges = False
        label_axes(ax, domain, pair)
        if not pair[1:]:
            ax.set_yticks([0, 1], ["failed", "worked"])
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def plot_effects(domain: Domain, effects: Mapping[int, np.ndarray], name: str) -> Figure:
    """By column of the domain, rows of the input, then the output's low end, mean and high end."""
    figure, axes = panels(
        len(effects), 4, (2.5, 2.4) if len(effects) > 2 else (3.6, 2.8), sharey=True
    )
    for ax, (column, (x, low, mean, high)) in zip(axes, effects.items(), strict=True):
        ax.fill_between(x, low, high, color=SHADE, edgecolor=EDGE, linewidth=0.5)
        ax.plot(x, mean, color=INK, marker="." if len(x) < 10 else "")
        label_axes(ax, domain, [column])
    figure.supylabel(name, fontsize="medium", **PLAIN)
    return figure


def _side(domain: Domain, column: int) -> np.ndarray:
    spaced = np.geomspace if domain.space.chart.logarithmic[column] else np.linspace
    low, high = domain.bounds[column]
    return spaced(low, high, _MAP_SIDE)

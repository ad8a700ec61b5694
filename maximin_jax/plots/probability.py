"""The pictures of the chance of an event. Each returns a figure, as those of `campaign`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from maximin_jax.plots.campaign import panels
from maximin_jax.plots.style import ACCENT, EDGE, INK, PLAIN, SHADE, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The axis of a chance reaches this many times below the least estimate.
_BELOW = 10
# A histogram leaves out this share at each end, unless a limit lies there.
_TAIL, _BINS = 5e-4, 60


class Spread(NamedTuple):
    """A weighted sample of an output."""

    name: str
    values: np.ndarray
    weights: np.ndarray
    limits: Sequence[float]


def plot_chances(counts: np.ndarray, chances: np.ndarray) -> Figure:
    """Rows of the estimate, its low and high ends, and the unknown chance, after so many runs."""
    figure, (ax,) = panels(1, 1, (7.5, 3.6))
    middle, low, high, unknown = chances
    floor = max(np.min(np.where(middle > 0, middle, high)), high.min() / _BELOW**2) / _BELOW
    floor = min(floor, unknown[-1] / 2) if unknown[-1] > floor / _BELOW else floor
    ax.fill_between(
        counts, np.maximum(low, floor / 2), high, color=SHADE, edgecolor=EDGE, label="95% interval"
    )
    ax.vlines(counts[-1], max(low[-1], floor), high[-1], color=INK, linewidth=1)
    ax.plot(counts, np.where(middle > 0, middle, np.nan), ".-", color=INK, label="estimate")
    top = high.max()
    if (unknown > floor).any():
        ax.plot(
            counts, np.where(unknown > 0, unknown, np.nan), ".--", color=ACCENT, label="unknown"
        )
        top = max(top, unknown.max())
    ax.set(
        xlabel="runs",
        ylabel="chance",
        yscale="log",
        ylim=(floor, 2 * top),
        xlim=(0, 1.03 * counts[-1]),
    )
    ax.xaxis.get_major_locator().set_params(integer=True)
    tidy(ax, rules=True)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def plot_drivers(names: Sequence[str], shares: np.ndarray) -> Figure:
    figure, (ax,) = panels(1, 1, (7.5, 0.8 + 0.28 * len(names)))
    ax.bar_label(ax.barh(range(len(names)), shares, 0.6, color=INK), fmt="{:.0%}", padding=3)
    ax.set_yticks(range(len(names)), names, **PLAIN)
    ax.set(xlim=(0, 1.08), ylim=(len(names) - 0.5, -0.5), xticks=[])
    tidy(ax)
    ax.spines["bottom"].set_visible(False)
    return figure


def plot_spreads(spreads: Sequence[Spread]) -> Figure:
    """Each output's density, beside the chance of lying further out than each value."""
    figure, axes = panels(2 * len(spreads), 2, (4.8, 3.0))
    for (name, values, weights, limits), density, tails in zip(
        spreads, axes[::2], axes[1::2], strict=True
    ):
        order = np.argsort(values)
        values, weights = values[order], weights[order] / weights.sum()
        beyond = np.minimum(np.cumsum(weights), np.cumsum(weights[::-1])[::-1])
        ends = [
            *values[beyond >= min(_TAIL, beyond.max())][[0, -1]],
            *np.clip(limits, *values[[0, -1]]),
        ]
        room = np.ptp(ends) / 12 or abs(ends[0]) / 12 or 1.0
        sides = min(ends) - room, max(ends) + room
        density.hist(values, _BINS, sides, density=True, weights=weights, color=EDGE)
        density.set(ylabel="density", yticks=[])
        shown = (values >= sides[0]) & (values <= sides[1])
        tails.plot(values[shown], np.maximum(beyond[shown], 1e-12), color=INK)
        tails.set(ylabel="chance of lying further out", yscale="log")
        for ax in (density, tails):
            for limit in (each for each in limits if sides[0] <= each <= sides[1]):
                ax.axvline(limit, color=ACCENT, linewidth=1)
                ax.annotate(
                    "limit",
                    (limit, 1),
                    (3, -10),
                    ("data", "axes fraction"),
                    "offset points",
                    color=ACCENT,
                )
            ax.set_xlabel(name, **PLAIN)
            ax.set_xlim(sides)
            tidy(ax, rules=ax is tails)
    return figure

"""The colours and axes that all pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.domains.naming import is_whole
from maximin_jax.domains.variables import Log

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INK, ACCENT, GREY, SHADE, EDGE = "#1d3c63", "#dd5129", "#737b86", "#e1ebf5", "#9db8d4"
# Users' names may hold dollar signs and backslashes.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_LETTERS_ACROSS = 16


def new_axes(size: tuple[float, float]) -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def label_axes(ax: Axes, domain: Domain, columns: Sequence[int]) -> None:
    for name, axis, column in zip("xy", (ax.xaxis, ax.yaxis), columns, strict=False):
        axis.set_label_text(domain.names[column], **PLAIN)
        if isinstance(domain.variables[column], Log):
            ax.set(**{f"{name}scale": "log"})
        elif known := domain.categories.get(domain.names[column]):
            is_crowded = name == "x" and sum(map(len, known)) > _LETTERS_ACROSS
            axis.set_ticks(range(len(known)), known, **PLAIN, **(_SLANTED if is_crowded else {}))
            ax.update_datalim([[-0.4] * 2, [len(known) - 0.6] * 2], name == "x", name == "y")
        else:
            whole = is_whole(domain.variables[column])
            axis.get_major_locator().set_params(integer=whole)  # type: ignore[call-arg]
    ax.autoscale_view()
    tidy(ax)


def tidy(ax: Axes, rules: bool = False) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY)
    if rules:
        ax.grid(axis="y", color="#e8eaed")
        ax.set_axisbelow(True)


def draw_intervals(
    ax: Axes, x: np.ndarray, y: np.ndarray, ends: Sequence[np.ndarray], covered: np.ndarray
) -> None:
    """Points with their 95% intervals, coloured by whether those hold the truth."""
    for chosen, colour, verb in ((covered, INK, "covers"), (~covered, ACCENT, "misses")):
        shown = chosen & np.isfinite(ends[0])
        ax.vlines(x[shown], ends[0][shown], ends[1][shown], colour, linewidth=1, alpha=0.3)
        label = f"95% interval {verb} the run ({shown.sum():,})"
        ax.plot(x[shown], y[shown], ".", color=colour, label=label)

"""The points of a design, on any pair of its variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.plots.style import ACCENT, EDGE, GREY, INK, SHADE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points in the user's units to (m, 2) places on the axes.
Placement = Callable[[np.ndarray], np.ndarray]

# More failed runs than this, for each unit of room, would hide the design.
_FAILED_PER_ROOM = 0.1


class DesignLike(Protocol):
    """What a picture reads of a design."""

    @property
    def domain(self) -> Domain: ...

    @property
    def points(self) -> np.ndarray: ...

    @property
    def existing(self) -> np.ndarray: ...

    @property
    def delta(self) -> float: ...

    @property
    def closest_pairs(self) -> np.ndarray: ...


def domain_of(design: DesignLike) -> Domain:
    if not all(hasattr(design, name) for name in ("domain", "points", "closest_pairs")):
        raise ValueError(
            f"design must be a Design, not {type(design).__name__}; for points of your own pass "
            "mx.score(domain, points), and for a study its best."
        )
    return design.domain


def headline(design: DesignLike) -> str:
    count = len(design.points)
    text = f"{count:,} point{'s' if count > 1 else ''}"
    if np.isfinite(design.delta):
        text += f", δ = {design.delta:.4g}"
    return text if getattr(design, "finished", True) else f"{text}, unfinished"


def draw_points(ax: Axes, design: DesignLike, place: Placement, room: float) -> dict[str, Any]:
    """Draw the runs where `place` puts them, and return the artists by their words in a legend."""
    values = np.vstack([design.points, design.existing])
    everything = place(values)
    new, existing = np.split(everything, [len(design.points)])
    size = float(np.clip(room / len(everything), 1.5, 36))
    style: dict[str, Any] = {"color": INK, "linewidths": 0, "zorder": 3, "label": "new"}
    artists: dict[str, Any] = {}
    artists["new runs" if len(existing) else "runs"] = ax.scatter(
        new[:, 0], new[:, 1], s=size, **style
    )
    if len(existing):
        style = {"marker": "s", "facecolor": "white", "edgecolor": GREY, "label": "existing"}
        artists["earlier runs"] = ax.scatter(
            existing[:, 0], existing[:, 1], s=size, zorder=2.5, **style
        )
    if (failed := design.domain.failed_runs) is not None:
        shown = failed[:: -(-len(failed) // int(room * _FAILED_PER_ROOM))]
        part = f" ({len(shown):,} of {len(failed):,})" if len(shown) < len(failed) else ""
        x, y = place(shown).T
        style = {"marker": "x", "color": GREY, "linewidths": 0.7, "label": "failed"}
        artists[f"failed runs{part}"] = ax.scatter(x, y, s=12, zorder=2, **style)
    if len(design.closest_pairs):
        ends = everything[design.closest_pairs[0]]
        style = {"color": ACCENT, "linewidth": 1.4, "markersize": size**0.5, "zorder": 4}
        chart = design.domain.space.chart
        gaps = np.abs(np.subtract(*chart.scaled(values[design.closest_pairs[0]]))) / chart.extent
        # A line would go the long way round.
        is_across_seam = (gaps[list(chart.metric.periodic)] > 0.5).any()
        (artists["closest pair"],) = ax.plot(*ends.T, "o" if is_across_seam else "o-", **style)
    return artists


def add_legend(ax: Axes, design: DesignLike, artists: Mapping[str, Any], **layout: Any) -> None:
    from matplotlib.patches import Patch

    backdrop = "domain" if design.domain.candidates is None else "candidates"
    artists = {**artists, backdrop: Patch(facecolor=SHADE, edgecolor=EDGE)}
    spacing = {"handlelength": 1.4, "handletextpad": 0.4, "columnspacing": 1.2, "borderaxespad": 0}
    options: dict[str, Any] = {"frameon": False, "fontsize": "small", **spacing, **layout}
    ax.legend(artists.values(), list(artists), **options)


def add_heading(ax: Axes, design: DesignLike, artists: Mapping[str, Any]) -> None:
    """The headline, and the legend in a strip between it and the picture."""
    rows = 1 + (len(artists) > 3)
    add_legend(ax, design, artists, loc="lower left", bbox_to_anchor=(0, 1), ncols=6 // rows)
    ax.set_title(headline(design), loc="left", pad=10 + 14 * rows)


def on_columns(columns: Sequence[int]) -> Placement:
    """Two variables as they are, or one along a line."""
    return lambda points: np.pad(points[:, columns], ((0, 0), (0, 2 - len(columns))))

"""The points of a design, on any pair of its variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.plots.style import (
    ACCENT,
    GREY,
    INK,
    planar,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    @property
    def finished(self) -> bool: ...


def headline(design: DesignLike) -> str:
    count = len(design.points)
    text = f"{count:,} point{'s' if count > 1 else ''}"
    if np.isfinite(design.delta):
        text += f", δ = {design.delta:.4g}"
    return text if design.finished else f"{text}, unfinished"


def draw_points(ax: Axes, design: DesignLike, columns: Sequence[int], room: float) -> None:
    everything = np.vstack([design.points, design.existing])
    new, existing = np.split(planar(everything[:, columns]), [len(design.points)])
    size = float(np.clip(room / len(everything), 1.5, 36))
    ax.scatter(new[:, 0], new[:, 1], s=size, color=INK, linewidths=0, zorder=3, label="new")
    if len(existing):
        style: dict[str, Any] = {"marker": "s", "facecolor": "white", "edgecolor": GREY}
        ax.scatter(existing[:, 0], existing[:, 1], s=size, zorder=2.5, label="existing", **style)
    if len(design.closest_pairs):
        ends = planar(everything[design.closest_pairs[0]][:, columns])
        ax.plot(*ends.T, "o-", color=ACCENT, linewidth=1.4, markersize=size**0.5, zorder=4)

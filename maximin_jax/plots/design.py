"""A design over its domain."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.plots.markers import DesignLike, draw_points, headline
from maximin_jax.plots.projections import plot_projections
from maximin_jax.plots.shading import shade_domain
from maximin_jax.plots.style import (
    label_axes,
    new_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_design(design: DesignLike, ax: Axes | None = None) -> Any:
    """Draw a design over its shaded domain, with the closest pair marked.

    Above two dimensions this returns the array of axes of `plot_projections`.
    """
    domain = design.domain
    if len(domain.names) > 2:
        return plot_projections(design, ax)
    flat = len(domain.names) == 1
    columns = (0,) if flat else (0, 1)
    ax = ax or new_axes((6.4, 2.0) if flat else (5.6, 5.9))
    shade_domain(ax, domain)
    draw_points(ax, design, columns, room=3000)
    label_axes(ax, domain, columns)
    if flat:
        ax.set(ylim=(-1, 1), yticks=[])
        ax.spines["left"].set_visible(False)
    elif domain.scale == "raw" and max(spans := np.ptp(domain.bounds, axis=1)) < 10 * min(spans):
        ax.set_aspect("equal")
    else:
        ax.set_box_aspect(1)
    ax.set_title(headline(design), loc="left")
    if len(design.existing):
        layout: dict[str, Any] = {"ncols": 2, "borderaxespad": 0, "handletextpad": 0}
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, **layout)
    return ax

"""A design on each pair of its variables."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np

from maximin_jax.plots.markers import (
    DesignLike,
    add_heading,
    add_legend,
    domain_of,
    draw_points,
    headline,
    on_columns,
)
from maximin_jax.plots.shading import domain_cloud, draw_shadow
from maximin_jax.plots.style import label_axes, new_axes

_MOST_PROJECTED = 8


def plot_projections(design: DesignLike, axes: Any = None) -> np.ndarray:
    """Draw a design on each pair of its first 8 variables, over the domain's shadow.

    The shadow comes from a sample, and hides gaps under a tenth of an axis.

    Args:
        design: As in `plot_design`.
        axes: For d variables a (d − 1, d − 1) array, or one axes whose place the grid takes.

    Returns:
        The grid of axes.

    Raises:
        ValueError: For one variable, or a grid of another shape.
    """
    domain = domain_of(design)
    shown = min(len(domain.names), _MOST_PROJECTED)
    if shown < 2:
        raise ValueError("Projections need two variables or more; use plot_design.")
    grid = _projection_grid(axes, shown - 1)
    cloud = domain_cloud(domain, shown)
    for across, up in combinations(range(shown), 2):
        ax = grid[up - 1, across]
        draw_shadow(ax, domain, cloud, (across, up))
        artists = draw_points(ax, design, on_columns((across, up)), room=3000 / shown)
        label_axes(ax, domain, (across, up))
        ax.tick_params(labelsize="small", labelbottom=up == shown - 1, labelleft=across == 0)
        ax.xaxis.label.set_visible(up == shown - 1)
        ax.yaxis.label.set_visible(across == 0)
    for row, column in combinations(range(shown - 1), 2):
        grid[row, column].set_axis_off()
    cut = f" (first {shown} of {len(domain.names)} variables)" if shown < len(domain.names) else ""
    if shown == 2:
        add_heading(grid[0, 0], design, artists)
    else:
        grid[0, 0].set_title(headline(design) + cut, loc="left")
        add_legend(grid[0, -1], design, artists, loc="upper right")
    return grid


def _projection_grid(axes: Any, side: int) -> np.ndarray:
    if axes is None:
        axes = new_axes((min(4 + 1.2 * side, 12),) * 2)
    if np.ndim(axes) == 0 and side > 1 and axes.get_subplotspec() is not None:
        cells = axes.get_subplotspec().subgridspec(side, side)
        axes.remove()
        axes = cells.subplots()
    grid = np.atleast_2d(axes)
    if grid.shape != (side, side):
        raise ValueError(f"axes must have the shape ({side}, {side}), not {np.shape(axes)}.")
    return grid

"""A design of three shares with a fixed total, in their triangle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.plots import shading
from maximin_jax.plots.markers import DesignLike, Placement, add_heading, domain_of, draw_points
from maximin_jax.plots.style import GREY, PLAIN, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Where each share is largest: left, right and top.
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])


def has_three_shares(domain: Domain) -> bool:
    if len(domain.names) != 3:
        return False
    points = domain.space.to_user(domain.space.pool)
    return bool(np.ptp(points.sum(axis=1)) < 1e-8 * np.ptp(points, axis=0).min())


def plot_ternary(design: DesignLike, ax: Axes | None = None) -> Axes:
    """Draw a mixture of three. The sides of the triangle are the shares' lower bounds.

    Args:
        design, ax: As in `plot_design`.

    Returns:
        The axes.

    Raises:
        ValueError: Unless there are three variables with a fixed sum.
    """
    domain = domain_of(design)
    if not has_three_shares(domain):
        raise ValueError("A ternary plot needs three variables with a fixed sum; use plot_design.")
    ax = ax or new_axes((6.0, 5.9))
    low = domain.bounds[:, 0]
    free = domain.space.to_user(domain.space.pool[:1]).sum() - low.sum()

    def place(points: np.ndarray) -> np.ndarray:
        return (points - low) / free @ _CORNERS

    _shade(ax, domain, free, place)
    add_heading(ax, design, draw_points(ax, design, place, room=2000))
    _draw_frame(ax, domain, free)
    return ax


def _shade(ax: Axes, domain: Domain, free: float, place: Placement) -> None:
    if not shading.is_solid(domain):
        shading.draw_dots(ax, place(shading.domain_cloud(domain, 3)))
        return
    # A square grid, with one of its sides drawn together into the top corner.
    along, top = np.meshgrid(*[np.linspace(1e-9, 1 - 1e-9, shading.GRID)] * 2)
    shares = np.stack([(1 - along) * (1 - top), along * (1 - top), top], axis=-1)
    inside = domain.contains((domain.bounds[:, 0] + free * shares).reshape(-1, 3))
    if inside.sum() > 4 * shading.GRID:
        x, y = np.moveaxis(shares @ _CORNERS, -1, 0)
        shading.fill_inside(ax, x, y, inside.reshape(top.shape))
    else:
        shading.draw_closed(ax, place(shading.domain_cloud(domain, 3)))


def _draw_frame(ax: Axes, domain: Domain, free: float) -> None:
    """Each share's scale runs along the side that ends at its corner."""
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import MaxNLocator

    rules, marks = [], [_CORNERS[[0, 1, 2, 0]]]
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    for share, (name, low) in enumerate(zip(domain.names, domain.bounds[:, 0], strict=True)):
        tip, start, other = _CORNERS[[share, share - 1, share - 2]]
        outward = start - other
        for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, low + free):
            if -1e-9 < (part := (tick - low) / free) < 1 + 1e-9:
                end = start + part * (tip - start)
                rules.append([end, other + part * (tip - other)])
                marks.append(np.array([end, end + 0.02 * outward]))
                x, y = end + 0.06 * outward
                ax.text(x, y, f"{tick + 0:.6g}", fontsize="small", **centred)
        middle = (start + tip) / 2
        x, y = middle + 0.15 * (middle - other)
        ax.text(x, y, name, rotation=(60, 0, -60)[share], **centred, **PLAIN)
    ax.add_collection(LineCollection(rules, colors=GREY, linewidths=0.5, alpha=0.3, zorder=1.5))
    ax.add_collection(LineCollection(marks, colors=GREY, linewidths=0.8, zorder=1.5))
    ax.set(xlim=(-0.1, 1.1), ylim=(-0.17, 0.96), aspect="equal")
    ax.set_axis_off()

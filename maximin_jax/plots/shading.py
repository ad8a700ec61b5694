"""The domain, as a backdrop."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.domains.variables import Integer, Levels, Log
from maximin_jax.plots.style import (
    EDGE,
    SHADE,
    planar,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 400
_CLOUD = 3000


def shade_domain(ax: Axes, domain: Domain) -> None:
    if domain.polygon is not None:
        _draw_outline(ax, domain.polygon)
    if domain.candidates is not None or not _draw_region(ax, domain):
        draw_cloud(ax, planar(domain_cloud(domain)))


def domain_cloud(domain: Domain) -> np.ndarray:
    if domain.candidates is None:
        return domain.sample(_CLOUD)
    return domain.candidates[:: len(domain.candidates) // (4 * _CLOUD) + 1]


def draw_cloud(ax: Axes, cloud: np.ndarray) -> None:
    ax.scatter(cloud[:, 0], cloud[:, 1], s=12, color="#d5e2f0", linewidths=0, rasterized=True)


def _draw_outline(ax: Axes, polygon: Any) -> None:
    import shapely
    from matplotlib.collections import LineCollection

    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(polygon)))
    ax.add_collection(LineCollection(list(rings), colors=EDGE, linewidths=1))


def _draw_region(ax: Axes, domain: Domain) -> bool:
    """Shade the domain from a grid, unless it is discrete or too thin for one."""
    if any(isinstance(variable, Integer | Levels) for variable in domain.variables):
        return False
    ticks = [
        (np.geomspace if isinstance(variable, Log) else np.linspace)(low, high, _GRID)
        for variable, (low, high) in zip(domain.variables, domain.bounds, strict=True)
    ]
    mesh = np.stack(np.meshgrid(*ticks), axis=-1)
    inside = domain.contains(mesh.reshape(-1, len(ticks))).reshape(mesh.shape[:-1])
    if len(ticks) == 1:
        ax.fill_between(ticks[0], -0.35, 0.35, where=inside, facecolor=SHADE, edgecolor=EDGE)
        return bool(inside.any())
    if inside.sum() <= _GRID:
        return False
    # A frame of outside cells closes the outline where the domain meets its bounds.
    x, y = (np.pad(tick, 1, mode="edge") for tick in ticks)
    framed = np.pad(inside.astype(float), 1)
    ax.contourf(x, y, framed, levels=[0.5, 1.5], colors=[SHADE])
    if domain.polygon is None:
        ax.contour(x, y, framed, levels=[0.5], colors=[EDGE], linewidths=1)
    ax.use_sticky_edges = False
    return True

"""The domain as a backdrop: exactly where it can be tested on a grid, else as its shadow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.domains.domain import Domain
from maximin_jax.domains.variables import Discrete, Log
from maximin_jax.geometry.chart import on_log_scale
from maximin_jax.geometry.shadows import shadow_cloud
from maximin_jax.plots.markers import on_columns
from maximin_jax.plots.style import EDGE, SHADE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GRID = 400
_CLOUD = 12_000
# More levels than this look continuous.
_MOST_LEVELS = 30
# In a shadow, as shares of an axis: gaps in the cloud up to this radius are chance, and the
# outline stands a little outside the cloud, so that a thin domain shows.
_CLOSING, _MARGIN = 0.05, 0.008
_SHADOW_GRID = 240
_DOTS = "#d5e2f0"


def shade_domain(ax: Axes, domain: Domain) -> None:
    """Shade a domain of one or two variables."""
    if domain.polygon is not None:
        _draw_polygon(ax, domain.polygon, filled=not domain.constraints)
        if not domain.constraints:
            return
    if not is_solid(domain) or not _draw_on_grid(ax, domain):
        draw_shadow(ax, domain, domain_cloud(domain, len(domain.names)), range(len(domain.names)))


def is_solid(domain: Domain) -> bool:
    return not domain.space.has_pieces


def domain_cloud(domain: Domain, shown: int) -> np.ndarray:
    """Points that fill the domain's shadow on each pair of its first `shown` variables."""
    if domain.candidates is not None:
        return domain.candidates[:: len(domain.candidates) // _CLOUD + 1]
    return domain.space.to_user(shadow_cloud(domain.space, shown, _CLOUD))


def draw_shadow(ax: Axes, domain: Domain, cloud: np.ndarray, columns: Sequence[int]) -> None:
    """The projection of the domain on one or two variables, from a cloud of its points."""
    places = on_columns(columns)(cloud)
    variables = [domain.variables[column] for column in columns]
    stepped = [isinstance(each, Discrete) and each.count <= _MOST_LEVELS for each in variables]
    logs = np.array([isinstance(each, Log) for each in variables] + [False])[:2]
    stepped = [*stepped, True][:2]
    if domain.candidates is not None or all(stepped):
        draw_dots(ax, places)
    elif any(stepped):
        _draw_bars(ax, places, along=stepped.index(False), logs=logs)
    else:
        draw_closed(ax, places, logs)


def draw_dots(ax: Axes, places: np.ndarray) -> None:
    x, y = np.unique(places, axis=0).T
    size = np.clip(12_000 / len(x), 10, 90)
    ax.scatter(x, y, s=size, color=_DOTS, linewidths=0, rasterized=len(x) > 1000)


def draw_closed(ax: Axes, places: np.ndarray, logs: Any = (False, False)) -> None:
    """The area that a cloud fills: it is grown until its gaps close, then shrunk back."""
    from scipy import ndimage

    flat = on_log_scale(places, np.array(logs))
    low, span = flat.min(axis=0), np.ptp(flat, axis=0)
    span, border = np.where(span > 0, span, 1), round(2 * _CLOSING * _SHADOW_GRID)
    empty = np.ones((_SHADOW_GRID + 2 * border + 1,) * 2, bool)
    across, up = (np.round((flat - low) / span * _SHADOW_GRID).astype(int) + border).T
    empty[up, across] = False
    grown = ndimage.distance_transform_edt(empty) <= _CLOSING * _SHADOW_GRID
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(grown), 1.5) / _SHADOW_GRID
    ticks = low + span * (np.arange(len(empty))[:, None] - border) / _SHADOW_GRID
    x, y = (10**tick if is_log else tick for tick, is_log in zip(ticks.T, logs, strict=True))
    # The limits follow the cloud, and not the grid around it.
    limits = ax.dataLim.frozen()
    fill_above(ax, x, y, depth, _CLOSING - _MARGIN)
    ax.dataLim.set(limits)
    ax.update_datalim([places.min(axis=0), places.max(axis=0)])


def fill_above(ax: Axes, x: Any, y: Any, heights: np.ndarray, level: float) -> None:
    ax.contourf(x, y, heights, levels=[level, heights.max() + 1], colors=[SHADE])
    ax.contour(x, y, heights, levels=[level], colors=[EDGE], linewidths=1)
    ax.use_sticky_edges = False


def fill_inside(ax: Axes, x: np.ndarray, y: np.ndarray, inside: np.ndarray) -> None:
    """Shade the true cells of a grid, whose coordinates have its shape, without their steps."""
    from scipy import ndimage

    blurred = ndimage.gaussian_filter(inside.astype(float), 1, mode="nearest")
    # Blurring must not erase a thin part. A frame of outside cells closes the outline.
    heights = np.pad(np.maximum(blurred, 0.51 * inside), 1)
    fill_above(ax, np.pad(x, 1, mode="edge"), np.pad(y, 1, mode="edge"), heights, 0.5)


def _draw_bars(ax: Axes, places: np.ndarray, along: int, logs: np.ndarray) -> None:
    """On each level, the stretches that the other variable covers."""
    from matplotlib.collections import LineCollection

    flat, bars = on_log_scale(places, logs)[:, along], []
    levels = np.unique(places[:, 1 - along])
    for level in levels:
        rows = np.flatnonzero(places[:, 1 - along] == level)
        rows = rows[np.argsort(flat[rows])]
        breaks = np.flatnonzero(np.diff(flat[rows]) > 2 * _CLOSING * np.ptp(flat)) + 1
        bars += [places[part[[0, -1]]] for part in np.split(rows, breaks)]
    width = min(7, 70 / len(levels))
    ax.add_collection(LineCollection(bars, colors=_DOTS, linewidths=width, capstyle="round"))


def _draw_polygon(ax: Axes, polygon: Any, filled: bool) -> None:
    import shapely
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    # A hole stays empty only if it runs the other way round than its outline.
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(polygon)))
    path = Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
    ax.add_artist(PathPatch(path, facecolor=SHADE if filled else "none", edgecolor=EDGE))
    ax.update_datalim(np.reshape(polygon.bounds, (2, 2)))


def _draw_on_grid(ax: Axes, domain: Domain) -> bool:
    """Shade the domain from a grid, unless it is too thin for one."""
    ticks = [
        (np.geomspace if isinstance(variable, Log) else np.linspace)(low, high, GRID)
        for variable, (low, high) in zip(domain.variables, domain.bounds, strict=True)
    ]
    mesh = np.stack(np.meshgrid(*ticks), axis=-1)
    inside = domain.contains(mesh.reshape(-1, len(ticks))).reshape(mesh.shape[:-1])
    if len(ticks) == 1:
        ax.fill_between(ticks[0], -0.35, 0.35, where=inside, facecolor=SHADE, edgecolor=EDGE)
        return bool(inside.any())
    if inside.sum() <= 4 * GRID:
        return False
    fill_inside(ax, mesh[..., 0], mesh[..., 1], inside)
    return True

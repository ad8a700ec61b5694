"""Pictures of designs and studies. Each function takes and returns matplotlib axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.domains.variables import Integer, Levels, Log

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from maximin_jax.domains.domain import Domain
    from maximin_jax.results import Design, Study

__all__ = ["plot_boxes", "plot_design", "plot_projections", "plot_trace"]

_INK, _ACCENT, _GREY, _SHADE, _EDGE = "#1d3c63", "#dd5129", "#737b86", "#e1ebf5", "#9db8d4"
_GRID = 400
_CLOUD = 3000
_MOST_PROJECTED = 8
# Users' names may hold dollar signs and backslashes.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot_design(design: Design, ax: Axes | None = None) -> Any:
    """Draw a design over its shaded domain, with the closest pair marked.

    Above two dimensions this returns the array of axes of `plot_projections`.
    """
    domain = design.domain
    if len(domain.names) > 2:
        return plot_projections(design, ax)
    flat = len(domain.names) == 1
    columns = (0,) if flat else (0, 1)
    ax = ax or _new_axes((6.4, 2.0) if flat else (5.6, 5.9))
    _shade_domain(ax, domain)
    _draw_points(ax, design, columns, room=3000)
    _label_axes(ax, domain, columns)
    if flat:
        ax.set(ylim=(-1, 1), yticks=[])
        ax.spines["left"].set_visible(False)
    elif domain.scale == "raw" and max(spans := np.ptp(domain.bounds, axis=1)) < 10 * min(spans):
        ax.set_aspect("equal")
    else:
        ax.set_box_aspect(1)
    ax.set_title(_headline(design), loc="left")
    if len(design.existing):
        layout: dict[str, Any] = {"ncols": 2, "borderaxespad": 0, "handletextpad": 0}
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, **layout)
    return ax


def plot_projections(design: Design, axes: Any = None) -> np.ndarray:
    """Draw a design on each pair of its first 8 variables, and return the grid of axes.

    For d variables, `axes` is a (d - 1, d - 1) array, or one axes whose place the grid takes.
    """
    domain = design.domain
    shown = min(len(domain.names), _MOST_PROJECTED)
    if shown < 2:
        raise ValueError("Projections need two variables or more; use plot_design.")
    grid = _projection_grid(axes, shown - 1)
    cloud = _cloud(domain)
    for across, up in combinations(range(shown), 2):
        ax = grid[up - 1, across]
        _draw_cloud(ax, cloud[:, [across, up]])
        _draw_points(ax, design, (across, up), room=3000 / shown)
        _label_axes(ax, domain, (across, up))
        ax.tick_params(labelsize="small", labelbottom=up == shown - 1, labelleft=across == 0)
        ax.xaxis.label.set_visible(up == shown - 1)
        ax.yaxis.label.set_visible(across == 0)
    for row, column in combinations(range(shown - 1), 2):
        grid[row, column].set_axis_off()
    cut = f" (first {shown} of {len(domain.names)} variables)" if shown < len(domain.names) else ""
    grid[0, 0].set_title(_headline(design) + cut, loc="left")
    return grid


def plot_trace(study: Study, ax: Axes | None = None) -> Axes:
    """Draw δ against the step: the median over the chains, and their range as a band."""
    ax = ax or _new_axes((6.4, 4.0))
    steps, delta = study.trace.steps, study.trace.delta
    if len(delta) > 1:
        low, high = delta.min(axis=0), delta.max(axis=0)
        ax.fill_between(steps, low, high, color=_EDGE, alpha=0.5, linewidth=0, label="range")
    label = f"median of {len(delta):,} chains" if len(delta) > 1 else "current"
    ax.plot(steps, np.median(delta, axis=0), color=_INK, linewidth=1.5, label=label)
    best = np.max(study.delta)
    ax.axhline(best, color=_ACCENT, linewidth=1, linestyle="--", label=f"best, {best:.4g}")
    ax.set(xlabel="step", ylabel="δ")
    ax.margins(x=0)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.locator_params(axis="x", nbins=5, integer=True)
    ax.legend(loc="lower right", frameon=False)
    _tidy(ax, rules=True)
    return ax


def plot_boxes(studies: Mapping[Any, Any], ax: Axes | None = None) -> Axes:
    """Draw a box plot of δ for each label, from its `Study` or its array of values."""
    deltas = [np.ravel(getattr(study, "delta", study)).astype(float) for study in studies.values()]
    if not deltas or not all(len(delta) and np.isfinite(delta).all() for delta in deltas):
        raise ValueError("plot_boxes needs at least one label, each with a Study or finite values.")
    ax = ax or _new_axes((max(4.0, 1.0 + 1.3 * len(deltas)), 4.0))
    ax.boxplot(
        deltas,
        widths=0.5,
        patch_artist=True,
        boxprops={"facecolor": _SHADE, "edgecolor": _INK},
        medianprops={"color": _ACCENT, "linewidth": 1.8},
        whiskerprops={"color": _INK},
        capprops={"color": _INK},
        flierprops={"markersize": 3.5, "markeredgecolor": _INK},
    )
    ax.set_xticks(range(1, len(deltas) + 1), list(map(str, studies)), **_PLAIN)
    ax.set_ylabel("δ")
    _tidy(ax, rules=True)
    return ax


def _new_axes(size: tuple[float, float]) -> Axes:
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _projection_grid(axes: Any, side: int) -> np.ndarray:
    if axes is None:
        axes = _new_axes((min(4 + 1.2 * side, 12),) * 2)
    if np.ndim(axes) == 0 and side > 1 and axes.get_subplotspec() is not None:
        cells = axes.get_subplotspec().subgridspec(side, side)
        axes.remove()
        axes = cells.subplots()
    grid = np.atleast_2d(axes)
    if grid.shape != (side, side):
        raise ValueError(f"axes must have the shape ({side}, {side}), not {np.shape(axes)}.")
    return grid


def _headline(design: Design) -> str:
    count = len(design.points)
    text = f"{count:,} point{'s' if count > 1 else ''}"
    if np.isfinite(design.delta):
        text += f", δ = {design.delta:.4g}"
    return text if design.finished else f"{text}, unfinished"


def _draw_points(ax: Axes, design: Design, columns: Sequence[int], room: float) -> None:
    everything = np.vstack([design.points, design.existing])
    new, existing = np.split(_planar(everything[:, columns]), [len(design.points)])
    size = float(np.clip(room / len(everything), 1.5, 36))
    ax.scatter(new[:, 0], new[:, 1], s=size, color=_INK, linewidths=0, zorder=3, label="new")
    if len(existing):
        style: dict[str, Any] = {"marker": "s", "facecolor": "white", "edgecolor": _GREY}
        ax.scatter(existing[:, 0], existing[:, 1], s=size, zorder=2.5, label="existing", **style)
    if len(design.closest_pairs):
        ends = _planar(everything[design.closest_pairs[0]][:, columns])
        ax.plot(*ends.T, "o-", color=_ACCENT, linewidth=1.4, markersize=size**0.5, zorder=4)


def _planar(points: np.ndarray) -> np.ndarray:
    return np.pad(points, ((0, 0), (0, 2 - points.shape[1])))


def _shade_domain(ax: Axes, domain: Domain) -> None:
    if domain.polygon is not None:
        _draw_outline(ax, domain.polygon)
    if domain.candidates is not None or not _draw_region(ax, domain):
        _draw_cloud(ax, _planar(_cloud(domain)))


def _draw_outline(ax: Axes, polygon: Any) -> None:
    import shapely
    from matplotlib.collections import LineCollection

    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(polygon)))
    ax.add_collection(LineCollection(list(rings), colors=_EDGE, linewidths=1))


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
        ax.fill_between(ticks[0], -0.35, 0.35, where=inside, facecolor=_SHADE, edgecolor=_EDGE)
        return bool(inside.any())
    if inside.sum() <= _GRID:
        return False
    # A frame of outside cells closes the outline where the domain meets its bounds.
    x, y = (np.pad(tick, 1, mode="edge") for tick in ticks)
    framed = np.pad(inside.astype(float), 1)
    ax.contourf(x, y, framed, levels=[0.5, 1.5], colors=[_SHADE])
    if domain.polygon is None:
        ax.contour(x, y, framed, levels=[0.5], colors=[_EDGE], linewidths=1)
    ax.use_sticky_edges = False
    return True


def _cloud(domain: Domain) -> np.ndarray:
    if domain.candidates is None:
        return domain.sample(_CLOUD)
    return domain.candidates[:: len(domain.candidates) // (4 * _CLOUD) + 1]


def _draw_cloud(ax: Axes, cloud: np.ndarray) -> None:
    ax.scatter(cloud[:, 0], cloud[:, 1], s=12, color="#d5e2f0", linewidths=0, rasterized=True)


def _label_axes(ax: Axes, domain: Domain, columns: Sequence[int]) -> None:
    for name, axis, column in zip("xy", (ax.xaxis, ax.yaxis), columns, strict=False):
        axis.set_label_text(domain.names[column], **_PLAIN)
        if isinstance(domain.variables[column], Log):
            ax.set(**{f"{name}scale": "log"})
        else:
            whole = isinstance(domain.variables[column], Integer)
            axis.get_major_locator().set_params(integer=whole)  # type: ignore[call-arg]
    ax.autoscale_view()
    _tidy(ax)


def _tidy(ax: Axes, rules: bool = False) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(_GREY)
    ax.tick_params(which="both", color=_GREY)
    if rules:
        ax.grid(axis="y", color="#e8eaed")
        ax.set_axisbelow(True)

"""The linear part of a domain in search coordinates: a box and some half-spaces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.protocols import Condition

_THINNEST = 1e-10
# A period's end is its start, so the box stops this share short of it.
SEAM = 1e-9
_EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Limits(NamedTuple):
    """Where points may go. Each side broadcasts against them."""

    lower: np.ndarray
    upper: np.ndarray


class Polytope(NamedTuple):
    """lower ≤ z ≤ upper and normals · z ≤ offsets, with normals of length 1."""

    lower: np.ndarray
    upper: np.ndarray
    normals: np.ndarray
    offsets: np.ndarray


def build_polytope(chart: Chart, constraints: Sequence[Condition]) -> Polytope:
    """The tightest box around the linear constraints, or an error if they leave no room."""
    # A row labelled None comes from the bounds.
    rows: list[tuple[np.ndarray, float, str | None]] = []
    lower, upper = np.zeros_like(chart.extent), chart.extent
    if chart.basis is not None and chart.origin is not None:
        ends = np.stack([-chart.origin, chart.extent - chart.origin])[..., None] * chart.basis
        lower, upper = ends.min(0).sum(0), ends.max(0).sum(0)
        for normal, origin, extent in zip(chart.basis, chart.origin, chart.extent, strict=True):
            rows += [(-normal, origin, None), (normal, extent - origin, None)]
    is_periodic = np.isin(np.arange(len(upper)), chart.search_metric.periodic)
    upper = np.where(is_periodic, upper * (1 - SEAM), upper)
    for each in constraints:
        if each.form is not None and not each.is_equation:
            signs = (1, -1) if each.is_equality else (1,)
            rows += [(*chart.halfspace(sign * each.form), each.label) for sign in signs]
    if not rows:
        return Polytope(lower, upper, np.zeros((0, len(lower))), np.zeros(0))

    normals, offsets, labels = (np.array(part) for part in zip(*rows, strict=True))
    lengths = np.linalg.norm(normals, axis=1)
    normals[lengths < 1e-300] = 0
    lengths[lengths < 1e-300] = 1
    polytope = Polytope(lower, upper, normals / lengths[:, None], offsets / lengths)
    continuous = ~np.isin(np.arange(len(lower)), chart.discrete_axes)
    if _room(polytope, continuous) < _THINNEST:
        raise ValueError(_explain(polytope, continuous, labels, constraints))
    return _tighten(polytope, continuous)


def _solve(cost: np.ndarray, matrix: np.ndarray, limits: np.ndarray, bounds: Any) -> Any:
    from scipy.optimize import linprog

    return linprog(cost, A_ub=matrix, b_ub=limits, bounds=bounds, options=_EXACT)


def _room(polytope: Polytope, continuous: np.ndarray) -> float:
    """The radius of the largest ball along the continuous axes, or −1 if there is no point."""
    faces = np.eye(len(continuous))
    normals = np.vstack([polytope.normals, faces, -faces])
    offsets = np.concatenate([polytope.offsets, polytope.upper, -polytope.lower])
    matrix = np.column_stack([normals, np.linalg.norm(normals[:, continuous], axis=1)])
    cost = np.append(np.zeros(len(continuous)), -1)
    result = _solve(cost, matrix, offsets, [(None, None)] * len(continuous) + [(0, 1)])
    return -result.fun if result.success else -1


def _explain(
    polytope: Polytope,
    continuous: np.ndarray,
    labels: np.ndarray,
    constraints: Sequence[Condition],
) -> str:
    """Name a smallest set of constraints that still leaves no room."""
    kept = np.ones(len(labels), bool)
    for label in filter(None, dict.fromkeys(labels.tolist())):
        fewer = kept & (labels != label)
        rest = polytope._replace(normals=polytope.normals[fewer], offsets=polytope.offsets[fewer])
        if _room(rest, continuous) < _THINNEST:
            kept = fewer
    blamed = [*labels[kept].tolist(), *(each.label for each in constraints if each.is_equation)]
    names = " and ".join(filter(None, dict.fromkeys(blamed)))
    if _room(polytope, continuous) < 0:
        return (
            f"The domain is empty: no point within the bounds satisfies {names}. "
            "Loosen the constraint or widen the bounds."
        )
    return (
        f"The domain is empty or has no volume: {names} leaves no room within the bounds. "
        "Loosen it, or write an intended equality with ==."
    )


def _tighten(polytope: Polytope, continuous: np.ndarray) -> Polytope:
    lower, upper, normals, offsets = polytope
    box = np.column_stack([lower, upper])
    lower, upper = lower.copy(), upper.copy()
    for axis in np.flatnonzero(continuous & normals.any(axis=0)):
        for sign, side in ((1, lower), (-1, upper)):
            result = _solve(sign * np.eye(len(box))[axis], normals, offsets, box)
            if result.success and abs(result.x[axis] - side[axis]) > _THINNEST:
                side[axis] = result.x[axis]
    reach = np.maximum(normals * lower, normals * upper).sum(axis=1)
    cuts = reach > offsets + 1e-14
    return Polytope(lower, upper, normals[cuts], offsets[cuts])

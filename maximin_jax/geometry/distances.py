"""Distances within a set of points: neighbours, the closest pair, farthest-point selection."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from maximin_jax.geometry.metric import EUCLIDEAN, Metric


def kd_tree(points: np.ndarray, **options: Any) -> Any:
    return EUCLIDEAN.tree(points, **options)


def first_copies(points: np.ndarray) -> np.ndarray:
    """For each row, the first row that equals it.

    A k-d tree cannot split equal points, so a search among many of them takes quadratic time.
    """
    if not points.size:
        return np.zeros(len(points), int)
    rows = np.ascontiguousarray(points + 0.0)  # Adding zero turns -0.0 into 0.0.
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
    _, firsts, groups = np.unique(as_bytes, return_index=True, return_inverse=True)
    return firsts[groups]


def distinct(points: np.ndarray) -> np.ndarray:
    """The rows in their order, without those that repeat an earlier one."""
    return points[first_copies(points) == np.arange(len(points))]


def separation(
    points: np.ndarray, fixed: np.ndarray | None = None, metric: Metric = EUCLIDEAN
) -> float:
    """δ: the shortest distance between two of `points`, or from one of them to a `fixed` point."""
    everything = points if fixed is None else np.vstack([points, fixed])
    return float(metric.tree(everything).query(points, k=[2])[0].min())


def farthest_first(
    points: np.ndarray, count: int, clearance: np.ndarray, first: int, metric: Metric
) -> np.ndarray:
    """`count` rows, each the farthest from those before it.

    `clearance` is each point's distance to earlier runs. If there are none, row `first` leads.
    """
    columns, squared = np.ascontiguousarray(points.T), clearance**2
    tree = metric.tree(points) if len(points) > 10_000 and points.shape[1] <= 4 else None
    rows = np.empty(count, int)
    for turn in range(count):
        row = rows[turn] = first if np.isinf(squared[0]) else squared.argmax()
        near: slice | np.ndarray = slice(None)
        if tree is not None and turn > 50:
            # Only points within the present largest gap can be affected.
            near = np.array(tree.query_ball_point(points[row], np.sqrt(squared[row])), int)
        gaps = metric.gaps(columns[:, near] - points[row, :, None], axis=0)
        squared[near] = np.minimum(squared[near], np.einsum("mp,mp->p", gaps, gaps))
        squared[row] = -1
    return rows


def squared_gaps(
    left: Float[Array, "a d"], right: Float[Array, "b d"], metric: Metric = EUCLIDEAN
) -> Float[Array, "a b"]:
    """All squared distances between two sets, by one matrix product if they are Euclidean."""
    if not metric.is_plain:
        return metric.squared(left[:, None], right, jnp)
    left, right = left - right[0], right - right[0]
    products = jnp.matmul(left, right.T, precision="highest")
    return (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * products


def unit(vectors: np.ndarray) -> np.ndarray:
    """The vectors with length 1, or 0 if they have none."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)

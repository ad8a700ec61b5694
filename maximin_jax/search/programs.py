"""The linear program of one step: move the points so as to raise the least of many gaps."""

from typing import Any

import numpy as np

from maximin_jax.geometry.boundary import Walls
from maximin_jax.geometry.polytope import Limits

# So that one degenerate program cannot hang the search.
_MOST_ITERATIONS = 20_000


def sparse_rows(owners: np.ndarray, vectors: np.ndarray, n: int) -> Any:
    """A row for each vector, in the columns of its owner among n points. Later owners are fixed."""
    from scipy import sparse

    moving, dimension = np.flatnonzero(owners < n), vectors.shape[1]
    columns = (owners[moving, None] * dimension + np.arange(dimension)).ravel()
    entries = vectors[moving].ravel(), (np.repeat(moving, dimension), columns)
    return sparse.csr_array(entries, shape=(len(owners), n * dimension))


def best_step(
    points: np.ndarray,
    slopes: Any,
    gaps: np.ndarray,
    walls: Walls,
    limits: Limits,
    radius: float,
    mobile: np.ndarray,
) -> tuple[np.ndarray, float] | None:
    """The points after the move that makes min(gaps + slopes · move) largest, and that value.

    The least gap is 0, and the move is at most `radius` on each axis.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    n, dimension = points.shape
    slack = walls.slack(points)
    near = np.nonzero(slack < 2 * radius * dimension**0.5)
    matrix = sparse.block_array(
        [
            [-slopes, np.ones((len(gaps), 1))],
            [sparse_rows(near[0], walls.normals[near], n), np.zeros((len(near[0]), 1))],
        ]
    )
    # Unknowns are in units of the radius, so that the solver's tolerance shrinks with it.
    room = np.concatenate([gaps, np.maximum(slack[near], 0)]) / radius
    low = np.clip((limits.lower - points) / radius, -1, 0) * mobile
    high = np.clip((limits.upper - points) / radius, 0, 1) * mobile
    bounds = np.vstack([np.column_stack([low.ravel(), high.ravel()]), [0, 2 * dimension**0.5]])
    cost, options = np.append(np.zeros(n * dimension), -1), {"maxiter": _MOST_ITERATIONS}
    result = linprog(cost, A_ub=matrix, b_ub=room, bounds=bounds, options=options)
    if not result.success:
        return None
    moved = points + radius * result.x[:-1].reshape(n, dimension)
    return np.clip(moved, *limits), radius * result.x[-1]

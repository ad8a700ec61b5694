"""Farthest-point selection, which gives quick designs and the order of the final one."""

import numpy as np


def farthest_first(points: np.ndarray, count: int, clearance: np.ndarray, first: int) -> np.ndarray:
    """`count` rows, each the farthest from those before it.

    `clearance` is each point's distance to earlier runs. If there are none, row `first` leads.
    """
    from scipy.spatial import KDTree

    columns, squared = np.ascontiguousarray(points.T), clearance**2
    tree = KDTree(points) if len(points) > 10_000 and points.shape[1] <= 4 else None
    rows = np.empty(count, int)
    for turn in range(count):
        row = rows[turn] = first if np.isinf(squared[0]) else squared.argmax()
        near: slice | np.ndarray = slice(None)
        if tree is not None and turn > 50:
            # Only points within the present largest gap can be affected.
            near = np.array(tree.query_ball_point(points[row], np.sqrt(squared[row])), int)
        gaps = columns[:, near] - points[row, :, None]
        squared[near] = np.minimum(squared[near], np.einsum("mp,mp->p", gaps, gaps))
        squared[row] = -1
    return rows

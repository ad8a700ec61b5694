"""Fronts of costs, of which less is better, and the room that they leave for improvement."""

import numpy as np

# Four objectives can leave thousands of boxes, of which the thinnest hold next to nothing.
_MOST_BOXES = 256


def undominated(costs: np.ndarray) -> np.ndarray:
    """The rows that no other beats, by their first cost. Of equal rows it is the first."""
    left, front = np.lexsort(costs.T[::-1]), []
    while len(left):
        front.append(left[0])
        left = left[(costs[left] < costs[left[0]]).any(axis=1)]
    return np.array(front, int)


def open_boxes(front: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper corners of boxes that tile all below `reference` that is not beaten.

    Each point of the front cuts what it beats out of the boxes so far.
    """
    lower, upper = np.full((1, len(reference)), -np.inf), reference[None].astype(float)
    for point in front:
        is_cut = (point < upper).all(axis=1)
        pieces, low, high = [(lower[~is_cut], upper[~is_cut])], lower[is_cut], upper[is_cut]
        for axis, cost in enumerate(point):
            is_axis, has_room = np.arange(len(point)) == axis, low[:, axis] < cost
            pieces.append((low[has_room], np.where(is_axis, cost, high[has_room])))
            low = np.where(is_axis, np.maximum(low, cost), low)
        lower, upper = map(np.vstack, zip(*pieces, strict=True))
    if len(lower) > _MOST_BOXES:
        ideal = 2 * front.min(axis=0) - reference
        largest = np.argsort(-np.prod(upper - np.maximum(lower, ideal), axis=1))[:_MOST_BOXES]
        return lower[largest], upper[largest]
    return lower, upper

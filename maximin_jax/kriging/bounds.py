"""What both descents know of their bounds."""

import numpy as np


def blocked(vectors: np.ndarray, directions: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Where a vector is fixed, or stands on the bound that its direction points to."""
    at_bound = np.where(directions < 0, vectors <= bounds[0], vectors >= bounds[1])
    return at_bound | (bounds[0] == bounds[1])

"""Maximin: keep the closest pair far apart.

δ has no useful gradient, so the search lowers the energy ½ Σ o² of soft spheres instead. Spheres of
diameter D whose centres are d apart overlap by o = max(0, D² − d²) / 2D. That is D − d to first
order, and needs no square root.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from maximin_jax.geometry.distances import separation
from maximin_jax.geometry.metric import Metric

_TIE_TOLERANCE = 1e-9


def delta(metric: Metric, scaled: np.ndarray, n: int) -> float:
    """The distance of the closest pair with an end among the first n points."""
    return separation(scaled[:n], scaled[n:], metric)


def closest_pairs(metric: Metric, scaled: np.ndarray, n: int) -> np.ndarray:
    """The rows of those pairs, in order."""
    radius = delta(metric, scaled, n) * (1 + _TIE_TOLERANCE)
    pairs = metric.tree(scaled).query_pairs(radius, output_type="ndarray")
    pairs = pairs[pairs[:, 0] < n]
    return pairs[np.lexsort(pairs.T[::-1])]


def overlaps(squared: Float[Array, "k n"], diameter: Float[Array, ""]) -> Float[Array, "k n"]:
    """The overlap o of each pair, from its squared distance."""
    gaps = (diameter**2 - squared) * (0.5 / diameter)
    return jnp.where(gaps > 0, gaps, 0)

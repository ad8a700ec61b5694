"""Maximin: keep the closest pair far apart.

δ has no useful gradient, so the search lowers the energy ½ Σ o² of soft spheres instead. Spheres of
diameter D whose centres are d apart overlap by o = max(0, D² − d²) / 2D. That is D − d to first
order, and needs no square root.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from maximin_jax.geometry.distances import distinct, first_copies, separation
from maximin_jax.geometry.metric import Metric

_TIE_TOLERANCE = 1e-9


def delta(metric: Metric, scaled: np.ndarray, n: int) -> float:
    """The distance of the closest pair with an end among the first n points."""
    if len(_repeats(scaled, n)):
        return 0.0
    return separation(scaled[:n], distinct(scaled[n:]), metric)


def closest_pairs(metric: Metric, scaled: np.ndarray, n: int) -> np.ndarray:
    """The rows of those pairs, in order.

    A copy of a point is paired only with its first occurrence, since m copies make m²/2 pairs.
    """
    radius = delta(metric, scaled, n) * (1 + _TIE_TOLERANCE)
    rows = np.unique(first_copies(scaled))
    new = rows[rows < n]
    earlier = rows[rows >= n]
    pairs = [_repeats(scaled, n)]
    pairs.append(new[metric.tree(scaled[new]).query_pairs(radius, output_type="ndarray")])
    if len(earlier):
        # Apart from the new points, since any number of earlier ones may lie within the radius.
        near = metric.tree(scaled[earlier]).query_ball_point(scaled[new], radius)
        others = earlier[np.concatenate(near).astype(int)]
        pairs.append(np.column_stack([np.repeat(new, list(map(len, near))), others]))
    found = np.vstack(pairs)
    return found[np.lexsort(found.T[::-1])]


def _repeats(scaled: np.ndarray, n: int) -> np.ndarray:
    """The pairs of one of the first n points and a later copy of it."""
    firsts = first_copies(scaled)
    copies = np.flatnonzero((firsts != np.arange(len(scaled))) & (firsts < n))
    return np.column_stack([firsts[copies], copies])


def overlaps(squared: Float[Array, "k n"], diameter: Float[Array, ""]) -> Float[Array, "k n"]:
    """The overlap o of each pair, from its squared distance."""
    gaps = (diameter**2 - squared) * (0.5 / diameter)
    return jnp.where(gaps > 0, gaps, 0)

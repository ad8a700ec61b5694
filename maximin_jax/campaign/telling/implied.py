"""Inputs that a row may leave blank, because its other inputs allow them only one value."""

import numpy as np

from maximin_jax.domains.domain import Domain

# The blanks are tried with the values of so many of the domain's points.
_TRIALS = 512
# One value that fits could be luck on a continuous axis. The same value twice cannot.
_FEWEST_FITS = 2


def filled_in(domain: Domain, point: np.ndarray) -> np.ndarray:
    """`point` with each NaN replaced that a constraint fixes, such as a dose that is off."""
    is_blank = np.isnan(point)
    if not is_blank.any() or not domain.constraints:
        return point
    # An earlier run may lie beyond the bounds, which says nothing about its blanks.
    within = np.clip(point, *domain.bounds.T)
    trials = np.where(is_blank, domain.space.to_user(domain.space.pool[:_TRIALS]), within)
    fitting = trials[domain.contains(trials)]
    if len(fitting) < _FEWEST_FITS:
        return point
    is_fixed = (fitting == fitting[0]).all(axis=0)
    return np.where(is_blank & is_fixed, fitting[0], point)

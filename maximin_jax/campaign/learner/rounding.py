"""Runs for a simulator that takes its inputs with few digits."""

from collections.abc import Callable

import numpy as np

from maximin_jax.domains.domain import Domain

# From points in the user's units to those that the simulator would get.
Rounding = Callable[[np.ndarray], np.ndarray]

# A point that rounds out of the domain moves these shares of the way to some of its points.
_SHARES, _TARGETS = np.geomspace(1e-9, 1, 40), 32


def round_within(domain: Domain, rounding: Rounding, points: np.ndarray) -> np.ndarray:
    """Each point rounded, or if that leaves the domain, the nearest found that does not."""
    rounded, chart = rounding(points), domain.space.chart
    targets = domain.space.pool[:_TARGETS]
    for row in np.flatnonzero(domain.contains(points) & ~domain.contains(rounded)):
        start = chart.encode(points[row : row + 1])
        steps = (start + _SHARES[:, None, None] * (targets - start)).reshape(-1, start.shape[1])
        places = np.vstack([domain.space.snap(steps), domain.space.pool])
        trials = rounding(domain.space.to_user(places))
        trials = trials[domain.contains(trials)]
        gaps = chart.features(trials) - chart.features(points[row : row + 1])
        rounded[row] = trials[np.linalg.norm(gaps, axis=1).argmin()]
    return rounded

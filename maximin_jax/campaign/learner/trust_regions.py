"""Where a search looks closely: around the best run, and once that has settled, in the next basin.

A region has no state. It follows from the runs nearest to its center, so it shrinks as they crowd.
"""

from typing import NamedTuple

import numpy as np

from maximin_jax.campaign.learner.feasibility import distances_to
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.ranking import Ranking
from maximin_jax.surrogate.emulator import Emulator

# A center has so many neighbours that worked, and so many more for each dimension.
_NEIGHBOURS, _NEIGHBOURS_PER_DIMENSION = 4, 3
# The region goes this share of the way to the farthest of them, and its models learn from runs
# this many times as far.
_TRUSTED, _LEARNED = 0.6, 1.4
# Before it shrinks, the neighbours' box grows by this share, so that the search can leave it.
_GROWTH = 0.25
# A basin has settled once so many of its runs are tied with its best. With noise, it is enough
# that they are within this share of that.
_TIED_RUNS, _TIED_IN_NOISE = 4, 0.5
# Two runs are in different basins if the model rises by this share of the spread between them.
_RIDGE, _PATH = 0.01, np.linspace(0, 1, 9)[1:-1, None, None]
# A run is left to a better basin if it is this much nearer to one of the runs there.
_OWN = 0.5
# Only so many of the best runs are tried as centers.
_MOST_CENTERS = 128


class TrustRegion(NamedTuple):
    """A ball cut by a box, in the coordinates of `Chart.features`."""

    row: int  # Of the run at its center.
    center: np.ndarray
    radius: float
    low: np.ndarray
    high: np.ndarray
    rows: np.ndarray  # Of the finished runs near it, the nearest first.

    def holds(self, features: np.ndarray) -> np.ndarray:
        is_in_box = ((self.low <= features) & (features <= self.high)).all(axis=1)
        return is_in_box & (np.linalg.norm(features - self.center, axis=1) <= self.radius)


def trust_region(
    ledger: Ledger,
    ranking: Ranking,
    objective: Emulator | None,
    tied: float,
    rng: np.random.Generator,
) -> TrustRegion:
    """`objective` is the model of the first objective over the whole domain.

    Runs are `tied` if they differ by less than that share of the objective's spread.
    """
    features, count = ledger.domain.space.chart.features(ledger.points), _neighbours(ledger)
    row, avoided = ranking.order[0], list[int]()
    if ranking.costs.shape[1] > 1 and len(ranking.best):
        row = rng.choice(ranking.best)
    elif objective and len(ranking.best):
        row, avoided = _open_basin(ledger, ranking, objective, features, tied)
    center = features[row]
    gaps = np.linalg.norm(features - center, axis=1)
    # The crowd in a better basin would teach the models its own length scales.
    is_own = distances_to(features[avoided], features) >= _OWN * gaps
    farthest = np.sort(gaps[is_own & ledger.has("ok")])[:count][-1]
    finished = np.flatnonzero(is_own & ledger.has("ok", "failed"))
    finished = finished[np.argsort(gaps[finished], kind="stable")]
    near = features[finished[gaps[finished] <= farthest]]
    growth = _GROWTH * np.ptp(near, axis=0)
    sides = near.min(axis=0) - growth, near.max(axis=0) + growth
    low, high = (center + _TRUSTED * (side - center) for side in sides)
    radius = min([_TRUSTED * farthest, *gaps[avoided] / 2])
    rows = finished[gaps[finished] <= _LEARNED * farthest]
    return TrustRegion(int(row), center, radius, low, high, rows)


def _neighbours(ledger: Ledger) -> int:
    return _NEIGHBOURS + _NEIGHBOURS_PER_DIMENSION * ledger.domain.space.dimension


def _open_basin(
    ledger: Ledger, ranking: Ranking, objective: Emulator, features: np.ndarray, tied: float
) -> tuple[int, list[int]]:
    """The best run of the best basin that has not settled, and the runs that are better."""
    costs, sign = ranking.costs[:, 0], ranking.formulas.signs[0]
    good = ranking.order[: np.sum(ranking.shortfalls == 0)]
    spread = np.nanquantile(costs, 0.75) - costs[good[0]]
    level = objective.latent(sign * costs[good[:1]])
    noise = np.ptp(objective.values(np.append(level, level + objective.noise))) * objective.is_noisy
    settled: list[int] = []
    for rank, row in enumerate(good[:_MOST_CENTERS]):
        if settled:
            paths = ledger.points[row] + _PATH * (ledger.points[settled] - ledger.points[row])
            along = sign * objective.predict(paths.reshape(-1, paths.shape[-1]))
            if along.reshape(len(_PATH), -1).max(axis=0).min() < costs[row] + _RIDGE * spread:
                continue
        gaps = np.linalg.norm(features[good[rank:]] - features[row], axis=1)
        rises = costs[good[rank:][np.argsort(gaps)[: _neighbours(ledger)]]] - costs[row]
        if np.sum(rises <= max(tied * spread, _TIED_IN_NOISE * noise)) < _TIED_RUNS:
            return row, list(good[:rank])
        settled.append(row)
    return good[0], []

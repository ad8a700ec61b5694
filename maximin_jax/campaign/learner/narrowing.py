"""Choosing runs for the chance of an event. Each has one of two aims:

- to narrow the interval, by lowering the models' variance where the inputs are likely and the side
  of the limit is in doubt (after Picheny and others, 2010);
- to search, in the emptiest place that is likely enough to matter. The first runs all do, and some
  later ones, since a model can be sure of itself and not have seen one of the failure regions.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from maximin_jax.analysis.chance import LEAST_BOUND
from maximin_jax.analysis.probability import Assessment
from maximin_jax.campaign.learner.acquisition import VarianceReduction
from maximin_jax.campaign.learner.feasibility import distances_to
from maximin_jax.campaign.learner.outlook import Outlook
from maximin_jax.campaign.learner.rounding import Rounding
from maximin_jax.campaign.ledger import Ledger

# Of every six runs, so many search: usually, and once the doubt is this share of the chance.
_SEARCHES_IN_SIX, _SETTLED = (1, 4), 0.01
# A search keeps within so many standard deviations: at first, and then so far past the event's own
# distance, which is its reliability index.
_FIRST_RADIUS, _PAST_THE_EVENT, _RADII = 4.0, 1.0, (3.0, 6.5)
_SEARCH_POINTS = 4096
# Doubt falls off as Student's density, since a model is often many standard deviations out.
_FREEDOM = 8
# The sites at which doubt is weighed, which are also the candidates, and the pending runs beside.
_SITES, _MOST_PENDING = 384, 128
# Beside the chance of the event, what an equal share of the unknown chance is worth.
_WORTH_OF_UNKNOWN = 0.2


class Narrower:
    """For one batch. There is no `outlook` before there are enough results."""

    def __init__(
        self,
        ledger: Ledger,
        outlook: Outlook | None,
        rounding: Rounding | None,
        rng: np.random.Generator,
    ) -> None:
        self._ledger, self._outlook, self._rounding, self._rng = ledger, outlook, rounding, rng

    def choose(self, earlier: np.ndarray, count: int) -> np.ndarray:
        """`count` points beside the `earlier` ones of the batch, or as many as there are."""
        chosen = earlier
        if outlook := self._outlook:
            doubts, chance = _doubts(outlook.quick), outlook.quick.chance.probability
            is_settled = doubts.sum() < _SETTLED * max(chance, LEAST_BOUND)
            numbers = len(self._ledger) + len(earlier) + np.arange(count)
            searches = int(np.sum(numbers % 6 < _SEARCHES_IN_SIX[int(is_settled)]))
            chosen = self._search(chosen, searches)
            if searches < count and doubts.any():
                chosen = self._narrow(outlook, doubts, chosen, count - searches)
        return self._search(chosen, len(earlier) + count - len(chosen))[len(earlier) :]

    def _search(self, chosen: np.ndarray, count: int) -> np.ndarray:
        """The `chosen` and up to `count` more, each as far as may be from all others."""
        if not count:
            return chosen
        inputs = self._ledger.uncertain_inputs
        points, is_new = self._as_runs(inputs.at(self._ball(inputs.dimension)), chosen)
        if not len(points := points[is_new]):
            return chosen
        scores, taken = inputs.standardised(points), np.vstack([self._ledger.taken, chosen])
        room, rows = distances_to(inputs.standardised(taken), scores), []
        appeal = 1 + ndtr(self._outlook.judge.works(points)) if self._outlook else 1
        for _ in range(min(count, len(points))):
            rows.append(best := int(np.argmax(room * appeal)))
            room = np.minimum(room, np.linalg.norm(scores - scores[best], axis=1))
            room[best] = -1
        return np.vstack([chosen, points[rows]])

    def _ball(self, dimension: int) -> np.ndarray:
        """Normals to search among. The first is 0, so a campaign begins at the inputs' medians."""
        radius = _FIRST_RADIUS
        if self._outlook:
            index = -ndtri(max(self._outlook.quick.chance.probability, LEAST_BOUND))
            radius = np.clip(index + _PAST_THE_EVENT, *_RADII)
        # In many dimensions even a usual point is far out, so the ball grows with them.
        lengths = (
            np.hypot(radius, np.sqrt(dimension - 1) / 2) * np.linspace(0, 1, _SEARCH_POINTS) ** 0.5
        )
        normals = self._rng.normal(size=(_SEARCH_POINTS, dimension))
        return normals * (lengths / np.linalg.norm(normals, axis=1))[:, None]

    def _narrow(
        self, outlook: Outlook, doubts: np.ndarray, chosen: np.ndarray, count: int
    ) -> np.ndarray:
        """The `chosen` and up to `count` more, among sites that are drawn by their doubt."""
        totals, sample = doubts.sum(axis=0), outlook.quick
        marks = (np.arange(_SITES) + self._rng.random()) / _SITES * totals.sum()
        rows, counts = np.unique(np.searchsorted(np.cumsum(totals)[:-1], marks), return_counts=True)
        of_event, of_edge = doubts[:, rows] * (counts / totals[rows])
        works, deciders = sample.margins.works[rows], sample.margins.deciders[rows]
        points, is_new = self._as_runs(sample.points[rows], chosen)
        sites = np.vstack([points, np.vstack([self._ledger.pending, chosen])[-_MOST_PENDING:]])
        # Each acquisition, with the share of it that a run at each point can be expected to bring.
        acquisitions = [
            (VarianceReduction(outlook.uncertainty(column, sites, own.sum()), own), ndtr(works))
            for column in outlook.emulators
            if (own := of_event * (deciders == column)).any()
        ]
        if of_edge.any():  # Whether a run works tells little where that is all but sure.
            edge = VarianceReduction(outlook.edge_uncertainty(sites, of_edge.sum()), of_edge)
            acquisitions.append((edge, np.exp(-(works**2))))
        picked = []
        for _ in range(min(count, is_new.sum()) if acquisitions else 0):
            gains = sum(share * each.gains() for each, share in acquisitions)
            picked.append(best := int(np.argmax(np.where(is_new, gains, -1))))
            is_new[best] = False
            for each, _ in acquisitions:
                each.add_run(best)
        return np.vstack([chosen, points[picked]])

    def _as_runs(self, points: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points as the simulator would get them, and whether each is allowed and new."""
        ledger, points = self._ledger, self._rounding(points) if self._rounding else points
        known = chosen[:0] if ledger.has_differing_repeats else np.vstack([ledger.taken, chosen])
        firsts = np.unique(np.vstack([known, points]), axis=0, return_index=True)[1] - len(known)
        return points, np.isin(np.arange(len(points)), firsts) & ledger.domain.contains(points)


def _doubts(sample: Assessment) -> np.ndarray:
    """At each point, the doubt about the event, and that about whether a run works.

    A doubt is as p (1 − p) of the chance p of either side, times the point's weight.
    """
    (event, works, _), chance = sample.margins, sample.chance
    with np.errstate(over="ignore"):
        of_event = ndtr(works) * (1 + event**2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2) / 4
    worth = ndtr(event) + _WORTH_OF_UNKNOWN * chance.high / (chance.high + chance.unknown)
    return sample.weights * np.stack([of_event, worth * ndtr(works) * ndtr(-works)])

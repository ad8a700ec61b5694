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


def narrow(
    ledger: Ledger,
    outlook: Outlook | None,
    earlier: np.ndarray,
    count: int,
    rounding: Rounding | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """`count` points beside the `earlier` ones of the batch, or as many as there are."""
    chosen = earlier
    if outlook:
        stakes = _stakes(outlook.quick)
        is_settled = stakes.sum() < _SETTLED * max(outlook.quick.chance.probability, LEAST_BOUND)
        numbers = len(ledger) + len(earlier) + np.arange(count)
        searches = int(np.sum(numbers % 6 < _SEARCHES_IN_SIX[int(is_settled)]))
        chosen = _searched(ledger, outlook, chosen, searches, rounding, rng)
        if searches < count and stakes.any():
            chosen = _narrowing(ledger, outlook, stakes, chosen, count - searches, rounding, rng)
    left = len(earlier) + count - len(chosen)
    return _searched(ledger, outlook, chosen, left, rounding, rng)[len(earlier) :]


def _searched(
    ledger: Ledger,
    outlook: Outlook | None,
    chosen: np.ndarray,
    count: int,
    rounding: Rounding | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """The `chosen` and `count` more, each as far as may be from all others."""
    if not count:
        return chosen
    inputs, radius = ledger.uncertain_inputs, _FIRST_RADIUS
    if outlook:
        index = -ndtri(max(outlook.quick.chance.probability, LEAST_BOUND))
        radius = np.clip(index + _PAST_THE_EVENT, *_RADII)
    normals = rng.normal(size=(_SEARCH_POINTS, inputs.dimension))
    lengths = np.hypot(radius, np.sqrt(inputs.dimension - 1) / 2) * np.sqrt(
        np.linspace(0, 1, len(normals))
    )
    normals *= (lengths / np.linalg.norm(normals, axis=1))[:, None]
    points, is_new = _as_runs(ledger, inputs.at(normals), chosen, rounding)
    points = points[is_new]
    if not len(points):
        return chosen
    scores, taken = inputs.standardised(points), np.vstack([ledger.taken, chosen])
    # With no run yet, the first point comes first, and that is the inputs' median.
    room = distances_to(inputs.standardised(taken), scores)
    works = outlook.judge.works(points) if outlook else np.inf
    rows = []
    for _ in range(min(count, len(points))):
        rows.append(best := int(np.argmax(room * (1 + ndtr(works)))))
        room = np.minimum(room, np.linalg.norm(scores - scores[best], axis=1))
        room[best] = -1
    return np.vstack([chosen, points[rows]])


def _narrowing(
    ledger: Ledger,
    outlook: Outlook,
    both: np.ndarray,
    chosen: np.ndarray,
    count: int,
    rounding: Rounding | None,
    rng: np.random.Generator,
) -> np.ndarray:
    """The `chosen` and up to `count` more, by `both` kinds of stakes."""
    sample = outlook.quick
    (for_event, for_edge), stakes = both, both.sum(axis=0)
    _, works, deciders = sample.margins
    # Systematic resampling, by which a site counts as often as it is drawn.
    marks = (np.arange(_SITES) + rng.random()) / _SITES * stakes.sum()
    rows, counts = np.unique(np.searchsorted(np.cumsum(stakes)[:-1], marks), return_counts=True)
    points, is_new = _as_runs(ledger, sample.points[rows], chosen, rounding)
    pending = np.vstack([ledger.pending, chosen])[-_MOST_PENDING:]
    sites, shares = np.vstack([points, pending]), counts / stakes[rows]
    for_outputs = [
        VarianceReduction(outlook.uncertainty(column, sites, own.sum()), own)
        for column in outlook.emulators
        if (own := shares * for_event[rows] * (deciders[rows] == column)).any()
    ]
    own = shares * for_edge[rows]
    edge = [VarianceReduction(outlook.edge_uncertainty(sites, own.sum()), own)] if own.any() else []
    # Whether a run works tells little where that is all but sure, however likely the place.
    telling, picked = np.exp(-(works[rows] ** 2)), []
    for _ in range(min(count, is_new.sum()) if for_outputs or edge else 0):
        gains = ndtr(works[rows]) * sum(each.gains() for each in for_outputs)
        gains += telling * sum(each.gains() for each in edge)
        picked.append(best := int(np.argmax(np.where(is_new, gains, -1))))
        is_new[best] = False
        for each in (*for_outputs, *edge):
            each.add_run(best)
    return np.vstack([chosen, points[picked]])


def _stakes(sample: Assessment) -> np.ndarray:
    """At each point, the doubt about the event, and that about whether a run works.

    A doubt is as p (1 − p) of the chance p of either side, times the point's weight.
    """
    (event, works, _), chance = sample.margins, sample.chance
    with np.errstate(over="ignore"):
        of_event = ndtr(works) * (1 + event**2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2) / 4
    worth = ndtr(event) + _WORTH_OF_UNKNOWN * chance.high / (chance.high + chance.unknown)
    return sample.weights * np.stack([of_event, worth * ndtr(works) * ndtr(-works)])


def _as_runs(
    ledger: Ledger, points: np.ndarray, chosen: np.ndarray, rounding: Rounding | None
) -> tuple[np.ndarray, np.ndarray]:
    """The points as the simulator would get them, and whether each is allowed and new."""
    points = rounding(points) if rounding else points
    known = chosen[:0] if ledger.has_differing_repeats else np.vstack([ledger.taken, chosen])
    firsts = np.unique(np.vstack([known, points]), axis=0, return_index=True)[1] - len(known)
    return points, np.isin(np.arange(len(points)), firsts) & ledger.domain.contains(points)

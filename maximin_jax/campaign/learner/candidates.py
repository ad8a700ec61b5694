"""The candidates among which a batch is chosen, and over which the error is averaged."""

from typing import NamedTuple

import numpy as np

from maximin_jax.campaign.learner.feasibility import FeasibilityModel
from maximin_jax.campaign.learner.rounding import Rounding
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.geometry.sampling import Listed
from maximin_jax.geometry.space import SearchSpace

# Enough that a region of a few percent of the domain gets hundreds.
_UNIFORM = 16_384
# A smaller one is reached by steps from its runs.
_NEARBY = 2048
# A smooth function is best pinned down near the bounds, where uniform points are rare.
_OUTER = 4096
# Of those that are likely to work, so many enter the surrogate's covariance matrix.
_SITES = 1024
_OTHERS = 512
# Between these chances, a candidate goes from not counting in the error to counting in full.
_RAMP = (0.2, 0.7)


class Candidates(NamedTuple):
    points: np.ndarray  # In the user's units. None has been run.
    features: np.ndarray  # The same, for distances and classifiers.
    uniform: int  # So many at the beginning are a uniform sample.
    inside: np.ndarray  # The chance that each is in the working region.
    likely: np.ndarray  # The positions of some that may well work,
    weights: np.ndarray  # their weights in the mean error,
    success: np.ndarray  # and how far a run at each can be expected to work.


def draw_candidates(
    ledger: Ledger,
    feasibility: FeasibilityModel | None,
    taken: np.ndarray,
    rounding: Rounding | None,
    rng: np.random.Generator,
) -> Candidates:
    space = ledger.domain.space
    if isinstance(space.sampler, Listed):
        uniform = space.distinct_sample(_UNIFORM, 1, rng)
    else:
        uniform = space.scatter(_UNIFORM, rng)
    worked = space.chart.encode(ledger.points[ledger.has("ok")])
    extra = space.snap(np.vstack([_outwards(space, uniform[:_OUTER]), _around(worked, rng)]))
    extra = extra[space.contains(extra)]
    points = space.to_user(np.vstack([uniform, extra]))
    is_inside = np.ones(len(points), bool)
    if rounding is not None:
        is_inside = ledger.domain.contains(points := rounding(points))
    firsts = np.unique(np.vstack([taken, points]), axis=0, return_index=True)[1] - len(taken)
    new = np.sort(firsts[firsts >= 0])
    new = new[is_inside[new]]
    points, count = points[new], int(np.sum(new < len(uniform)))
    features = space.chart.features(points)
    if feasibility is None or not len(points):
        nothing = np.zeros(0, int)
        return Candidates(points, features, count, np.zeros(len(points)), nothing, nothing, nothing)

    inside = feasibility.inside(features)
    shares = np.interp(inside, _RAMP, (0, 1))
    sites = np.flatnonzero(shares[:count])[:_SITES]
    others = rng.permutation(count + np.flatnonzero(shares[count:]))[:_OTHERS]
    likely = np.concatenate([sites, others])
    # Uniform candidates stand for the region. The others count only as far as those are too few.
    weights = shares[likely] * np.where(likely < count, 1, 1 / (1 + len(sites)))
    success = inside[likely] * feasibility.caution(features[likely])
    return Candidates(points, features, count, inside, likely, weights, success)


def _outwards(space: SearchSpace, points: np.ndarray) -> np.ndarray:
    """Uniform points of the box become ones with the density of Chebyshev's nodes."""
    widths = space.upper - space.lower
    turns = np.pi * (points - space.lower) / np.where(widths > 0, widths, 1)
    return space.lower + widths * (1 - np.cos(turns)) / 2


def _around(worked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Steps of many lengths from the runs, along the gaps between them and at random."""
    if not len(worked):
        return worked
    start, one, other = worked[rng.integers(len(worked), size=(3, _NEARBY))]
    lengths = np.exp(rng.uniform(np.log(0.003), np.log(0.3), (_NEARBY, 1)))
    steps = rng.uniform(0, 0.5, lengths.shape) * (one - other)
    return start + steps + lengths * rng.normal(size=start.shape) / np.sqrt(start.shape[1])

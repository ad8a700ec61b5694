"""Choosing the next runs. The first are a design for prediction.

A search for the best design hands over to `optimising`, once it has some results. The runs for the
chance of an event are all `narrowing`'s. Otherwise each run has an aim:

- "error": lower the surrogate's error over the working region, as far as the run is likely to work;
- "edge": try a point that is as likely to work as not, and far from other runs;
- "search": try a hole among the runs where nothing is thought to work.
"""

from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from maximin_jax.analysis.goals import Probability
from maximin_jax.arguments import generator
from maximin_jax.campaign.learner.acquisition import VarianceReduction
from maximin_jax.campaign.learner.candidates import Candidates, draw_candidates
from maximin_jax.campaign.learner.feasibility import distances_to
from maximin_jax.campaign.learner.models import Guide, Models
from maximin_jax.campaign.learner.narrowing import Narrower
from maximin_jax.campaign.learner.optimising import Optimiser
from maximin_jax.campaign.learner.rounding import Rounding, round_within
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.domains.domain import Domain
from maximin_jax.geometry.sampling import Listed
from maximin_jax.search.design import design
from maximin_jax.surrogate.model import uncertainty_at

# The start: so many runs, and so many more for each dimension. A larger first batch is all
# design, up to a size that is still quick.
_START, _START_FOR_A_GOAL, _START_FOR_A_CHANCE = (8, 3), (6, 2), (8, 1)
_LARGEST_START = 512
# A batch adds this share to the runs: small enough to learn from, and worth a new model.
_GROWTH = 0.15
_SMALLEST_BATCH = 4
# A search for the best design gains by every result, and its models are quick.
_GROWTH_FOR_A_GOAL, _GROWTH_FOR_A_CHANCE = 0.015, 0.05
# The shares of the aims, once there is an edge. The search gets the greater share while only
# a few runs have worked, or if so many of the paths between them lead through failure.
_EDGE = 0.25
_SEARCH = (0.08, 0.35)
_FEW_WORKED = 10
_FULL_SCATTER = 0.4
# Past so many failures, the holes that are left could hide only a small region.
_PROBES_PER_DIMENSION = 12
# A search compares so many candidates, by what they cover of so many. The emptiest point itself
# would be a corner, which has little around it.
_SEARCH_TRIALS = 256
_SEARCH_SITES = 2048
# A smooth model values twin runs for the slope between them, but they fail together, and teach
# nothing if it is wrong. So a run loses merit within this share of the usual gap to the others.
_LEAST_SPACING = 0.6
# A pending run with less chance to work is not expected to tell the surrogate anything.
_WORTH_AWAITING = 0.3
# Candidates are drawn anew after so many choices.
_AT_ONCE = 192
_GOLDEN = (np.sqrt(5) - 1) / 2


def start_size(ledger: Ledger) -> int:
    if isinstance(ledger.goal, Probability):
        least, per_input = _START_FOR_A_CHANCE
        return least + per_input * len(ledger.uncertain_inputs.uncertain)
    least, per_dimension = _START_FOR_A_GOAL if ledger.goal else _START
    return least + per_dimension * ledger.domain.space.dimension


def batch_size(ledger: Ledger) -> int:
    """How many runs to choose at once, if the user has not said."""
    start = start_size(ledger) - len(ledger)
    if ledger.can_aim:
        growth = _GROWTH_FOR_A_GOAL if ledger.formulas.objectives else _GROWTH_FOR_A_CHANCE
        return max(start, 1, int(growth * len(ledger)))
    return max(start, _SMALLEST_BATCH, int(_GROWTH * len(ledger)))


def choose(
    ledger: Ledger, models: Models, count: int, rounding: Rounding | None = None
) -> np.ndarray:
    """`count` new points, or fewer if the domain has no more."""
    is_for_a_chance = isinstance(ledger.goal, Probability)
    chosen = ledger.points[:0] if is_for_a_chance else _start(ledger, count, models.key, rounding)
    while len(chosen) < count:
        rng = generator(models.key, len(ledger) + len(chosen))
        some = min(count - len(chosen), _AT_ONCE)
        if is_for_a_chance:
            more = Narrower(ledger, models.outlook(ledger), rounding, rng).choose(chosen, some)
        elif ledger.can_aim:
            known = models.ranking(ledger), models.emulators(ledger)
            more = Optimiser(ledger, *known, rounding, rng).choose(chosen, some)
        else:
            more = _round(ledger, models.guide(ledger), chosen, some, rounding, rng)
        if not len(more):
            break
        chosen = np.vstack([chosen, more])
    return chosen


def _start(ledger: Ledger, count: int, key: int, rounding: Rounding | None) -> np.ndarray:
    """What is left of the first design, if the runs so far are its beginning."""
    domain, done = ledger.domain, len(ledger)
    size = start_size(ledger) if done else max(start_size(ledger), count)
    size = min(size, _LARGEST_START)
    if isinstance(sampler := domain.space.sampler, Listed):
        size = min(size, len(sampler.members))
    if done >= size or any(run.origin == "tell" for run in ledger.runs):
        return ledger.points[:0]
    points = _design(domain, size, key)
    if rounding is not None:
        points = round_within(domain, rounding, points)
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    return (
        points[done : done + count] if np.array_equal(points[:done], ledger.points) else points[:0]
    )


@lru_cache(maxsize=1)
def _design(domain: Domain, size: int, key: int) -> np.ndarray:
    found = design(domain, size, key=key, criterion="predict", effort="quick", progress=False)
    if found.stopped_by:
        raise KeyboardInterrupt if found.stopped_by == "SIGINT" else SystemExit(143)
    return found.points


def _round(
    ledger: Ledger,
    guide: Guide,
    earlier: np.ndarray,
    count: int,
    rounding: Rounding | None,
    rng: np.random.Generator,
) -> np.ndarray:
    taken = np.vstack([ledger.taken, earlier])
    candidates = draw_candidates(ledger, guide.feasibility, taken, rounding, rng)
    features, likely = candidates.features, candidates.likely
    room = distances_to(ledger.domain.space.chart.features(taken), features)
    acquisitions, chosen = _acquisitions(ledger, guide, candidates, earlier), list[int]()
    for aim in _aims(ledger, guide, len(taken), min(count, len(room))):
        merits = np.zeros(len(room))
        if aim == "search":
            merits = _coverage(candidates, room, rng)
        elif aim == "edge":
            merits = room * candidates.inside * (1 - candidates.inside)
        else:
            gains = sum(each.gains() for each in acquisitions) if acquisitions else room[likely]
            spacing = _LEAST_SPACING * np.median(room[likely]) if len(likely) else 1
            apart = np.minimum(room[likely] / (spacing + 1e-12), 1) ** 2
            merits[likely] = candidates.success * gains * apart
        merits = merits if merits[room > 0].any() else room.copy()
        merits[chosen] = -1
        chosen.append(best := int(np.argmax(merits)))
        room = np.minimum(room, np.linalg.norm(features - features[best], axis=1))
        if best in likely and candidates.inside[best] > _WORTH_AWAITING:
            for each in acquisitions:
                each.add_run(likely.tolist().index(best))
    return candidates.points[chosen]


def _acquisitions(
    ledger: Ledger, guide: Guide, candidates: Candidates, earlier: np.ndarray
) -> list[VarianceReduction]:
    if guide.surrogate is None or guide.feasibility is None or not len(candidates.likely):
        return []
    pending = np.vstack([ledger.pending, earlier])
    inside = guide.feasibility.inside(ledger.domain.space.chart.features(pending))
    awaited = pending[inside > _WORTH_AWAITING]
    models = uncertainty_at(
        guide.surrogate, np.vstack([candidates.points[candidates.likely], awaited])
    )
    return [VarianceReduction(each, candidates.weights) for each in models]


def _aims(ledger: Ledger, guide: Guide, first: int, count: int) -> list[str]:
    """The aim of each run follows from its number, so small batches get the same mix as large."""
    feasibility, worked = guide.feasibility, ledger.has("ok").sum()
    if feasibility is None or not worked or (guide.surrogate is None and not feasibility.has_edge):
        return ["search"] * count
    if not feasibility.has_edge:
        return ["error"] * count
    suspicion = 1.0  # That some working region is still unknown.
    if worked >= _FEW_WORKED:
        enough = _PROBES_PER_DIMENSION * ledger.domain.space.dimension
        probed = max(ledger.has("failed").sum() / enough, 1)
        suspicion = min(feasibility.scatter() / _FULL_SCATTER, 1) / probed**2
    search = np.interp(suspicion, (0, 1), _SEARCH)
    turns = np.arange(first, first + count) * _GOLDEN % 1
    aims = np.select([turns < search, turns < search + _EDGE], ["search", "edge"], "error")
    # The others go first, so that the runs for the error can allow for them.
    return sorted(aims.tolist(), key=lambda aim: aim == "error")


def _coverage(candidates: Candidates, room: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How much a few trials would each shrink the holes outside the working region."""
    uniform = np.arange(candidates.uniform or len(room))
    outside = uniform[candidates.inside[uniform] < 0.5]
    sites = rng.permutation(outside if len(outside) else uniform)[:_SEARCH_SITES]
    trials, merits = sites[:_SEARCH_TRIALS], np.zeros(len(room))
    left = np.minimum(cdist(candidates.features[trials], candidates.features[sites]), room[sites])
    merits[trials] = np.sum(room[sites] ** 4 - left**4, axis=1)
    return merits

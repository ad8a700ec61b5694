"""Choosing the next runs. The first are a design for prediction, and each later one has an aim:

- "error": lower the surrogate's error over the working region, as far as the run is likely to work;
- "edge": try a place that is as likely to work as not, and far from other runs;
- "search": try a hole among the runs where nothing is thought to work.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.distance import cdist

from maximin_jax.arguments import generator
from maximin_jax.campaign.learner.candidates import Candidates, draw_candidates
from maximin_jax.campaign.learner.feasibility import distances_to
from maximin_jax.campaign.learner.models import Guide
from maximin_jax.campaign.learner.rounding import Rounding, round_within
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.domains.domain import Domain
from maximin_jax.geometry.sampling import Listed
from maximin_jax.search.design import design
from maximin_jax.surrogate.doubt import Doubt


@dataclass(frozen=True)
class Tuning:
    # The start: so many runs, and so many more for each dimension. A larger first batch is all
    # design, up to a size that is still quick.
    start: int = 8
    start_per_dimension: int = 3
    largest_start: int = 512
    # A batch adds this share to the runs: small enough to learn from, and worth a new model.
    growth: float = 0.15
    smallest_batch: int = 4
    # The shares of the aims, once there is an edge. The search gets the greater share while only
    # a few runs have worked, or if so many of the paths between them lead through failure.
    edge: float = 0.25
    search: tuple[float, float] = (0.08, 0.35)
    few_worked: int = 10
    full_scatter: float = 0.4
    # Past so many failures, the holes that are left could hide only a small region.
    probes_per_dimension: int = 12
    # A search compares so many places, by what they cover of so many. The emptiest place itself
    # would be a corner, which has little around it.
    search_trials: int = 256
    search_sites: int = 2048
    # A smooth model values twin runs for the slope between them, but they fail together, and teach
    # nothing if it is wrong. So a run loses merit within this share of the usual gap to the others.
    least_spacing: float = 0.6
    # A pending run with less chance to work is not expected to tell the surrogate anything.
    worth_awaiting: float = 0.3
    # Places are drawn anew after so many choices.
    at_once: int = 192


TUNING = Tuning()
_GOLDEN = (np.sqrt(5) - 1) / 2


def start_size(domain: Domain) -> int:
    return TUNING.start + TUNING.start_per_dimension * domain.space.dimension


def batch_size(ledger: Ledger) -> int:
    """How many runs to choose at once, if the user has not said."""
    start = start_size(ledger.domain) - len(ledger)
    return max(start, TUNING.smallest_batch, int(TUNING.growth * len(ledger)))


def choose(
    ledger: Ledger, guide: Guide, count: int, key: int, rounding: Rounding | None = None
) -> np.ndarray:
    """`count` new points, or fewer if the domain has no more."""
    chosen = _start(ledger, count, key, rounding)
    while len(chosen) < count:
        rng = generator(key, len(ledger) + len(chosen))
        more = _round(
            ledger, guide, chosen, min(count - len(chosen), TUNING.at_once), rounding, rng
        )
        if not len(more):
            break
        chosen = np.vstack([chosen, more])
    return chosen


def _start(ledger: Ledger, count: int, key: int, rounding: Rounding | None) -> np.ndarray:
    """What is left of the first design, if the runs so far are its beginning."""
    domain, done = ledger.domain, len(ledger)
    size = start_size(domain) if done else max(start_size(domain), count)
    size = min(size, TUNING.largest_start)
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
    places = draw_candidates(ledger, guide.feasibility, taken, rounding, rng)
    features, likely = places.features, places.likely
    room = distances_to(ledger.domain.space.chart.features(taken), features)
    doubts, chosen = _doubts(ledger, guide, places, earlier), list[int]()
    for aim in _aims(ledger, guide, len(taken), min(count, len(room))):
        merits = np.zeros(len(room))
        if aim == "search":
            merits = _coverage(places, room, rng)
        elif aim == "edge":
            merits = room * places.inside * (1 - places.inside)
        else:
            gains = sum(each.gains() for each in doubts) if doubts else room[likely]
            spacing = TUNING.least_spacing * np.median(room[likely]) if len(likely) else 1
            apart = np.minimum(room[likely] / (spacing + 1e-12), 1) ** 2
            merits[likely] = places.success * gains * apart
        merits = merits if merits[room > 0].any() else room.copy()
        merits[chosen] = -1
        chosen.append(best := int(np.argmax(merits)))
        room = np.minimum(room, np.linalg.norm(features - features[best], axis=1))
        if best in likely and places.inside[best] > TUNING.worth_awaiting:
            for each in doubts:
                each.add_run(likely.tolist().index(best))
    return places.points[chosen]


def _doubts(ledger: Ledger, guide: Guide, places: Candidates, earlier: np.ndarray) -> list[Doubt]:
    if guide.surrogate is None or guide.feasibility is None or not len(places.likely):
        return []
    pending = np.vstack([ledger.points[ledger.has("pending")], earlier])
    inside = guide.feasibility.inside(ledger.domain.space.chart.features(pending))
    awaited = pending[inside > TUNING.worth_awaiting]
    return guide.surrogate._doubts(places.points[places.likely], places.weights, awaited)


def _aims(ledger: Ledger, guide: Guide, first: int, count: int) -> list[str]:
    """The aim of each run follows from its number, so small batches get the same mix as large."""
    chances, worked = guide.feasibility, ledger.has("ok").sum()
    if chances is None or not worked or (guide.surrogate is None and not chances.has_edge):
        return ["search"] * count
    if not chances.has_edge:
        return ["error"] * count
    suspicion = 1.0  # That some working region is still unknown.
    if worked >= TUNING.few_worked:
        enough = TUNING.probes_per_dimension * ledger.domain.space.dimension
        probed = max(ledger.has("failed").sum() / enough, 1)
        suspicion = min(chances.scatter() / TUNING.full_scatter, 1) / probed**2
    search = np.interp(suspicion, (0, 1), TUNING.search)
    turns = np.arange(first, first + count) * _GOLDEN % 1
    aims = np.select([turns < search, turns < search + TUNING.edge], ["search", "edge"], "error")
    # The others go first, so that the runs for the error can allow for them.
    return sorted(aims.tolist(), key=lambda aim: aim == "error")


def _coverage(places: Candidates, room: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How much a few trials would each shrink the holes outside the working region."""
    uniform = np.arange(places.uniform or len(room))
    outside = uniform[places.inside[uniform] < 0.5]
    sites = rng.permutation(outside if len(outside) else uniform)[: TUNING.search_sites]
    trials, merits = sites[: TUNING.search_trials], np.zeros(len(room))
    left = np.minimum(cdist(places.features[trials], places.features[sites]), room[sites])
    merits[trials] = np.sum(room[sites] ** 4 - left**4, axis=1)
    return merits

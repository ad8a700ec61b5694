"""Sampling pieces and surfaces: finding some points, then walking until they are uniform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from maximin_jax.geometry.feasible import tabulate
from maximin_jax.geometry.jumps import Jumper, flipped, uniform_in
from maximin_jax.geometry.pieces import Pieces
from maximin_jax.geometry.sampling import why_empty


@dataclass(frozen=True)
class Tuning:
    walkers: int = 1024
    # A search counts a flat piece as a slab this thick in each dimension that it lacks, as a share
    # of the longest range. For a sample it has next to no thickness.
    thickness: float = 0.25
    no_thickness: float = 1e-30
    # Walkers have forgotten their start when they correlate with it by less than this.
    forgotten: float = 0.05
    move_limits: tuple[int, int] = (16, 512)
    fewest_moving: float = 0.03
    # From a spread population, these moves are enough to part the copies of one walker.
    scattering_moves: int = 12
    # The first points: so many random tries, and if too few pass, a descent of so many rounds.
    tries: int = 8192
    enough: int = 64
    descents: int = 300
    # For the area: the proposals, and the further starts that tell how easily each root is found.
    proposals: int = 2**16
    restarts: int = 12
    fewest_hits: int = 20


TUNING = Tuning()


class Roaming:
    """A `sampling.Sampler`. It draws on the pieces of highest `dimension`, and scatters on all."""

    def __init__(self, pieces: Pieces, known: np.ndarray) -> None:
        rng, self.pieces = np.random.default_rng(0), pieces
        self._found = found = _find(pieces, pieces.chart.encode(known), rng)
        points, self.dimension = np.resize(found, (TUNING.walkers, found.shape[1])), -1
        # So thin a slab lets walkers climb to higher pieces, and never back.
        while self.dimension < (dimensions := self._dimensions(points)).max():
            self.dimension = int(dimensions.max())
            points = np.resize(points[dimensions == self.dimension], points.shape)
            points, self._moves = _mix(Jumper(pieces, points, TUNING.no_thickness), points, rng)
        self._jumper = Jumper(pieces, points, TUNING.no_thickness)
        self.population = self._jumper.run(points, self._moves, rng)
        if self.dimension and _are_stuck(points, self.population):
            raise ValueError(
                f"Points cannot move along {pieces.surface.labels or 'the domain'}. Remove an "
                "equality that follows from the others, and write (a - b)^2 == 0 as a == b."
            )

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return _walk(self._jumper, self.population, count, self._moves, rng)

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return _walk(*self._everywhere, count, TUNING.scattering_moves, rng)

    @cached_property
    def volume(self) -> float:
        """The area of the highest pieces, by importance sampling."""
        rng, jumper = np.random.default_rng(0), Jumper(self.pieces, self.population, 1)
        spots, unknowns = jumper.propose(TUNING.proposals, rng)
        spots, rows = jumper.solved(spots, unknowns)
        kept = self.pieces.dimensions(spots.free) == self.dimension
        kept[kept.copy()] = self.pieces.contains(spots.points[kept])
        spots, unknowns = spots.take(kept), unknowns[rows[kept]]
        if kept.sum() < TUNING.fewest_hits:
            raise ValueError("The domain is too small a part of its box to estimate its volume.")
        starts = (uniform_in(self.pieces.boxes(spots.states), rng) for _ in range(TUNING.restarts))
        ease = (1 + sum(jumper.finds(spots, unknowns, each) for each in starts)) / (
            1 + TUNING.restarts
        )
        return float(np.sum(np.exp(jumper.log_weights(spots, unknowns)) / ease) / TUNING.proposals)

    @cached_property
    def _everywhere(self) -> tuple[Jumper, np.ndarray]:
        """The chain that visits the lower pieces too, and its population."""
        if (self.pieces.counts == 1).all():
            return self._jumper, self.population
        rng, points = np.random.default_rng(0), self.population.copy()
        # Some start from the first finds, in case no move leads to their pieces.
        points[::8] = np.resize(self._found, points[::8].shape)
        jumper = Jumper(self.pieces, points, TUNING.thickness)
        return jumper, jumper.run(points, self._moves, rng)

    def _dimensions(self, points: np.ndarray) -> np.ndarray:
        lower, upper = self.pieces.boxes(self.pieces.states(points))
        return self.pieces.dimensions(upper > lower)


def _walk(
    jumper: Jumper, population: np.ndarray, count: int, moves: int, rng: np.random.Generator
) -> np.ndarray:
    starts = np.resize(rng.permutation(population), (count, population.shape[1]))
    parts = np.array_split(starts, 1 + count // 8192) if count else []
    return np.vstack([starts[:0], *(jumper.run(part, moves, rng) for part in parts)])


def _mix(jumper: Jumper, starts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Walk until the walkers have forgotten where they were, and count the moves that took."""
    moves, most = TUNING.move_limits
    starts = jumper.run(starts, moves, rng)
    points = jumper.run(starts, moves, rng)
    while moves < most and not _are_stuck(starts, points):
        shared = np.mean((starts - starts.mean(axis=0)) * (points - points.mean(axis=0)), axis=0)
        has_spread = starts.var(axis=0).sum() >= points.var(axis=0).sum() / 2
        if shared.sum() <= TUNING.forgotten * points.var(axis=0).sum() and has_spread:
            break
        starts, moves = points, 2 * moves
        points = jumper.run(starts, moves, rng)
    return points, moves


def _are_stuck(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether hardly any walker has gone further than Newton's method may err."""
    return bool(np.mean(np.abs(after - before).max(axis=1) > 1e-8) < TUNING.fewest_moving)


def _find(pieces: Pieces, known: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Feasible points of many pieces, or an error that says why there are none."""
    states = rng.integers(pieces.counts, size=(TUNING.tries, len(pieces.counts)))
    # Each try leans its own way, so that some have nearly every variable off, and some on.
    leanings = rng.random(states.shape) < rng.random((len(states), 1))
    states = np.where(pieces.counts == 2, leanings ^ pieces.pinnable, states)
    boxes = pieces.boxes(states)
    points = pieces.surface.project(uniform_in(boxes, rng), *boxes)
    inside = pieces.contains(points)
    if inside.sum() < TUNING.enough:
        points = np.vstack([points[inside], _descend(pieces, points, rng)])
        inside = pieces.contains(points)
    found = np.vstack([known, points[inside]])
    if not len(found):
        raise ValueError(why_empty(pieces, points))
    return found


def _descend(pieces: Pieces, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Lower the constraints' violation by random changes, and let the better points multiply."""

    def misses(points: np.ndarray) -> np.ndarray:
        tests = [each.margin for each in (*pieces.conditions, *pieces.equations)]
        margins = tabulate(tests, pieces.chart.decode(points))
        return np.nan_to_num(np.maximum(-margins, 0), nan=1e100, posinf=1e100)

    scales = [np.median(each[each > 0]) if each.any() else 1 for each in misses(points).T]

    def violation(points: np.ndarray) -> np.ndarray:
        return np.log1p(np.minimum(misses(points), np.multiply(scales, 1e3)) / scales).sum(axis=1)

    points = points[np.argsort(violation(points))[: TUNING.walkers]]
    current = violation(points)
    for turn in range(TUNING.descents):
        if np.mean(current == 0) > 0.25:
            break
        states = pieces.states(points)
        boxes = pieces.boxes(flipped(states, pieces.counts, rng) if turn % 2 else states)
        steps = 10 ** rng.uniform(-4, -0.5, (len(points), 1)) * rng.normal(size=points.shape)
        trials = pieces.surface.project(points + steps, *boxes)
        reached = violation(trials)
        points = np.where((reached <= current)[:, None], trials, points)
        current = np.minimum(reached, current)
        if turn % 10 == 9:
            better = np.resize(np.argsort(current)[: len(points) // 2], len(points))
            points, current = points[better], current[better]
    return points

"""A Markov chain on pieces and surfaces, which keeps the distribution that is uniform by area.

A move proposes new states and new values for the free variables, and solves each equation for one
unknown variable. Over the others, area has the density √det(G Gᵀ) / |det G_unknown|, where G holds
the equations' slopes, and the Metropolis–Hastings ratio allows for that. Where Newton's method has
several roots to find, a move counts only if the way back finds the old one (Zappa, Holmes-Cerfon
and Goodman, 2018).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maximin_jax.geometry.equations import square_part
from maximin_jax.geometry.pieces import Pieces
from maximin_jax.geometry.polytope import Limits


@dataclass(frozen=True)
class Tuning:
    # From a random start, a root that needs more steps is as well left to another try.
    newton_steps: int = 14
    same_root: float = 1e-7
    # In standard deviations of the population. Most short steps are far shorter, for thin places.
    short_step: float = 3
    long_step: float = 1.5
    long_chance: float = 0.7
    # Of the walkers' states, how much of the proposal is spread evenly over all states.
    evenness: float = 0.02
    # A variable with more states than this gets no table of their chances.
    most_tabulated: int = 256


TUNING = Tuning()


class Spots(NamedTuple):
    """Points with their pieces' states and boxes."""

    points: np.ndarray
    states: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def free(self) -> np.ndarray:
        return self.upper > self.lower

    def take(self, rows: np.ndarray) -> "Spots":
        return Spots(*(part[rows] for part in self))


class Jumper:
    """Moves that are shaped by a `population` of feasible points.

    A piece counts as a slab of the given `thickness` in each dimension that it lacks.
    """

    def __init__(self, pieces: Pieces, population: np.ndarray, thickness: float) -> None:
        self.pieces, self._thickness = pieces, thickness
        self._stateful = np.flatnonzero(pieces.counts > 1)
        spots = self.locate(population)
        self._sizes = np.maximum(population.std(axis=0), 1e-3 * pieces.chart.extent)
        self._dimension = max(pieces.dimensions(spots.free).max(), 1)
        self._chances = {}
        for column in self._stateful[pieces.counts[self._stateful] <= TUNING.most_tabulated]:
            seen = np.bincount(spots.states[:, column], minlength=pieces.counts[column])
            shares = seen / len(population) + TUNING.evenness / len(seen)
            self._chances[column] = shares / shares.sum()

    def locate(self, points: np.ndarray) -> Spots:
        states = self.pieces.states(points)
        return Spots(points.copy(), states, *self.pieces.boxes(states))

    def run(self, points: np.ndarray, moves: int, rng: np.random.Generator) -> np.ndarray:
        spots = self.locate(points)
        kinds = [
            self._leap,
            *[self._step] * (1 + self._dimension // 4),
            *[self._flip] * bool(len(self._stateful)),
        ]
        kinds += [self._swap, self._step, self._swap] * (len(self.pieces.chart.flattened) > 2)
        for move in range(moves):
            kinds[move % len(kinds)](spots, rng)
        return spots.points

    def propose(self, count: int, rng: np.random.Generator) -> tuple[Spots, np.ndarray]:
        """Independent points of random pieces, not yet on the surface, and their unknowns."""
        states = np.zeros((count, len(self.pieces.counts)), int)
        for column in self._stateful:
            chances = self._chances.get(column)
            states[:, column] = rng.choice(self.pieces.counts[column], count, p=chances)
        boxes = self.pieces.boxes(states)
        spots = Spots(uniform_in(boxes, rng), states, *boxes)
        return spots, self._unknowns(spots.free, rng)

    def log_weights(self, spots: Spots, unknowns: np.ndarray) -> np.ndarray:
        """The density of area over that of `propose`, had Newton's method only one root to find."""
        logs = self._log_density(spots, unknowns, spots.free)
        for column in self._stateful:
            if column in self._chances:
                logs -= np.log(self._chances[column][spots.states[:, column]])
            else:
                logs += np.log(self.pieces.counts[column])
        return logs

    def solved(self, spots: Spots, unknowns: np.ndarray) -> tuple[Spots, np.ndarray]:
        """The spots on the surface, and the rows that are still on their pieces."""
        points = self.pieces.surface.solve(spots.points, unknowns, TUNING.newton_steps)
        rows = np.flatnonzero(((spots.lower <= points) & (points <= spots.upper)).all(axis=1))
        rows = rows[(self.pieces.states(points[rows]) == spots.states[rows]).all(axis=1)]
        return spots._replace(points=points).take(rows), rows

    def finds(self, spots: Spots, unknowns: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Whether Newton's method leads to each spot if its unknowns start at those of `starts`."""
        surface = self.pieces.surface
        if not surface.curved:
            return np.ones(len(starts), bool)
        starts = np.where(_mask(unknowns, starts.shape), starts, spots.points)
        found = surface.solve(starts, unknowns, TUNING.newton_steps)
        return (np.abs(found - spots.points) < TUNING.same_root).all(axis=1)

    def _leap(self, spots: Spots, rng: np.random.Generator) -> None:
        """To anywhere, which shares the walkers between parts that lie apart."""
        new, unknowns = self.propose(len(spots.points), rng)
        new, rows = self.solved(new, unknowns)
        old = spots.take(rows)
        old_unknowns = self._unknowns(old.free, rng)
        gains = self.log_weights(new, unknowns[rows]), self.log_weights(old, old_unknowns)
        starts = uniform_in(Limits(old.lower, old.upper), rng)
        self._decide(spots, rows, new, gains, (old_unknowns, starts), rng)

    def _step(self, spots: Spots, rng: np.random.Generator) -> None:
        """A long step along one axis, or a short one along all."""
        unknowns, shape = self._unknowns(spots.free, rng), spots.points.shape
        ranks = (spots.free & ~_mask(unknowns, shape)) * (1 + rng.random(shape))
        is_long, size = rng.random((2, shape[0], 1))
        short = TUNING.short_step * size**2 / self._dimension**0.5
        long = TUNING.long_step * (ranks == ranks.max(axis=1, keepdims=True))
        lengths = np.where(is_long < TUNING.long_chance, long, short) * (ranks > 0)
        moved = spots.points + lengths * self._sizes * rng.normal(size=shape)
        self._settle(spots, spots._replace(points=moved), unknowns, rng)

    def _flip(self, spots: Spots, rng: np.random.Generator) -> None:
        """To a piece that differs in one or two states. What becomes free gets a uniform value."""
        states = flipped(spots.states, self.pieces.counts, rng)
        boxes = self.pieces.boxes(states)
        kept = spots.free & (boxes.upper > boxes.lower)
        new = Spots(np.where(kept, spots.points, uniform_in(boxes, rng)), states, *boxes)
        self._settle(spots, new, self._unknowns(kept, rng), rng)

    def _swap(self, spots: Spots, rng: np.random.Generator) -> None:
        """A free variable hands its place to one that is not, as ingredients of a mixture can."""
        pieces, rows = self.pieces, np.arange(len(spots.points))[:, None]
        columns = np.array(pieces.chart.flattened)
        ranks = rng.random((len(rows), len(columns))) + spots.free[:, columns]
        pair = columns[np.column_stack([ranks.argmax(axis=1), ranks.argmin(axis=1)])]
        controls, states, free = pieces.controls[pair], spots.states.copy(), spots.free
        alike = np.equal(*pieces.counts[controls].T)[:, None]
        states[rows, controls] = states[rows, np.where(alike, controls[:, ::-1], controls)]
        lower, upper = pieces.boxes(states)
        # Each variable keeps its share of the way across its box, and the pair trade theirs.
        shares = (spots.points - spots.lower) / np.where(free, spots.upper - spots.lower, 1)
        kept = free & (upper > lower)
        shares[rows, pair], free[rows, pair] = (
            shares[rows, pair[:, ::-1]],
            free[rows, pair[:, ::-1]],
        )
        moved = np.where(kept, spots.points, lower + shares * (upper - lower))
        moved[(free != (upper > lower)).any(axis=1)] = np.nan  # It would have no way back.
        self._settle(spots, Spots(moved, states, lower, upper), self._unknowns(kept, rng), rng)

    def _settle(
        self, spots: Spots, new: Spots, unknowns: np.ndarray, rng: np.random.Generator
    ) -> None:
        new, rows = self.solved(new, unknowns)
        old, unknowns = spots.take(rows), unknowns[rows]
        gains = (
            self._log_density(new, unknowns, new.free & ~old.free),
            self._log_density(old, unknowns, old.free & ~new.free),
        )
        self._decide(spots, rows, new, gains, (unknowns, new.points), rng)

    def _decide(
        self,
        spots: Spots,
        rows: np.ndarray,
        new: Spots,
        logs: tuple[np.ndarray, np.ndarray],
        way_back: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        """Replace those `rows` of the spots whose `new` ones pass. The dearer tests come last."""
        with np.errstate(invalid="ignore"):
            kept = np.flatnonzero(logs[0] - logs[1] > -rng.exponential(size=len(rows)))
        kept = kept[self.finds(spots.take(rows[kept]), *(part[kept] for part in way_back))]
        kept = kept[self.pieces.contains(new.points[kept])]
        for part, replacement in zip(spots, new, strict=True):
            part[rows[kept]] = replacement[kept]

    def _log_density(self, spots: Spots, unknowns: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """That of the target, over that of uniform values for the `drawn` variables."""
        surface, used, free = self.pieces.surface, unknowns >= 0, spots.free
        drawn = drawn & ~_mask(unknowns, drawn.shape)
        logs = np.log(np.where(drawn, spots.upper - spots.lower, 1)).sum(axis=1)
        logs -= np.log(self._thickness) * self.pieces.dimensions(free)
        if not len(surface):
            return logs
        slopes = surface.linearised(spots.points)[1] * free[:, None]
        solved = np.take_along_axis(slopes, unknowns[:, None], axis=2)
        whole = np.einsum("pem,pfm->pef", slopes, slopes)
        with np.errstate(all="ignore"):
            return logs + _log_size(whole, used) / 2 - _log_size(solved, used)

    def _unknowns(self, free: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each equation a random free variable of its own, or −1 if none is left."""
        involved, rows = self.pieces.surface.involved, np.arange(len(free))
        unknowns, left = np.full((len(free), len(involved)), -1), free.copy()
        for equation in np.argsort(involved.sum(axis=1), kind="stable"):
            ranks = (left & involved[equation]) * (1 + rng.random(free.shape))
            chosen = ranks.argmax(axis=1)
            unknowns[:, equation] = np.where(ranks[rows, chosen] > 0, chosen, -1)
            left[rows, chosen] &= unknowns[:, equation] < 0
        return unknowns


def uniform_in(boxes: Limits, rng: np.random.Generator) -> np.ndarray:
    return boxes.lower + (boxes.upper - boxes.lower) * rng.random(boxes.lower.shape)


def flipped(states: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The states with one or two of each row changed, by a law that is the same both ways."""
    states, rows, stateful = states.copy(), np.arange(len(states)), np.flatnonzero(counts > 1)
    for chance in (1, 0.7) if len(stateful) else ():
        columns = rng.choice(stateful, len(rows))
        # Strides of every size, so that a variable with many levels also takes short ones.
        strides = np.floor(counts[columns] ** rng.random(len(rows))).astype(int)
        strides *= rng.choice([-1, 1], len(rows)) * (rng.random(len(rows)) < chance)
        states[rows, columns] = (states[rows, columns] + strides) % counts[columns]
    return states


def _mask(unknowns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros((shape[0], shape[1] + 1), bool)  # The last column takes each −1.
    mask[np.arange(shape[0])[:, None], unknowns] = True
    return mask[:, :-1]


def _log_size(matrices: np.ndarray, used: np.ndarray) -> np.ndarray:
    matrices = square_part(matrices, used)
    if used.shape[1] == 1:
        return np.log(np.abs(matrices[:, 0, 0]))
    return np.linalg.slogdet(matrices)[1]

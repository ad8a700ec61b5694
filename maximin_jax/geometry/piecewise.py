"""The search space of flat pieces and surfaces. A point slides on its piece, and jumps between."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from maximin_jax.geometry.pieces import Pieces
from maximin_jax.geometry.polytope import Limits
from maximin_jax.geometry.roaming import Roaming
from maximin_jax.geometry.space import POOL_SIZE, SearchSpace

# Nearer than this to an end of its range, a relaxed variable is pressed against it.
_LEANING = 1e-4


class PiecewiseSpace(SearchSpace):
    """`known` holds feasible points in the user's units."""

    is_solid, snapping_seconds = False, 1e-3

    def __init__(
        self, pieces: Pieces, known: np.ndarray, names: Sequence[str], unit: float
    ) -> None:
        self.pieces, self._roaming = pieces, Roaming(pieces, known)
        super().__init__(pieces, self._roaming, names, unit)
        self.sliding, self.surface = self.continuous, pieces.surface or None
        self.freedom = max(self._roaming.dimension + len(self.chart.discrete), 1)

    @property
    def is_finite(self) -> bool:
        return not self._roaming.dimension

    @property
    def has_pieces(self) -> bool:
        return bool((self.pieces.counts > 1).any())

    @property
    def measured_dimension(self) -> int:
        return self._roaming.dimension

    @cached_property
    def pool(self) -> np.ndarray:
        """A fixed sample that reaches the lower pieces too."""
        return self.scatter(POOL_SIZE, np.random.default_rng(0))

    @cached_property
    def outposts(self) -> np.ndarray:
        """Points of the lowest pieces, which lie farthest from the rest."""
        rng, shape = np.random.default_rng(0), self.pool.shape
        unwanted = rng.random(shape) < rng.uniform(0.2, 0.8, (len(self.pool), 1))
        return self._without(self.pool, unwanted) if self.has_flat_pieces else self.pool[:0]

    @cached_property
    def covariance(self) -> np.ndarray:
        return np.atleast_2d(np.cov(self._roaming.population.T))

    def snap(self, points: np.ndarray) -> np.ndarray:
        flat = super().clip(points).reshape(-1, self.dimension)
        return self.pieces.nearest(flat).reshape(points.shape)

    def clip(self, points: np.ndarray) -> np.ndarray:
        return self.snap(points)

    def limits(self, points: np.ndarray, rng: np.random.Generator) -> Limits:
        boxes = self.pieces.widest_boxes(points.reshape(-1, self.dimension), rng)
        limits = Limits(*(side.reshape(points.shape) for side in boxes))
        around = self._across_seams(points, Limits(*(side.copy() for side in limits)))
        # An equation need not repeat with the period, so it closes the seam.
        is_free = (limits.lower <= self.lower) & (limits.upper >= self.upper)
        is_free &= ~self.pieces.surface.involved.any(axis=0)
        return Limits(*np.where(is_free, around, limits))

    def confine(
        self, points: np.ndarray, limits: Limits, error: float, before: np.ndarray
    ) -> np.ndarray:
        points, arrived = self.pieces.surface.approach(points, *limits, 0.1 * error**0.5)
        if not arrived.all():
            lost = before[~arrived]
            # A kick may have thrown a point to where the formula is undefined.
            is_defined = np.isfinite(self.pieces.surface.linearised(lost)[0]).all(axis=1)
            points[~arrived] = np.where(is_defined[:, None], lost, self.anchors(lost))
        return points

    def dropped(self, points: np.ndarray, chance: float, rng: np.random.Generator) -> np.ndarray:
        lower, upper = self.pieces.boxes(self.pieces.states(points))
        is_leaning = np.minimum(points - lower, upper - points) < _LEANING
        return self._without(points, is_leaning & (rng.random(points.shape) < chance))

    def _without(self, points: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
        """The points with their `unwanted` variables pinned or switched off, where allowed."""
        pieces, states = self.pieces, self.pieces.states(points)
        lower, upper = pieces.boxes(states)
        rows, columns = np.nonzero(unwanted & (upper > lower))
        controls = pieces.controls[columns]
        states[rows, controls] = (states[rows, controls] + 1) % pieces.counts[controls]
        trials = pieces.surface.project(points, *pieces.boxes(states))
        return np.where(self.contains(trials)[:, None], trials, points)

    def along_piece(self, points: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """Where short steps to `moved` lead on the points' own pieces, even past their edges."""
        lower, upper = self.pieces.boxes(self.pieces.states(points))
        return self.pieces.surface.project(moved, lower - (upper > lower), upper + (upper > lower))

    def _names_of(self, points: np.ndarray) -> np.ndarray:
        return np.round(points, 8) + 0.0  # Newton's method leaves different last digits.

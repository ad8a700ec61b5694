"""Where runs work, as far as the finished ones show.

The smooth classifier knows the large shapes. The nearest runs know what it overlooks: a small
working region that only a run or two have hit, or a lone failure in a corner.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from maximin_jax.domains import networks
from maximin_jax.domains.learned import Lesson, draw_folds
from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.distances import kd_tree


@dataclass(frozen=True)
class Tuning:
    # The odds by the nearest runs are this power of the ratio of their distances.
    sharpness: float = 6.0
    # The shares that the nearest runs may have in the chance. Held-out errors choose one.
    blends: tuple[float, ...] = (0, 0.25, 0.5, 0.75, 1)
    # Failures count as random if no blend beats a fixed chance by this factor in Brier's score,
    # once so many runs have worked that it could show.
    little_better: float = 0.9
    enough_to_tell: int = 20
    # A working run that the classifier overlooks vouches this much for its surroundings.
    vouching: float = 0.8
    # This quantile of the working runs' chances stands for the middle of the working region.
    plateau: float = 0.8


TUNING = Tuning()
_MIDPOINTS = 512


class Chances:
    """Learned from `features`, which are scaled points, and whether each `worked`."""

    def __init__(
        self, features: np.ndarray, worked: np.ndarray, seed: int, effort: networks.Effort
    ) -> None:
        self._features, self._worked, self._share = features, worked, float(worked.mean())
        self._committee, self._held_out, self._blend = None, np.full(len(worked), self._share), 1.0
        self._plateau, self._overlooked = 1.0, np.zeros(len(worked), bool)
        self.has_edge = 0 < self._share < 0.5
        if min(worked.sum(), (~worked).sum()) < 2:
            return
        folds = draw_folds(worked, seed, effort.folds)
        self._committee, self._held_out = networks.train(features, worked, folds, seed, effort)
        nearby = self._held_out_by_nearest()
        scores = {
            blend: np.mean((blend * nearby + (1 - blend) * self._held_out - worked) ** 2)
            for blend in TUNING.blends
        }
        self._blend = min(scores, key=scores.__getitem__)
        is_skilled = scores[self._blend] < TUNING.little_better * worked.var()
        self.has_edge = is_skilled or (self.has_edge and worked.sum() < TUNING.enough_to_tell)
        own = self._committee.chances(features)
        self._plateau = float(np.quantile(own[worked], TUNING.plateau))
        self._overlooked = worked & (own < self._plateau / 2)

    def inside(self, features: np.ndarray) -> np.ndarray:
        """The chance that each point lies in the working region, random failures aside."""
        if not self.has_edge:
            return np.full(len(features), float(self._share > 0))
        failed = self._distances(features, ~self._worked)
        chances = _by_nearest(self._distances(features, self._worked), failed)
        if self._committee is not None:
            smooth = np.minimum(self._committee.chances(features) / self._plateau, 1)
            chances = self._blend * chances + (1 - self._blend) * smooth
        vouched = _by_nearest(self._distances(features, self._overlooked), failed)
        return np.maximum(chances, TUNING.vouching * vouched)

    def caution(self, features: np.ndarray) -> np.ndarray:
        """From 1 down to 0 at a failed run, so that no place is tried again and again."""
        failed, worked = (self._distances(features, each) for each in (~self._worked, self._worked))
        return np.minimum(2 * failed / (worked + 1e-12), 1) ** 2

    def scatter(self, rng: np.random.Generator) -> float:
        """How often the midpoint of two working runs is outside. It is 0 for a convex region."""
        ends = rng.choice(self._features[self._worked], (2, _MIDPOINTS))
        return float(np.mean(self.inside(ends.mean(axis=0)) < 0.5))

    def lesson(self, chart: Chart) -> Lesson:
        """For the working domain."""
        if self._committee is None or not self.has_edge:
            return Lesson(None, partial(_everywhere, self._share), ~self._worked)
        threshold = self._plateau / 2
        test = self._committee.indicator(chart, threshold)
        return Lesson(test, self._committee.chances, (self._held_out > threshold) != self._worked)

    def _distances(self, features: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return distances_to(self._features[runs], features)

    def _held_out_by_nearest(self) -> np.ndarray:
        sides = []
        for runs in (self._worked, ~self._worked):
            first, second = kd_tree(self._features[runs]).query(self._features, 2)[0].T
            sides.append(np.where(runs, second, first))
        return _by_nearest(*sides)


def distances_to(runs: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each point to the nearest of the runs. With no runs, it is very far."""
    if not len(runs):
        return np.full(len(points), 1e6)
    parts = np.array_split(points, 1 + len(points) * len(runs) // 2**22)
    return np.sqrt(np.concatenate([cdist(part, runs, "sqeuclidean").min(axis=1) for part in parts]))


def _by_nearest(to_worked: np.ndarray, to_failed: np.ndarray) -> np.ndarray:
    return 1 / (1 + ((to_worked + 1e-12) / (to_failed + 1e-12)) ** TUNING.sharpness)


def _everywhere(chance: float, features: np.ndarray) -> np.ndarray:
    return np.full(len(features), chance)

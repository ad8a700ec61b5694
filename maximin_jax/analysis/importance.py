"""Importance sampling for rare sets of a standard normal, by the cross-entropy method.

The proposal is a mixture of normals (Kurtz and Song, 2013). Wide ones about the origin find each
part of a set, whatever slope leads there. Unit ones then move onto the parts, round by round.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from maximin_jax.analysis.inputs import spread_normals

# The normals about the origin, and the share of the draws that they always keep.
_WIDE_SCALES, _WIDE_SHARE = np.array([1.0, 2.0, 3.0]), 0.25
# Weights are flattened until so many draws count, or a few would drag every center to themselves.
_FEWEST_EFFECTIVE = 96
_POWERS = (1, 0.7, 0.5, 0.35, 0.2, 0.1, 0.05, 0)
# A center needs this many effective draws, and one more for each dimension.
_DRAWS_PER_CENTER, _MOST_CENTERS = 6, 16
_SWEEPS = 8


class Effort(NamedTuple):
    rounds: int
    per_round: int
    final: int


class Mixture(NamedTuple):
    centers: np.ndarray
    scales: np.ndarray
    shares: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the logarithm of the standard normal's density over the mixture's."""
        spread = spread_normals(count, 1 + self.centers.shape[1], rng)
        owners = np.searchsorted(np.cumsum(self.shares)[:-1], ndtr(spread[:, 0]))
        normals = self.centers[owners] + self.scales[owners, None] * spread[:, 1:]
        return normals, -np.sum(normals**2, axis=1) / 2 - logsumexp(self.log_parts(normals), axis=1)

    def log_parts(self, normals: np.ndarray) -> np.ndarray:
        squares = np.sum(normals**2, axis=1)[:, None] - 2 * normals @ self.centers.T
        squares += np.sum(self.centers**2, axis=1)
        peaks = np.log(self.shares) - normals.shape[1] * np.log(self.scales)
        return peaks - squares / (2 * self.scales**2)


def importance_sample(
    margins: Callable[[np.ndarray], list[np.ndarray]],
    dimension: int,
    effort: Effort,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Points with weights, whose sum over any set is an unbiased estimate of its chance.

    It is a good one for the sets where one of `margins(points)` is positive. While few draws are
    in one, its largest margins show the way.
    """
    count = len(_WIDE_SCALES)
    wide = Mixture(np.zeros((count, dimension)), _WIDE_SCALES, np.full(count, 1 / count))
    proposal = wide
    for _ in range(effort.rounds):
        normals, log_weights = proposal.draw(effort.per_round, rng)
        leading = [rows for each in margins(normals) if len(rows := _leading(each))]
        parts = [wide, *(_fitted(normals[rows], log_weights[rows], rng) for rows in leading)]
        centers, scales, shares = (np.concatenate(each) for each in zip(*parts, strict=True))
        shares[count:] *= (1 / _WIDE_SHARE - 1) / max(len(leading), 1)
        proposal = Mixture(centers, scales, shares / shares.sum())
    normals, log_weights = proposal.draw(effort.final, rng)
    return normals, np.exp(log_weights) / effort.final


def _leading(margins: np.ndarray) -> np.ndarray:
    fewest = min(_FEWEST_EFFECTIVE // 3, len(margins))
    return np.flatnonzero(margins > min(0, np.partition(margins, -fewest)[-fewest]))


def _fitted(normals: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator) -> Mixture:
    """Unit normals that cover the weighted points, by expectation maximisation."""
    for power in _POWERS:
        weights = softmax(power * log_weights)
        if (effective := 1 / np.sum(weights**2)) >= min(_FEWEST_EFFECTIVE, len(weights) / 2):
            break
    count = int(np.clip(effective / (_DRAWS_PER_CENTER + normals.shape[1]), 1, _MOST_CENTERS))
    # Each start is drawn far from the earlier ones, so that a small part gets a center too.
    starts, gaps = [], np.ones(len(normals))
    for at in range(count):
        chances = weights * gaps**2 + 1e-300
        starts.append(normals[rng.choice(len(normals), p=chances / chances.sum())])
        own = np.sum((normals - starts[-1]) ** 2, axis=1)
        gaps = np.minimum(gaps, own) if at else own
    mixture = Mixture(np.array(starts), np.ones(count), np.full(count, 1 / count))
    for _ in range(_SWEEPS):
        owned = weights[:, None] * softmax(mixture.log_parts(normals), axis=1) + 1e-300
        shares = owned.sum(axis=0)
        mixture = mixture._replace(centers=owned.T @ normals / shares[:, None], shares=shares)
    return mixture._replace(shares=softmax(np.log(mixture.shares) / 2))

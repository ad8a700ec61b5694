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
# A set has at least so many draws to follow, and of more so many are used.
_FEWEST_LEADING, _MOST_LEADING = 32, 2048
# A center needs this many draws, and one more for each dimension.
_DRAWS_PER_CENTER, _MOST_CENTERS, _SWEEPS = 8, 48, 6
# The weights of a center's draws are raised to the first of these powers that leaves this share of
# them counting. Otherwise one draw would drag it to itself.
_POWERS, _EFFECTIVE_SHARE = np.geomspace(1, 0.01, 14), 0.2
# Beside the largest, the least share of a center.
_LEAST_SHARE = 0.1
# The share of one more center, of all the draws. In many dimensions it is by far the least noisy.
_WHOLE_SHARE = 0.4
# As in subset simulation, each round also aims at a larger set, whose chance falls by this ratio.
_FIRST_RUNG, _RUNG_RATIO = 0.1, 0.02
# Densities are worked out for so many points at once.
_BLOCK = 1024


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
        blocks = np.array_split(normals, 1 + count // _BLOCK)
        log_densities = np.concatenate([logsumexp(self._log_parts(each), 1) for each in blocks])
        return normals, -np.sum(normals**2, axis=1) / 2 - log_densities

    def _log_parts(self, normals: np.ndarray) -> np.ndarray:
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
    for rung in _FIRST_RUNG * _RUNG_RATIO ** np.arange(effort.rounds):
        normals, log_weights = proposal.draw(effort.per_round, rng)
        parts = [wide]
        for each in margins(normals):
            if len(rows := _leading(each)):
                parts.append(_fitted(normals[rows], log_weights[rows], rng))
            if len(rows := _short_of(each, log_weights, rung)):
                center = softmax(log_weights[rows] / 2) @ normals[rows]
                parts.append(Mixture(center[None], np.ones(1), np.full(1, _WHOLE_SHARE)))
        centers, scales, shares = (np.concatenate(each) for each in zip(*parts, strict=True))
        shares[count:] *= (1 / _WIDE_SHARE - 1) / (shares[count:].sum() or 1)
        proposal = Mixture(centers, scales, shares / shares.sum())
    normals, log_weights = proposal.draw(effort.final, rng)
    return normals, np.exp(log_weights) / effort.final


def _leading(margins: np.ndarray) -> np.ndarray:
    level = min(0, np.partition(margins, -_FEWEST_LEADING)[-_FEWEST_LEADING])
    return np.flatnonzero(margins > level)[:_MOST_LEADING]


def _short_of(margins: np.ndarray, log_weights: np.ndarray, chance: float) -> np.ndarray:
    """The draws of a larger set that has this chance, unless the set itself is as likely.

    The largest margins may all lie where no chance is, so this leads out from the usual draws.
    """
    order = np.argsort(-margins, kind="stable")
    rows = order[: 1 + np.searchsorted(np.cumsum(np.exp(log_weights[order])), chance * len(order))]
    return rows if -np.inf < margins[rows[-1]] < 0 else rows[:0]


def _fitted(normals: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator) -> Mixture:
    """A unit normal for each cluster of the points, and one for them all.

    The clusters ignore the weights. A part of the set that is still badly sampled has tiny ones,
    and would be dropped before its true chance showed.
    """
    count = int(np.clip(len(normals) / (_DRAWS_PER_CENTER + normals.shape[1]), 1, _MOST_CENTERS))
    centers = normals[rng.choice(len(normals), count, replace=False)]
    for _ in range(_SWEEPS):
        labels = np.argmin(np.sum(centers**2, axis=1) - 2 * normals @ centers.T, axis=1)
        members = labels == np.unique(labels)[:, None]
        centers = members @ normals / members.sum(axis=1, keepdims=True)
    masses = np.array([np.logaddexp.reduce(log_weights[rows]) for rows in members])
    shares = np.maximum(np.exp((masses - masses.max()) / 2), _LEAST_SHARE)
    centers = np.array(
        [_center(normals[rows], log_weights[rows]) for rows in (*members, slice(None))]
    )
    shares = np.append(shares / shares.sum() * (1 - _WHOLE_SHARE), _WHOLE_SHARE)
    return Mixture(centers, np.ones(len(centers)), shares)


def _center(normals: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    flattened = softmax(_POWERS[:, None] * log_weights, axis=1)
    is_even = np.sum(flattened**2, axis=1) * _EFFECTIVE_SHARE * len(normals) <= 1
    return flattened[np.argmax(is_even)] @ normals

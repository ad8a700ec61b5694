"""One process for one output, quick enough to be estimated anew after every run.

A `Surrogate` seeks the least error all over the box. A search for the best design needs a model
that is sharp where the runs crowd, and the evidence favours just that.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.spatial.distance import pdist

from maximin_jax.surrogate.box import Box
from maximin_jax.surrogate.candidates import Candidate
from maximin_jax.surrogate.estimation import Estimate, estimate
from maximin_jax.surrogate.hyperparameters import OutputParts, output_parts
from maximin_jax.surrogate.process import Latent, Process, beliefs, condition
from maximin_jax.surrogate.series import Series
from maximin_jax.surrogate.transforms import Levelling, backward, forward, level
from maximin_jax.surrogate.uncertainty import covariances
from maximin_jax.surrogate.workers import Workers

_ROUGH = Candidate("matern52", additive=True, warped=True, transform="power")
_CANDIDATES = (
    Candidate("gaussian", additive=True, alike=True),
    Candidate("gaussian", warped=True, transform="power"),
    _ROUGH,
)
# Values whose range is this many times their median deviation are also tried with squashed tails.
_HEAVY_TAILS, _SQUASHED = 10, Candidate("matern52", warped=True, transform="power")
# Past this factor beyond the runs' levels, the transform goes on as a straight line.
_STRAIGHT_PAST = 100
# Less noise than this on the latent scale is a program's rounding. More is real if it gains so many
# nats over an exact fit,
_LEAST_NOISE, _NOISE_EVIDENCE = 2e-3, 3.0
# and if so many of the closest pairs of runs differ by this share of what it would make them.
_CLOSEST_PAIRS, _NOISE_SHOWN = 4, 0.25


class Squash(NamedTuple):
    """asinh((y − center) / scale), which tames poles. A scale of 0 changes nothing."""

    center: float = 0.0
    scale: float = 0.0

    def forward(self, values: Any) -> np.ndarray:
        return np.arcsinh((values - self.center) / self.scale) if self.scale else values

    def backward(self, squashed: np.ndarray) -> np.ndarray:
        stretched = np.sinh(np.clip(squashed, -300, 300))
        return self.center + self.scale * stretched if self.scale else squashed

    def log_slopes(self, values: np.ndarray) -> np.ndarray:
        return -np.log(np.hypot(values - self.center, self.scale)) if self.scale else 0 * values


@dataclass(frozen=True)
class Emulator:
    """Its beliefs are normal on a latent scale, which rises with the output."""

    box: Box
    squash: Squash
    series: Series  # Of the squashed values.
    levelling: Levelling
    estimate: Estimate
    process: Process
    is_exact: bool  # Whether it was denied a nugget.

    @property
    def noise(self) -> float:
        """The standard deviation of a run about the function, on the latent scale."""
        return float(np.sqrt(self.process.variance * self.process.at.nugget))

    @cached_property
    def is_noisy(self) -> bool:
        """Whether the runs scatter. A nugget alone may only stand for what they cannot resolve."""
        if self.noise < _LEAST_NOISE:
            return False
        points, latent = self.series.points, self._latent(self.series.values)
        residuals = latent - self._at(points).mean
        gaps, jumps = pdist(points), pdist(residuals[:, None])
        if (gaps == 0).any():
            return bool(np.any(jumps[gaps == 0] > 1e-9))
        shown = np.sqrt(np.mean(jumps[np.argsort(gaps)[:_CLOSEST_PAIRS]] ** 2) / 2)
        if shown < _NOISE_SHOWN * self.noise:
            return False
        problem, own = self.series.problem(self.levelling), self.estimate
        with jax.enable_x64(True):
            exact = (estimate(each, problem, is_exact=True) for each in {own.candidate, _ROUGH})
            return all(own.log_evidence - each.log_evidence > _NOISE_EVIDENCE for each in exact)

    def at(self, points: np.ndarray) -> Latent:
        """The belief about the function itself, at points in the user's units."""
        return self._at(self.box.padded(points))

    def covariance(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the beliefs `at` the points, and the variance that a run at each would have on top."""
        return covariances(self.process, self.box.padded(points))

    def predict(self, points: np.ndarray) -> np.ndarray:
        return self.values(self.at(points).mean)

    def latent(self, values: Any) -> np.ndarray:
        return self._latent(self.squash.forward(values))

    def values(self, latent: np.ndarray) -> np.ndarray:
        origin, unit, least, _ = self.levelling
        levels = backward(np.sign(unit) * latent, self._parts, least, np)
        return self.squash.backward(origin + unit * levels)

    def believing(self, points: np.ndarray) -> "Emulator":
        """As if runs at these points had given the predictions. Only the variance changes."""
        if not len(points):
            return self
        problem = self.series.problem(self.levelling)
        count = int(problem.present.sum())
        rows = np.arange(count + len(points))
        longer = problem._replace(
            points=np.vstack([problem.points[:count], self.box.padded(points)]),
            levels=np.resize(problem.levels, len(rows)),
            noise=np.zeros(len(rows)),
        ).take(rows)
        with jax.enable_x64(True):
            process = condition(self.estimate.candidate, self.estimate.vector, longer)
        weights = np.pad(self.process.weights[:count], (0, len(process.weights) - count))
        mean, variance = self.process.mean, self.process.variance
        return replace(
            self, process=process._replace(mean=mean, variance=variance, weights=weights)
        )

    @property
    def _parts(self) -> OutputParts:
        return output_parts(self.estimate.vector)

    @cached_property
    def _on_device(self) -> Process:
        with jax.enable_x64(True):
            return jax.device_put(self.process)

    def _at(self, units: np.ndarray) -> Latent:
        mean, std = beliefs(self._on_device, units, noise=False)
        return Latent(np.sign(self.levelling.unit) * mean, std)

    def _latent(self, squashed: np.ndarray) -> np.ndarray:
        levels, least = self.levelling.levels(squashed), self.levelling.least
        curved = np.clip(levels, least / _STRAIGHT_PAST, _STRAIGHT_PAST)
        latent, log_slope = forward(curved, self._parts, least, np)
        return np.sign(self.levelling.unit) * (latent + (levels - curved) * np.exp(log_slope))


def fit_emulator(
    box: Box,
    points: np.ndarray,
    values: np.ndarray,
    workers: Workers,
    like: Emulator | None = None,
    interpolates: bool = False,
) -> Emulator | None:
    """The candidate with the most evidence, or else one `like` an earlier, which is far quicker.

    One that `interpolates` has a nugget only for real noise. Any other would hide detail, of which
    the error bars then say nothing. There is none while all the values, or points, are equal.
    """
    series = Series(box.padded(points), values, np.zeros(len(values)), box.kinds)
    if len(values) < 2 or series.is_constant or not np.ptp(series.points, axis=0).any():
        return None
    trials, has_plateau = [(Squash(), each, None) for each in _CANDIDATES], series.has_plateau
    deviations = np.abs(values - (center := np.quantile(values, 0.25)))
    if np.ptp(values) > _HEAVY_TAILS * np.median(deviations):
        trials.append((Squash(center, np.quantile(deviations, 0.25)), _SQUASHED, None))

    def attempt(
        trial: tuple[Squash, Candidate, np.ndarray | None], is_exact: bool
    ) -> tuple[float, Emulator]:
        squash, candidate, start = trial
        if has_plateau and candidate.transform:
            candidate, start = replace(candidate, transform=""), None
        squashed = series._replace(values=squash.forward(values))
        problem = squashed.problem(levelling := level(squashed.values))
        found = estimate(candidate, problem, start, is_exact)
        # The Jacobian makes the evidence one of the values themselves.
        log_slope = squash.log_slopes(values).mean() - np.log(abs(levelling.unit))
        process = condition(candidate, found.vector, problem)
        emulator = Emulator(box, squash, squashed, levelling, found, process, is_exact)
        return found.log_evidence + (problem.present.sum() - 1) * log_slope, emulator

    def likeliest(is_exact: bool) -> Emulator:
        found = workers.map(partial(attempt, is_exact=is_exact), trials)
        return max(found, key=lambda each: each[0])[1]

    # A value far out may have changed which transforms there are.
    if like and level(like.squash.forward(values)).is_ratio == like.levelling.is_ratio:
        trial = like.squash, like.estimate.candidate, like.estimate.vector
        return attempt(trial, like.is_exact)[1]
    best = likeliest(is_exact=False)
    hides_detail = interpolates and best.noise >= _LEAST_NOISE and not best.is_noisy
    return likeliest(is_exact=True) if hides_detail else best

"""The surrogate of one output: its members, its held-out errors, and its calibrated forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import jax.numpy as jnp
import numpy as np

from maximin_jax.surrogate.calibration import Calibration, margin_for
from maximin_jax.surrogate.candidates import Candidate
from maximin_jax.surrogate.outliers import Outlier, find_outliers
from maximin_jax.surrogate.pooling import Band, Pool
from maximin_jax.surrogate.process import (
    Latent,
    Process,
    beliefs,
    condition,
    joint_covariance,
)
from maximin_jax.surrogate.scatter import Scatter, fit_scatter, log_stds
from maximin_jax.surrogate.selection import Selection, cross_validate, select
from maximin_jax.surrogate.series import Series
from maximin_jax.surrogate.transforms import Levelling, level
from maximin_jax.surrogate.workers import Workers

USUAL_LEVEL = 0.95
# An output keeps its sign if its runs come this near to 0, as a share of the largest, unless
# somewhere the models put it this many standard deviations past 0.
_NEAR_ZERO, _SURELY_PAST = 0.25, 3.0
# A new run that lies this many ranges beyond the others needs a transform of its own.
_FARTHEST_UPDATE = 1.0


@dataclass(frozen=True)
class Ensemble:
    """A constant output has no selection, and its levelling's origin is its value."""

    levelling: Levelling
    held_out: Band  # For each run, at the usual level and in the user's units.
    floor: float = -np.inf
    selection: Selection | None = None
    processes: Sequence[Process] = ()
    scatter: Scatter | None = None
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    margin: float = 1.0
    outliers: Sequence[Outlier] = ()  # In the rows of the series, and the user's units.

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration(self.scores, self.margin)

    @property
    def pool(self) -> Pool:
        assert self.selection is not None
        return Pool(self.selection.members, self.levelling.least, self.floor)

    def forecast(self, points: np.ndarray, level: float | None, noise: bool = True) -> Band:
        """Predictions with intervals at `level`; with None, the intervals are not worked out."""
        if self.selection is None:
            return Band(np.full(len(points), self.levelling.origin), *np.zeros((2, len(points))))
        if not level:
            center = self.pool.center([beliefs(p.for_means(), points) for p in self.processes])
            return self._in_units(Band(center, 0 * center, 0 * center))
        latents = [beliefs(each, points, noise) for each in self.processes]
        stds = self.calibration.half_width(level)
        return self._in_units(self.pool.band(latents, stds, self._scatter_at(points, noise)))

    @property
    def all_processes(self) -> list[Process]:
        """Those of the members, then any of the noise."""
        return [*self.processes, *([self.scatter.process] if self.scatter else [])]

    def band(self, latents: Sequence[Latent]) -> Band:
        """The usual `forecast` at one point, in JAX, from the beliefs of `all_processes`."""
        if self.selection is None:
            return Band(jnp.full(1, self.levelling.origin), *jnp.zeros((2, 1)))
        scatter = self.scatter.std(latents[-1].mean, jnp) if self.scatter else 0.0
        members, stds = latents[: len(self.processes)], self.calibration.half_width(USUAL_LEVEL)
        return self._in_units(self.pool.band(members, stds, scatter / self.levelling.unit, jnp))

    def sample(
        self, points: np.ndarray, size: int, noise: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """Joint draws (size, m). Each comes from one member, stretched by the calibration."""
        if self.selection is None:
            return np.full((size, len(points)), self.levelling.origin)
        pool, latents = self.pool, [beliefs(each.for_means(), points) for each in self.processes]
        owners = rng.choice(len(latents), size, p=[each.weight for each in pool.members])
        stretches, center = self.calibration.multipliers(size, rng), pool.center(latents)
        draws = stretches[:, None] * rng.normal(size=(size, len(points)))
        draws *= self._scatter_at(points, noise)
        for owner in np.unique(owners):
            member, own = pool.members[owner], owners == owner
            mean = np.clip(latents[owner].mean, *member.limits)
            variances, axes = np.linalg.eigh(joint_covariance(self.processes[owner], points, noise))
            normal = rng.normal(size=(own.sum(), len(points))) * np.sqrt(np.maximum(variances, 0))
            apart = (stretches[own, None] - 1) * (pool.levels(member, mean) - center)
            draws[own] += pool.levels(member, mean + stretches[own, None] * normal @ axes.T) + apart
        return self._in_units(Band(np.maximum(draws, self.floor), 0, 0)).center

    def can_take(self, series: Series) -> bool:
        """Whether the members' transforms and their model of the noise hold for these runs too."""
        if self.selection is None or (self.scatter is None) != (log_stds(series) is None):
            return False
        levels, least = self.levelling.levels(series.values), self.levelling.least
        is_near = np.abs(levels - levels.clip(least, 1)) <= _FARTHEST_UPDATE * (1 - least)
        return bool(np.all(is_near & (levels > 0) & (levels >= self.floor)))

    def conditioned(self, series: Series, workers: Workers) -> "Ensemble":
        assert self.selection is not None
        problem = _with_scatter(series, self.scatter).problem(self.levelling)
        members = self.selection.members
        processes = workers.map(lambda m: condition(m.candidate, m.vector, problem), members)
        return replace(self, processes=processes)

    def _scatter_at(self, points: np.ndarray, noise: bool) -> np.ndarray | float:
        return self.scatter.at(points) / self.levelling.unit if noise and self.scatter else 0.0

    def _in_units(self, band: Band) -> Band:
        origin, unit = self.levelling.origin, self.levelling.unit
        below, above = (band.below, band.above) if unit > 0 else (band.above, band.below)
        # Measured from the floor, what lies on it is exactly 0, as the runs there are.
        has_floor = np.isfinite(self.floor)
        center = unit * (band.center - self.floor) if has_floor else origin + unit * band.center
        return Band(center, abs(unit) * below, abs(unit) * above)


def fit_ensemble(
    series: Series,
    candidates: Sequence[Candidate],
    probes: np.ndarray,
    rng: np.random.Generator,
    workers: Workers,
) -> Ensemble:
    """Search for the members. `probes` are points at which the output may show another sign."""
    if series.is_constant:
        value, zeros = np.median(series.values), np.zeros(len(series.values))
        return Ensemble(Levelling(value, 1.0, 1.0, False), Band(zeros + value, zeros, zeros))
    levelling, distinct, scatter = level(series.values), series.distinct(), fit_scatter(series)
    if series.has_plateau:
        candidates = list(dict.fromkeys(replace(each, transform="") for each in candidates))
    problem = _with_scatter(series, scatter).problem(levelling)
    selection, latents = select(candidates, problem, distinct.sites, rng, workers)
    ensemble = Ensemble(levelling, Band(0, 0, 0), selection=selection, scatter=scatter)
    ensemble = ensemble.conditioned(series, workers)
    if levelling.is_ratio and levelling.least < _NEAR_ZERO:
        band = ensemble.pool.band([beliefs(p, probes) for p in ensemble.processes], _SURELY_PAST)
        if np.all(band.center + band.above > levelling.levels(0)):
            ensemble = replace(ensemble, floor=float(levelling.levels(0)) + 0.0)
    return _judged(ensemble, series, latents)


def extend_ensemble(ensemble: Ensemble, series: Series, workers: Workers) -> Ensemble:
    """The same members on a longer series. No fold has seen the new runs, so any may take them."""
    assert ensemble.selection is not None
    _, sites, stand_ins = series.distinct()
    selection, old = ensemble.selection, len(ensemble.held_out.center)
    by_site = np.arange(sites.max() + 1) % len(selection.fold_members)
    by_site[sites[stand_ins[:old]]] = selection.folds[series.first(old).distinct().stand_ins]
    scatter = ensemble.scatter and fit_scatter(series, ensemble.scatter.vector)
    problem = _with_scatter(series, scatter).problem(ensemble.levelling)
    latents = cross_validate(selection.fold_members, problem, sites, workers)
    ensemble = replace(
        ensemble, selection=selection._replace(folds=by_site[sites]), scatter=scatter
    )
    return _judged(ensemble.conditioned(series, workers), series, latents)


def _with_scatter(series: Series, scatter: Scatter | None) -> Series:
    return series._replace(noise=scatter.at(series.points)) if scatter else series


def _judged(ensemble: Ensemble, series: Series, latents: list[list[Latent]]) -> Ensemble:
    """With the scores and the forecasts of the runs, each by the fold that holds it."""
    assert ensemble.selection is not None
    rows, _, stand_ins = series.distinct()
    levelling, selection, folds = ensemble.levelling, ensemble.selection, []
    truth = levelling.levels(series.values[rows])
    for fold, (members, found) in enumerate(zip(selection.fold_members, latents, strict=True)):
        held = selection.folds == fold
        own = [Latent(mean[held], std[held]) for mean, std in found]
        folds.append((held, replace(ensemble.pool, members=members), own))
    scores, parts = np.empty(len(rows)), np.empty((3, len(rows)))
    for held, pool, own in folds:
        scores[held] = pool.scores(own, truth[held])
    ensemble = replace(ensemble, scores=scores, margin=margin_for(scores, selection.freedom))
    for held, pool, own in folds:
        parts[:, held] = pool.band(own, ensemble.calibration.half_width(USUAL_LEVEL))
    problem = _with_scatter(series, ensemble.scatter).problem(levelling)
    outliers = [
        Outlier(int(rows[row]), float(levelling.origin + levelling.unit * expected))
        for row, expected in find_outliers(problem, truth - parts[0])
    ]
    held_out = ensemble._in_units(Band(*parts[:, stand_ins]))
    return replace(ensemble, held_out=held_out, outliers=outliers)

"""The surrogate of one output: its members, its held-out errors, and its calibrated forecasts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from maximin_jax.kriging.data import rounding_of
from maximin_jax.kriging.evaluation import in_blocks
from maximin_jax.surrogate import process as formulas
from maximin_jax.surrogate.calibration import Calibration
from maximin_jax.surrogate.candidates import Candidate
from maximin_jax.surrogate.covariance import Kinds
from maximin_jax.surrogate.likelihood import Problem, padded_size
from maximin_jax.surrogate.pooling import Band, Pool
from maximin_jax.surrogate.process import Latent, Process
from maximin_jax.surrogate.selection import Selection, cross_validate, select
from maximin_jax.surrogate.transforms import Levelling, level
from maximin_jax.surrogate.workers import Workers

USUAL_LEVEL = 0.95


@dataclass(frozen=True)
class Tuning:
    # An output keeps its sign if its runs come this near to 0, as a share of the largest, unless
    # somewhere the models put it this many standard deviations past 0.
    near_zero: float = 0.25
    sure_reach: float = 3.0
    # Runs in a design flatter the error at its edges and in its holes. Intervals widen by the
    # number of fitted parameters, plus so many, over the number of runs.
    unseen_parameters: float = 3.0
    # A plateau holds this share of the runs, and at least so many.
    plateau: float = 0.1
    fewest_tied: int = 3
    # A new run that lies this many ranges beyond the others needs a transform of its own.
    farthest_update: float = 1.0


TUNING = Tuning()


class Series(NamedTuple):
    """The runs of one output, at points of the padded unit box."""

    points: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    kinds: Kinds

    @property
    def is_constant(self) -> bool:
        return bool(np.ptp(self.values) <= rounding_of(self.values))

    def distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows to use, the site of each, and for every row the used row that stands for it.

        Repeats add nothing if they all agree. Otherwise every one is evidence of the noise.
        """
        _, first, sites = np.unique(self.points, axis=0, return_index=True, return_inverse=True)
        sites, rows = sites.ravel(), np.arange(len(self.values))
        gaps = np.abs(self.values - self.values[first[sites]])
        if self.noise.any() or (gaps > rounding_of(self.values)).any():
            return rows, sites, rows
        used = np.sort(first)
        return used, sites[used], np.searchsorted(used, first[sites])

    def has_form_of(self, longer: "Series") -> bool:
        """Whether the longer series needs the same parameters, and has no new kind of noise."""

        def form(series: Series) -> list[Any]:
            rows, sites, _ = series.distinct()
            varies = np.ptp(series.points, axis=0) > 0
            return [*varies, series.noise.any(), series.noise.any() or len(rows) > sites.max() + 1]

        return form(self) == form(longer)

    def problem(self, levelling: Levelling, rows: np.ndarray) -> Problem:
        varies = np.ptp(self.points, axis=0) > 0
        levels, noise = levelling.levels(self.values[rows]), self.noise[rows] / abs(levelling.unit)
        facts = varies, self.kinds, np.float64(levelling.least), np.bool_(levelling.is_ratio)
        return Problem(self.points[rows].T, levels, noise, np.ones(len(rows)), *facts)


@dataclass(frozen=True)
class Ensemble:
    """A constant output has no selection, and its levelling's origin is its value."""

    levelling: Levelling
    floor: float
    selection: Selection | None
    processes: list[Process]
    scores: np.ndarray
    held_out: Band  # For each run, at the usual level and in the user's units.

    @cached_property
    def calibration(self) -> Calibration:
        assert self.selection is not None
        parameters = self.selection.freedom + TUNING.unseen_parameters
        return Calibration(self.scores, 1 + parameters / len(self.selection.folds))

    @property
    def pool(self) -> Pool:
        assert self.selection is not None
        return Pool(self.selection.members, self.levelling.least, self.floor)

    def forecast(self, points: np.ndarray, level: float | None, noise: bool = True) -> Band:
        """Predictions with intervals at `level`; with None, the intervals are not worked out."""
        if self.selection is None:
            return Band(np.full(len(points), self.levelling.origin), *np.zeros((2, len(points))))
        reach = self.calibration.reach(level) if level else 0.0
        return self._in_units(self.pool.band(self.latents(points, bool(level), noise), reach))

    def latents(self, points: np.ndarray, with_std: bool, noise: bool) -> list[Latent]:
        processes = self.processes if with_std else [each.for_means() for each in self.processes]
        formula = partial(_predict_rows, noise=float(noise))
        return [Latent(*in_blocks(formula, each, points).T) for each in processes]

    def traced(self, with_std: bool) -> Callable[[jax.Array], Band]:
        """`forecast` at the usual level as a function that JAX can trace in float64."""
        if self.selection is None:
            return lambda x: Band(jnp.full(len(x), self.levelling.origin), *jnp.zeros((2, len(x))))
        reach = self.calibration.reach(USUAL_LEVEL)
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            held = jax.device_put([p if with_std else p.for_means() for p in self.processes])

        def forecast(points: jax.Array) -> Band:
            latents = [formulas.predict(each, points.T, 1.0) for each in held]
            return self._in_units(self.pool.band(latents, reach, jnp))

        return forecast

    def sample(
        self, points: np.ndarray, size: int, noise: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """Joint draws (size, m). Each comes from one member, stretched by the calibration."""
        if self.selection is None:
            return np.full((size, len(points)), self.levelling.origin)
        pool, latents, draws = (
            self.pool,
            self.latents(points, False, noise),
            np.empty((size, len(points))),
        )
        owners = rng.choice(len(latents), size, p=[each.weight for each in pool.members])
        stretches, center = self.calibration.multipliers(size, rng), pool.band(latents, 0).center
        for owner in np.unique(owners):
            member, own = pool.members[owner], owners == owner
            mean = np.clip(latents[owner].mean, *member.limits)
            root = _covariance_root(self.processes[owner], points, noise)
            scatter = stretches[own, None] * rng.normal(size=(own.sum(), len(points))) @ root.T
            apart = (stretches[own, None] - 1) * (pool.levels(member, mean) - center)
            draws[own] = pool.levels(member, mean + scatter) + apart
        return self._in_units(Band(np.maximum(draws, self.floor), 0, 0)).center

    def can_take(self, values: np.ndarray) -> bool:
        """Whether the members' transforms hold for these values too."""
        if self.selection is None:
            return False
        levels, least = self.levelling.levels(values), self.levelling.least
        is_near = np.abs(levels - levels.clip(least, 1)) <= TUNING.farthest_update * (1 - least)
        return bool(np.all(is_near & (levels > 0) & (levels >= self.floor)))

    def _in_units(self, band: Band) -> Band:
        origin, unit = self.levelling[:2]
        below, above = band[1:] if unit > 0 else band[:0:-1]
        # Measured from the floor, what lies on it is exactly 0, as the runs there are.
        center = (
            unit * (band.center - self.floor)
            if np.isfinite(self.floor)
            else origin + unit * band.center
        )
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
        levelling = Levelling(value, 1.0, 1.0, False)
        return Ensemble(levelling, -np.inf, None, [], zeros[:0], Band(zeros + value, zeros, zeros))
    levelling, (rows, sites, _) = level(series.values), series.distinct()
    if _has_plateau(series.values[rows]):
        candidates = list(dict.fromkeys(replace(each, transform="") for each in candidates))
    selection, latents = select(candidates, series.problem(levelling, rows), sites, rng, workers)
    processes = condition_members(series, levelling, selection, workers)
    ensemble = Ensemble(levelling, -np.inf, selection, processes, np.empty(0), Band(0, 0, 0))
    if levelling.is_ratio and levelling.least < TUNING.near_zero:
        center, _, above = ensemble.pool.band(
            ensemble.latents(probes, True, True), TUNING.sure_reach
        )
        if np.all(center + above > levelling.levels(0)):
            ensemble = replace(ensemble, floor=float(levelling.levels(0)) + 0.0)
    return _judged(ensemble, series, latents)


def extend_ensemble(ensemble: Ensemble, series: Series, workers: Workers) -> Ensemble:
    """The same members on a longer series. No fold has seen the new runs, so any may take them."""
    assert ensemble.selection is not None
    rows, sites, stand_ins = series.distinct()
    selection, old = ensemble.selection, len(ensemble.held_out.center)
    points, values, noise, kinds = series
    earlier = Series(points[:old], values[:old], noise[:old], kinds).distinct()[2]
    by_site = np.arange(sites.max() + 1) % len(selection.fold_members)
    by_site[sites[stand_ins[:old]]] = selection.folds[earlier]
    selection = selection._replace(folds=by_site[sites])
    whole = series.problem(ensemble.levelling, rows).take(np.arange(len(rows)))
    latents = cross_validate(selection.fold_members, whole, sites, workers)
    processes = condition_members(series, ensemble.levelling, selection, workers)
    return _judged(replace(ensemble, selection=selection, processes=processes), series, latents)


def condition_members(
    series: Series, levelling: Levelling, selection: Selection, workers: Workers
) -> list[Process]:
    rows = series.distinct()[0]
    whole = series.problem(levelling, rows).take(np.arange(len(rows)))
    return workers.map(
        lambda each: formulas.condition(each.candidate.kernel, each.vector, whole),
        selection.members,
    )


def _has_plateau(values: np.ndarray) -> bool:
    """Whether many runs share an extreme. A transform could win by stretching that value alone."""
    tied = max(np.sum(values == values.min()), np.sum(values == values.max()))
    return bool(tied >= max(TUNING.fewest_tied, TUNING.plateau * len(values)))


def _judged(ensemble: Ensemble, series: Series, latents: list[list[Latent]]) -> Ensemble:
    """With the scores and the forecasts of the runs, each by the fold that holds it."""
    assert ensemble.selection is not None
    rows, _, stand_ins = series.distinct()
    truth, selection = ensemble.levelling.levels(series.values[rows]), ensemble.selection
    folds = []
    for fold, (members, found) in enumerate(zip(selection.fold_members, latents, strict=True)):
        held = selection.folds == fold
        beliefs = [Latent(mean[held], std[held]) for mean, std in found]
        folds.append((held, replace(ensemble.pool, members=members), beliefs))
    scores = np.concatenate([pool.scores(beliefs, truth[held]) for held, pool, beliefs in folds])
    ensemble, parts = replace(ensemble, scores=scores), np.empty((3, len(rows)))
    for held, pool, beliefs in folds:
        parts[:, held] = pool.band(beliefs, ensemble.calibration.reach(USUAL_LEVEL))
    return replace(ensemble, held_out=ensemble._in_units(Band(*parts[:, stand_ins])))


def _predict_rows(process: Process, points: Any, noise: float) -> np.ndarray:
    return np.column_stack(formulas.predict(process, points.T, noise))


def _covariance_root(process: Process, points: np.ndarray, noise: bool) -> np.ndarray:
    count = len(points)
    padded = np.pad(points, ((0, padded_size(max(count, 1)) - count), (0, 0)))
    with jax.enable_x64(True):
        covariance = np.asarray(formulas.joint_covariance(process, padded.T, float(noise)))
    variances, axes = np.linalg.eigh(covariance[:count, :count])
    return axes * np.sqrt(np.maximum(variances, 0))

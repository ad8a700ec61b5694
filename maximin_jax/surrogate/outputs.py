"""All the outputs of a surrogate: an ensemble for each, or for each component of their basis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from maximin_jax.arguments import Key, generator
from maximin_jax.surrogate import curves
from maximin_jax.surrogate.candidates import ALL, FEW
from maximin_jax.surrogate.covariance import Kinds
from maximin_jax.surrogate.curves import Basis
from maximin_jax.surrogate.ensemble import (
    USUAL_LEVEL,
    Ensemble,
    extend_ensemble,
    fit_ensemble,
)
from maximin_jax.surrogate.outliers import Outlier
from maximin_jax.surrogate.pooling import Band
from maximin_jax.surrogate.process import Latent, predict
from maximin_jax.surrogate.series import Series
from maximin_jax.surrogate.workers import working

# The first components of a curve hold most of it. The others try only a few candidates.
_SEARCHED_COMPONENTS = 2
# A guess at how many components a curve needs, which paces the progress bar.
_USUAL_COMPONENTS = 10
# More points than these are shared among the cores.
_POINTS_A_TASK = 8192


class Runs(NamedTuple):
    """Points of the padded unit box (n, width), their values (n, k), and the known noise."""

    points: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    kinds: Kinds

    def series(self) -> list[Series]:
        return [
            Series(self.points[seen], self.values[seen, k], self.noise[seen, k], self.kinds)
            for k, seen in enumerate(~np.isnan(self.values.T))
        ]

    def with_outputs(self, values: np.ndarray, noise: np.ndarray) -> "Runs":
        return self._replace(values=values, noise=noise)


@dataclass(frozen=True)
class Outputs:
    runs: Runs
    fitted: Runs  # What the ensembles see: the runs themselves, or their components.
    basis: Basis | None
    ensembles: list[Ensemble]

    def forecast(self, points: np.ndarray, level: float | None, noise: bool = True) -> Band:
        """Arrays (m, k). With no `level`, only the predictions are worked out."""

        def at(some: np.ndarray) -> Band:
            bands = [each.forecast(some, level, noise) for each in self.ensembles]
            return self._joined(bands, level or 0.0, np)

        if len(points) <= _POINTS_A_TASK:
            return at(points)
        with working(1, len(self.runs.points), progress=False) as workers:
            bands = workers.map(at, np.array_split(points, 1 + len(points) // _POINTS_A_TASK))
        return Band(*map(np.concatenate, zip(*bands, strict=True)))

    def traced(self, with_std: bool) -> Callable[[jax.Array], Band]:
        """`forecast` at one point and the usual level, for JAX to trace in float64."""
        processes = [
            [p if with_std else p.for_means() for p in e.all_processes] for e in self.ensembles
        ]
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            held = jax.device_put(processes)
        return lambda point: self.band([[predict(p, point, 1.0) for p in each] for each in held])

    def band(self, latents: list[list[Latent]]) -> Band:
        """The same from the beliefs of each ensemble's processes."""
        bands = [each.band(own) for each, own in zip(self.ensembles, latents, strict=True)]
        return self._joined(bands, USUAL_LEVEL, jnp)

    def sample(
        self, points: np.ndarray, size: int, noise: bool, rng: np.random.Generator
    ) -> np.ndarray:
        """Joint draws (size, m, k)."""
        draws = np.stack([each.sample(points, size, noise, rng) for each in self.ensembles], -1)
        if (basis := self.basis) is None:
            return draws
        # What was cut off is drawn as a random mix of the runs' own residuals, which are smooth.
        residuals = basis.residuals[~np.isnan(basis.residuals).any(axis=1)]
        mixes = rng.normal(size=(len(points), size, len(residuals))) / np.sqrt(len(residuals))
        center = np.column_stack([each.forecast(points, None).center for each in self.ensembles])
        errors = (draws - center) @ basis.loadings + (mixes @ residuals).swapaxes(0, 1)
        return basis.expand(center @ basis.loadings + self._stretch * errors)

    def outliers(self, output: int) -> list[Outlier]:
        """In the rows of the whole table. A curve has those of its first component."""
        rows = np.flatnonzero(~np.isnan(self.fitted.values[:, output]))
        return [Outlier(int(rows[row]), y) for row, y in self.ensembles[output].outliers]

    @cached_property
    def held_out(self) -> Band:
        """Each run as forecast without it, at the usual level. NaN where it has no value."""
        seen = ~np.isnan(self.runs.values)
        if self.basis is None:
            parts = np.full((3, *seen.shape), np.nan)
            for k, ensemble in enumerate(self.ensembles):
                parts[:, seen[:, k], k] = ensemble.held_out
            return Band(*parts)
        band = self._joined([each.held_out for each in self.ensembles], USUAL_LEVEL, np)
        return Band(*np.where(seen, band._replace(center=self._held_out_curves), np.nan))

    @cached_property
    def _held_out_curves(self) -> np.ndarray:
        """The basis has seen each run, so the run's own residual is swapped for the honest one."""
        basis, values = self.basis, self.runs.values
        assert basis is not None
        predicted = np.column_stack([each.held_out.center for each in self.ensembles])
        fitted = self.fitted.values @ basis.loadings
        kept = np.nan_to_num((values - basis.center) / basis.scale - fitted - basis.residuals)
        return basis.expand(predicted @ basis.loadings + kept)

    @cached_property
    def _stretch(self) -> float:
        """The components' errors are not independent, so the curves' intervals may need more."""
        assert self.basis is not None
        scores = _stacked([each.held_out for each in self.ensembles], np)
        _, below, above = self.basis.band(scores, _normal_half_width(USUAL_LEVEL))
        errors = self.runs.values - self._held_out_curves
        shares = np.abs(errors) / np.maximum(np.where(errors < 0, below, above), 1e-300)
        return float(np.clip(np.nanquantile(shares, USUAL_LEVEL), 1, 10))

    def _joined(self, bands: list[Band], level: float, xp: Any) -> Band:
        center, below, above = _stacked(bands, xp)
        if self.basis is None:
            return Band(center, below, above)
        stretched = Band(center, self._stretch * below, self._stretch * above)
        return self.basis.band(stretched, self._stretch * _normal_half_width(level), xp)


def fit_outputs(runs: Runs, probes: np.ndarray, key: Key, progress: bool | None) -> Outputs:
    basis = curves.find_basis(runs.values)
    fitted = runs.with_outputs(*basis.project(runs.values, runs.noise)) if basis else runs
    all_series, ensembles = fitted.series(), []
    expected = min(len(all_series), _USUAL_COMPONENTS) if basis else len(all_series)
    with working(expected, len(runs.points), progress) as workers:
        for number, series in enumerate(all_series):
            candidates = FEW if basis and number >= _SEARCHED_COMPONENTS else ALL
            ensembles.append(fit_ensemble(series, candidates, probes, generator(key), workers))
            if basis and _is_enough(all_series, ensembles):
                break
    count = len(ensembles)
    fitted = fitted.with_outputs(fitted.values[:, :count], fitted.noise[:, :count])
    return Outputs(runs, fitted, basis and curves.truncated(basis, runs.values, count), ensembles)


def extend_outputs(
    outputs: Outputs, runs: Runs, probes: np.ndarray, key: Key, progress: bool | None
) -> Outputs:
    """The same models on `runs`, which begin with the old ones."""
    basis, old, fitted = outputs.basis, outputs.fitted, runs
    if basis:
        values, noise = basis.project(runs.values, runs.noise)
        values[: len(old.values)], noise[: len(old.values)] = old.values, old.noise
        basis, fitted = basis.extended(runs.values, values), runs.with_outputs(values, noise)
    ensembles = []
    with working(len(outputs.ensembles), len(runs.points), progress) as workers:
        for ensemble, before, series in zip(
            outputs.ensembles, old.series(), fitted.series(), strict=True
        ):
            if ensemble.can_take(series) and before.has_form_of(series):
                ensembles.append(extend_ensemble(ensemble, series, workers))
            else:
                ensembles.append(fit_ensemble(series, ALL, probes, generator(key), workers))
    return Outputs(runs, fitted, basis, ensembles)


def _is_enough(all_series: list[Series], ensembles: list[Ensemble]) -> bool:
    fitted = zip(all_series, ensembles, strict=False)
    missed = sum(np.mean((series.values - each.held_out.center) ** 2) for series, each in fitted)
    left = sum(np.mean(series.values**2) for series in all_series[len(ensembles) :])
    return bool(left <= curves.NEGLIGIBLE * missed)


def _stacked(bands: list[Band], xp: Any) -> Band:
    return Band(*(xp.stack(parts, axis=1) for parts in zip(*bands, strict=True)))


def _normal_half_width(level: float) -> float:
    return float(ndtri((1 + level) / 2))

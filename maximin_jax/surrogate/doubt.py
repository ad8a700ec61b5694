"""What a surrogate does not know about a set of places, and how much a run at each would teach.

With C the covariance that the runs leave, a run at c lowers the weighted mean variance by
Σ_s w_s C(s, c)² / (C(c, c) + nugget), whatever its result (Cohn, 1996).
"""

from dataclasses import dataclass
from functools import partial
from itertools import product

import jax
import numpy as np
from jaxtyping import Array
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.linalg.blas import dger

from maximin_jax.geometry.distances import kd_tree
from maximin_jax.surrogate.covariance import Kinds, correlate, features, log_envelope
from maximin_jax.surrogate.ensemble import Ensemble, Series
from maximin_jax.surrogate.outputs import Outputs
from maximin_jax.surrogate.parameters import unpack
from maximin_jax.surrogate.process import Process
from maximin_jax.surrogate.transforms import backward


@dataclass(frozen=True)
class Tuning:
    # Each model costs a matrix, and those that carry less of the error hardly move a choice.
    most_models: int = 3
    # Below this share of the prior variance, C is rounding error.
    least_variance: float = 1e-12
    # A model is as sure in a rough patch as elsewhere, so the held-out errors of so many
    # neighbours rescale its variance, within these limits.
    neighbours: int = 6
    roughness: tuple[float, float] = (0.3, 10)
    # One shape for every call, so that nothing is compiled for a new size.
    tile: int = 128


TUNING = Tuning()


class Doubt:
    """One model's covariance among the `places`, given its runs and the `pending` ones.

    The `weights` are scaled so that the weighted variance, before the pending runs, is `error`.
    """

    def __init__(
        self,
        process: Process,
        places: np.ndarray,
        weights: np.ndarray,
        pending: np.ndarray,
        error: float,
    ) -> None:
        self._noise = float(np.exp(unpack(process.vector).log_nugget[0])) + TUNING.least_variance
        both, count = np.vstack([places, pending]), len(places)
        covariance = _covariance(process, both)
        total = weights @ (np.abs(np.diag(covariance)[:count]) + self._noise)
        self._weights = weights / (total + 1e-300) * error
        if len(pending):
            root = _root(covariance[count:, count:], self._noise)
            known = solve_triangular(root, covariance[count:, :count], lower=True)
            covariance = covariance[:count, :count] - known.T @ known
        self._covariance = np.asfortranarray(covariance)

    def gains(self) -> np.ndarray:
        covariance = self._covariance
        lowered = np.einsum("s,sc,sc->c", self._weights, covariance, covariance)
        return lowered / (np.abs(np.diag(covariance)) + self._noise)

    def add_run(self, place: int) -> None:
        column = self._covariance[:, place].copy()
        size = abs(column[place]) + self._noise
        self._covariance = dger(-1 / size, column, column, a=self._covariance, overwrite_a=True)


def doubts(
    outputs: Outputs, places: np.ndarray, weights: np.ndarray, pending: np.ndarray
) -> list[Doubt]:
    """The doubts of the models that carry most of the error, each over its output's variance."""
    models = []
    for ensemble, series in zip(outputs.ensembles, outputs.fitted.series(), strict=True):
        if ensemble.selection is not None:
            # The components of a curve share one scale.
            variance = 1 if outputs.basis else series.values.var()
            error = np.mean((series.values - ensemble.held_out.center) ** 2) / variance
            for member, process in zip(ensemble.selection.members, ensemble.processes, strict=True):
                models.append((member.weight * error, process, ensemble, series))
    found = []
    for share, process, ensemble, series in sorted(models, key=lambda each: -each[0])[
        : TUNING.most_models
    ]:
        own = weights * _stakes(process, ensemble, series, places)
        found.append(Doubt(process, places, own, pending, share))
    return found


def _stakes(process: Process, ensemble: Ensemble, series: Series, places: np.ndarray) -> np.ndarray:
    """How much squared error of the output a unit of C stands for at each place, up to a factor."""
    parameters, least = unpack(process.vector), ensemble.levelling.least
    spreads = np.exp(log_envelope(parameters, places.T, np))
    across = _correlations(process, places, process.problem.columns.T) * process.problem.present
    latent = np.clip(process.solution.mean + spreads * (across @ process.solution.weights), 0, 1)
    low, high = (backward(latent + step, parameters, least, np) for step in (-1e-3, 1e-3))

    center, below, above = ensemble.held_out
    misses = ((series.values - center) / (below + above + 1e-300)) ** 2
    count = min(TUNING.neighbours, len(misses))
    nearby = misses[kd_tree(series.points).query(places, [*range(1, count + 1)])[1]].mean(axis=1)
    roughness = np.clip(nearby / (np.median(nearby) + 1e-300), *TUNING.roughness)
    return roughness * (spreads * (high - low)) ** 2


def _covariance(process: Process, points: np.ndarray) -> np.ndarray:
    """The posterior covariance over σ² and the envelope."""
    problem, solution = process.problem, process.solution
    across = _correlations(process, problem.columns.T, points) * problem.present[:, None]
    explained = solve_triangular(solution.factor, across, trans="T", check_finite=False)
    trend, basis = (
        np.exp(-log_envelope(unpack(process.vector), points.T, np)),
        solution.whitened_basis,
    )
    unresolved = (trend - basis @ explained) / np.linalg.norm(basis)
    covariance = _correlations(process, points, points)
    covariance -= explained.T @ explained
    covariance += np.outer(unresolved, unresolved)
    return covariance


def _correlations(process: Process, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    size, matrix = TUNING.tile, np.empty((len(left), len(right)))

    def tiles(points: np.ndarray) -> list[tuple[slice, Array]]:
        padded = np.pad(points, ((0, -len(points) % size), (0, 0)))
        parts = (slice(start, start + size) for start in range(0, len(points), size))
        return [(part, jax.device_put(padded[part].T)) for part in parts]

    with jax.enable_x64(True):
        fixed = jax.device_put((process.vector, process.problem.kinds))
        for (rows, one), (columns, other) in product(tiles(left), tiles(right)):
            target = matrix[rows, columns]
            if left is right and columns.start < rows.start:
                target[:] = matrix[columns, rows].T
            else:
                tile = np.asarray(_tile(process.kernel, *fixed, one, other))
                target[:] = tile[: target.shape[0], : target.shape[1]]
    return matrix


@partial(jax.jit, static_argnums=0)
def _tile(kernel: str, vector: Array, kinds: Kinds, left: Array, right: Array) -> Array:
    parameters = unpack(vector)
    sides = (features(parameters, side, kinds) for side in (left, right))
    return correlate(kernel, parameters, kinds, *sides)


def _root(covariance: np.ndarray, jitter: float) -> np.ndarray:
    while True:
        try:
            return cholesky(covariance + jitter * np.eye(len(covariance)), lower=True)
        except LinAlgError:
            jitter *= 10

"""The posterior covariances of a surrogate's models, by which a campaign chooses its runs."""

from typing import NamedTuple

import numpy as np

from maximin_jax.geometry.distances import kd_tree
from maximin_jax.surrogate.covariance import log_local_std
from maximin_jax.surrogate.ensemble import Ensemble
from maximin_jax.surrogate.outputs import Outputs
from maximin_jax.surrogate.process import Process, beliefs, joint_covariance
from maximin_jax.surrogate.selection import Member
from maximin_jax.surrogate.series import Series

# Each model costs a matrix, and those that carry less of the error hardly move a choice.
_MOST_MODELS = 3
# Below this share of the prior variance, a covariance is rounding error.
_LEAST_VARIANCE = 1e-12
# A model is as sure in a rough patch as elsewhere, so the held-out errors of so many neighbours
# rescale its variance, within these limits.
_NEIGHBOURS, _ROUGHNESS = 6, (0.3, 10)
# Nearby numbers of points share a program.
_WHOLE_POINTS = 256


class Uncertainty(NamedTuple):
    """What one model does not know about some points, on its latent scale."""

    covariance: np.ndarray
    noise: np.ndarray  # The variance that a run at each point would have on top.
    stakes: np.ndarray  # The output's squared error for a unit of variance, up to a factor.
    error: float  # The model's part of the held-out squared error, over the output's variance.


def uncertainties(outputs: Outputs, points: np.ndarray) -> list[Uncertainty]:
    """Those of the models that carry most of the error."""
    models = []
    for ensemble, series in zip(outputs.ensembles, outputs.fitted.series(), strict=True):
        if ensemble.selection is not None:
            variance = 1 if outputs.basis else series.values.var()  # Components share one scale.
            error = np.mean((series.values - ensemble.held_out.center) ** 2) / variance
            for member, process in zip(ensemble.selection.members, ensemble.processes, strict=True):
                models.append((member.weight * error, member, process, ensemble, series))
    models.sort(key=lambda each: -each[0])
    return [_uncertainty(points, *each) for each in models[:_MOST_MODELS]]


def _uncertainty(
    points: np.ndarray,
    error: float,
    member: Member,
    process: Process,
    ensemble: Ensemble,
    series: Series,
) -> Uncertainty:
    latent = np.clip(beliefs(process.for_means(), points).mean, 0, 1)
    low, high = (ensemble.pool.levels(member, latent + step) for step in (-1e-3, 1e-3))
    center, below, above = ensemble.held_out
    misses = ((series.values - center) / (below + above + 1e-300)) ** 2
    count = min(_NEIGHBOURS, len(misses))
    nearby = misses[kd_tree(series.points).query(points, [*range(1, count + 1)])[1]].mean(axis=1)
    roughness = np.clip(nearby / (np.median(nearby) + 1e-300), *_ROUGHNESS)
    return Uncertainty(*covariances(process, points), roughness * (high - low) ** 2, error)


def covariances(process: Process, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Among the points, and the variance that noise or rounding would add to a run at each."""
    prior = process.variance * np.exp(2 * log_local_std(process.local_std, points, np))
    noise = prior * (process.at.nugget + _LEAST_VARIANCE)
    return joint_covariance(process, points, False, _WHOLE_POINTS), noise

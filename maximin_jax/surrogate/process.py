"""One model conditioned on the runs, and what it says of the transformed output."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from maximin_jax.gp.equations import Factors, Matrices, Whitened, precision_roots, whiten
from maximin_jax.gp.likelihood import Hyperparameters
from maximin_jax.kriging.evaluation import in_blocks
from maximin_jax.runtime.fusion import for_one_core
from maximin_jax.surrogate.box import Box
from maximin_jax.surrogate.candidates import Candidate
from maximin_jax.surrogate.covariance import Kinds, Points, correlations, log_local_std
from maximin_jax.surrogate.hyperparameters import output_parts
from maximin_jax.surrogate.problem import Problem, model, warped
from maximin_jax.surrogate.transforms import forward

# What rounding leaves of a variance of 0, relative to that of the process.
_LEAST_VARIANCE = 1e-15
# Of the variance, once a run is left out. Nothing is left if that run alone made it.
_LEAST_REMAINDER = 0.05


class Latent(NamedTuple):
    """A normal belief about the transformed output at each point."""

    mean: Float[Any, " m"]
    std: Float[Any, " m"]


class Process(NamedTuple):
    is_matern: Any
    kinds: Kinds
    at: Hyperparameters  # Its nugget leaves out the known noise.
    local_std: Float[Any, "2 width"]
    points: Float[Any, "n width"]
    present: Any
    mean: Float[Any, ""]
    variance: Float[Any, ""]
    weights: Float[Any, " n"]
    factors: Any  # Only a variance needs these, which are large.

    def for_means(self) -> "Process":
        return self._replace(factors=None)

    def correlation(self, left: Points, right: Float[Array, "n width"]) -> Float[Array, "m n"]:
        return correlations(self.is_matern, self.kinds, self.at.theta, self.at.nu, left, right)

    def scales(self, points: Points) -> Float[Array, " m"]:
        return jnp.exp(log_local_std(self.local_std, points, jnp))

    def whiten(self, across: Float[Array, "m n"], scales: Float[Array, " m"]) -> Whitened:
        return whiten(self.factors, (across * self.present).T, 1 / scales[:, None])


def condition(candidate: Candidate, vector: np.ndarray, problem: Problem) -> Process:
    return jax.device_get(_condition(problem, candidate.is_matern, vector))


def predict(process: Process, points: Points, noise: Any) -> Latent:
    """The belief at new points, with the nugget if `noise`. It has no std without the factors."""
    across, variances = process.correlation(points, process.points), None
    if process.factors is not None:
        variances = process.whiten(across, process.scales(points)).variances()
    # A sum of products, unlike a matmul, rounds each point alike wherever it stands in a batch.
    return belief(process, points, jnp.sum(across * process.weights, axis=1), variances, noise)


def belief(process: Process, points: Points, totals: Any, variances: Any, noise: Any) -> Latent:
    """From the weighted sum of each point's correlations, and any variance over σ²."""
    scales = process.scales(points)
    mean = process.mean + scales * totals
    if variances is None:
        return Latent(mean, jnp.zeros_like(mean))
    left = jnp.maximum(variances, _LEAST_VARIANCE) + noise * process.at.nugget
    return Latent(mean, scales * jnp.sqrt(process.variance * left))


def beliefs(process: Process, points: np.ndarray, noise: bool = True) -> Latent:
    """`predict` for NumPy callers, at any number of points."""
    mean, std = in_blocks(partial(_predict_rows, noise=np.float64(noise)), process, points).T
    return Latent(mean, std)


def joint_covariance(
    process: Process, points: np.ndarray, noise: bool, multiple: int = 32
) -> np.ndarray:
    """Among the points, which are padded to a `multiple` so that nearby counts share a program."""
    count = len(points)
    padded = np.pad(points, ((0, -count % multiple if count else multiple), (0, 0)))
    with jax.enable_x64(True):
        return np.array(_joint_covariance(process, padded, np.float64(noise)))[:count, :count]


def design_matrices(process: Process, box: Box, design: Array, sites: Array) -> Matrices:
    """Of a design in the user's units, with each site's variance weighted by its local one."""
    design, sites = (box.padded(points, jnp) for points in (design, sites))
    among = process.correlation(design, design) + process.at.nugget * jnp.eye(len(design))
    scales = process.scales(sites)
    typical = jnp.sqrt(jnp.mean(scales**2))
    across = process.correlation(design, sites) * scales / typical
    trends = typical / process.scales(design)[:, None], jnp.ones((len(scales), 1))
    return Matrices(among, across, *trends)


def left_out(
    candidate: Candidate, vector: np.ndarray, problem: Problem, sites: np.ndarray
) -> Latent:
    """Each run as seen from the runs at all other `sites`, in closed form."""
    process, count = _condition(problem, candidate.is_matern, vector), len(sites)
    root = np.asarray(_precision_root(process.factors))[:, :count]
    weights, variance = np.asarray(process.weights)[:count], float(process.variance)
    variances = 1 / np.maximum(np.einsum("ij,ij->j", root, root), _LEAST_VARIANCE)
    errors = weights * variances
    for site in np.flatnonzero(np.bincount(sites) > 1):
        rows = np.flatnonzero(sites == site)
        covariance = np.linalg.pinv(root[:, rows].T @ root[:, rows], hermitian=True)
        errors[rows], variances[rows] = covariance @ weights[rows], np.abs(np.diag(covariance))
    if not problem.noise.any():  # Then σ² is an estimate, and must not have seen the run either.
        remainder = np.maximum(count - 1 - errors**2 / (variance * variances), _LEAST_REMAINDER)
        variances *= remainder / (count - 2) if count > 2 else 1
    parts = output_parts(vector, problem.width)
    scales = np.exp(log_local_std(parts.local_std, problem.points[:count], np))
    latent, _ = forward(problem.levels[:count], parts, problem.least, np)
    return Latent(latent - scales * errors, scales * np.sqrt(variance * variances))


@for_one_core
def _condition(problem: Problem, is_matern: Array, vector: Array) -> Process:
    given = model(problem, is_matern, vector, warped(problem, vector))
    found, parts = given.solve(), output_parts(vector, problem.width)
    return Process(
        is_matern,
        problem.kinds,
        given.at._replace(nugget=jnp.exp(parts.log_nugget)),
        parts.local_std,
        problem.points,
        problem.present,
        found.whitened.coefficients[0],
        found.variance,
        found.weights * problem.present,
        Factors(found.factor, found.whitened.span, found.whitened.triangle),
    )


@for_one_core
def _predict_rows(process: Process, points: Points, noise: Array) -> Float[Array, "m 2"]:
    return jnp.column_stack(predict(process, points, noise))


@for_one_core
def _joint_covariance(process: Process, points: Points, noise: Array) -> Float[Array, "m m"]:
    scales = process.scales(points)
    sites = process.whiten(process.correlation(points, process.points), scales)
    left = sites.covariances(process.correlation(points, points))
    left += noise * process.at.nugget * jnp.eye(len(left))
    return process.variance * jnp.outer(scales, scales) * left


@for_one_core
def _precision_root(factors: Factors) -> Float[Array, "n n"]:
    return precision_roots(factors)[0]

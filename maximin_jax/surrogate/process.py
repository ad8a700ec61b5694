"""One model conditioned on the runs, and what it says of the transformed output."""

import gc
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from maximin_jax.surrogate import likelihood
from maximin_jax.surrogate.box import Box
from maximin_jax.surrogate.covariance import correlate, features, log_envelope
from maximin_jax.surrogate.estimation import solve
from maximin_jax.surrogate.likelihood import Problem, Solution
from maximin_jax.surrogate.parameters import unpack
from maximin_jax.surrogate.transforms import forward

# What rounding leaves of a variance of 0, relative to that of the process.
_LEAST_VARIANCE = 1e-15
_ROWS_AT_ONCE = 32
# Of the variance, once a run is left out. Nothing is left if that run alone made it.
_LEAST_REMAINDER = 0.05

Columns = Float[Array, "width m"]


class Latent(NamedTuple):
    """A normal belief about the transformed output at each point."""

    mean: Float[Any, " m"]
    std: Float[Any, " m"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Process:
    vector: Float[Any, " size"]
    problem: Problem
    solution: Solution
    kernel: str = field(metadata={"static": True})

    def for_means(self) -> "Process":
        """Without the n × n factor, which only the variance needs."""
        return replace(self, solution=self.solution._replace(factor=None))

    def correlation(self, left: Columns, right: Float[Array, "width n"]) -> Float[Array, "m n"]:
        parameters, kinds = unpack(self.vector), self.problem.kinds
        sides = (features(parameters, side, kinds) for side in (left, right))
        return correlate(self.kernel, parameters, kinds, *sides)

    def envelope(self, columns: Columns) -> Float[Array, " m"]:
        return jnp.exp(log_envelope(unpack(self.vector), columns, jnp))

    @property
    def nugget(self) -> Float[Array, ""]:
        return jnp.exp(unpack(self.vector).log_nugget[0])


def condition(kernel: str, vector: np.ndarray, problem: Problem) -> Process:
    return Process(vector, problem, jax.device_get(solve(kernel, vector, problem)), kernel)


@jax.jit
def predict(process: Process, columns: Columns, noise: Any) -> Latent:
    """The belief at new points, with the nugget if `noise`. It has no std without the factor."""
    solution, spreads = process.solution, process.envelope(columns)
    across = process.correlation(columns, process.problem.columns) * process.problem.present
    # A sum of products, unlike a matmul, rounds each point alike wherever it stands in a batch.
    mean = solution.mean + spreads * jnp.sum(across * solution.weights, axis=1)
    if solution.factor is None:
        return Latent(mean, jnp.zeros_like(mean))
    explained, unresolved = _whiten(solution, across, spreads)
    left = jnp.maximum(1 - jnp.sum(explained**2, axis=0) + unresolved**2, _LEAST_VARIANCE)
    return Latent(mean, spreads * jnp.sqrt(solution.variance * (left + noise * process.nugget)))


@jax.jit
def joint_covariance(process: Process, columns: Columns, noise: Any) -> Float[Array, "m m"]:
    """The covariance among new points, built a few rows at a time to bound its memory."""

    def against(others: Array) -> Array:
        def row(point: Array) -> Array:
            return process.correlation(point[:, None], others)[0]

        return jax.lax.map(row, columns.T, batch_size=_ROWS_AT_ONCE)

    spreads, across = process.envelope(columns), against(process.problem.columns)
    explained, unresolved = _whiten(process.solution, across * process.problem.present, spreads)
    left = against(columns) - jnp.matmul(explained.T, explained) + jnp.outer(unresolved, unresolved)
    left += noise * process.nugget * jnp.eye(len(left))
    return process.solution.variance * jnp.outer(spreads, spreads) * left


def design_matrices(process: Process, box: Box, design: Array, sites: Array) -> tuple[Array, ...]:
    """The kriging matrices of a design in the user's units, with each site's variance weighted by
    its envelope: among the design, across to the sites, and the trend at both."""
    design, sites = (box.padded(points, jnp).T for points in (design, sites))
    among = process.correlation(design, design) + process.nugget * jnp.eye(design.shape[1])
    spreads = process.envelope(sites)
    typical = jnp.sqrt(jnp.mean(spreads**2))
    across = process.correlation(design, sites) * spreads / typical
    return among, across, typical / process.envelope(design)[:, None], jnp.ones((len(spreads), 1))


def left_out(kernel: str, vector: np.ndarray, problem: Problem, sites: np.ndarray) -> Latent:
    """Each run as seen from the runs at all other `sites`, in closed form (Dubrule, 1983)."""
    solution, count, parameters = solve(kernel, vector, problem), len(sites), unpack(vector)
    inverse, weights = np.asarray(likelihood.precision(solution)[0]), np.asarray(solution.weights)
    variances = 1 / np.maximum(np.diag(inverse)[:count], _LEAST_VARIANCE)
    errors = weights[:count] * variances
    for site in np.flatnonzero(np.bincount(sites) > 1):
        rows = np.flatnonzero(sites == site)
        block = inverse[np.ix_(rows, rows)]
        covariance = np.linalg.pinv(block + np.triu(block, 1).T, hermitian=True)
        errors[rows], variances[rows] = covariance @ weights[rows], np.abs(np.diag(covariance))
    variance = float(solution.variance)
    if not problem.noise.any():  # Then σ² is an estimate, and must not have seen the run either.
        remainder = np.maximum(count - 1 - errors**2 / (variance * variances), _LEAST_REMAINDER)
        variances *= remainder / (count - 2) if count > 2 else 1
    spreads = np.exp(log_envelope(parameters, problem.columns[:, :count], np))
    latent, _ = forward(problem.levels[:count], parameters, problem.least, np)
    return Latent(latent - spreads * errors, spreads * np.sqrt(variance * variances))


def forget_sizes() -> None:
    """Free the code that was compiled for each number of runs, which takes megabytes a size."""
    functions: tuple[Any, ...] = (*likelihood.SIZED, predict)
    for function in functions:
        function.clear_cache()
    gc.collect()


def _whiten(solution: Solution, across: Array, spreads: Array) -> tuple[Array, Array]:
    """What the runs explain of each point, and what is left to the uncertain mean."""
    explained = solve_triangular(solution.factor.T, across.T, lower=True)
    basis = solution.whitened_basis
    return explained, (1 / spreads - jnp.matmul(basis, explained)) / jnp.linalg.norm(basis)

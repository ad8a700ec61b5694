"""The restricted likelihood of the runs, with its gradient and curvature.

Let t be the transformed values and b the constant 1, both over the envelope, and let K be R plus
the noise. With the mean μ integrated out, r = t − μb and α = K⁻¹r, the cost is

    ((n − 1) log σ² + rᵀα / σ² + log det K + log bᵀK⁻¹b) / 2 − log Jacobian.

The Jacobian makes the costs of different transforms comparable. Only the passes over R depend on
the kernel, so they are compiled apart from the rest.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float

from maximin_jax.gp.linalg import EPSILON, upper_inverse
from maximin_jax.gp.tiles import fold_tiles, widest_tile
from maximin_jax.runtime.chains import on_cpu
from maximin_jax.surrogate.covariance import Kinds, correlate, features, log_envelope
from maximin_jax.surrogate.parameters import unpack
from maximin_jax.surrogate.transforms import forward

# A tile has a layer for each feature, and must still fit in a core's cache.
_WIDEST_ON_CPU = 32
_ROWS_AT_ONCE = 8

Vector = Float[Array, " size"]


def padded_size(count: int) -> int:
    """`count` rounded up to whole tiles. Nearby sizes then share their compiled code."""
    unit = 32 if count <= 512 else 64
    return -(-count // unit) * unit


class Problem(NamedTuple):
    """The runs of one output. Rows that are not `present` change nothing."""

    columns: Float[Any, "width n"]
    levels: Float[Any, " n"]
    noise: Float[Any, " n"]  # Known standard errors of the levels.
    present: Float[Any, " n"]
    varies: Bool[Any, " width"]  # In the whole series, so that any rows have the same parameters.
    kinds: Kinds
    least: Float[Any, ""]
    is_ratio: Bool[Any, ""]

    def take(self, rows: np.ndarray, room: int = 0) -> "Problem":
        """Some rows, padded to a size that others share and that holds at least `room`."""
        size = padded_size(max(len(rows), room))
        padded = np.pad(rows, (0, size - len(rows)), "edge")
        present = (np.arange(size) < len(rows)).astype(float)
        parts = self.columns[:, padded], self.levels[padded], self.noise[padded], present
        return Problem(*parts, *self[len(parts) :])


class Terms(NamedTuple):
    """What the cost needs of the parameters, apart from R."""

    targets: Float[Array, " n"]
    basis: Float[Array, " n"]
    diagonal: Float[Array, " n"]
    log_jacobian: Float[Array, ""]
    log_variance: Float[Array, ""]


class Solution(NamedTuple):
    """Generalised least squares at given parameters, with K = UᵀU."""

    cost: Float[Any, ""]
    mean: Float[Any, ""]
    variance: Float[Any, ""]
    weights: Float[Any, " n"]  # α
    whitened_basis: Float[Any, " n"]  # U⁻ᵀb
    whitened_residuals: Float[Any, " n"]
    factor: Float[Any, "n n"]


@partial(jax.jit, static_argnums=0)
def correlations(kernel: str, vector: Vector, problem: Problem) -> Float[Array, "n n"]:
    """R, valid on and above its diagonal."""
    parameters, size = unpack(vector), len(problem.levels)

    def fill(matrix: Array, corner: Array, left: Array, right: Array) -> Array:
        tile = correlate(kernel, parameters, problem.kinds, left, right)
        return lax.dynamic_update_slice(matrix, tile, tuple(corner))

    return _sweep(fill, _features(problem, vector), jnp.zeros((size, size)))


@jax.jit
def solve(matrix: Array, vector: Vector, problem: Problem, jitter: Array) -> Solution:
    """Factorise K, given R. The cost is NaN if K needs more jitter."""
    terms, present = _terms(problem, vector), problem.present
    diagonal = 1 + terms.diagonal + jitter * present
    matrix = jnp.where(jnp.eye(len(present), dtype=bool), diagonal, matrix * present)
    lower = lax.linalg.cholesky(matrix.T, symmetrize_input=False)
    right_sides = jnp.stack([terms.basis, terms.targets], axis=1)
    basis, targets = solve_triangular(lower, right_sides, lower=True).T
    mean = jnp.sum(basis * targets) / jnp.sum(basis**2)
    residuals, freedom = targets - mean * basis, present.sum() - 1
    squares = jnp.sum(residuals**2) + 1e-30
    variance = jnp.where(problem.noise.any(), jnp.exp(terms.log_variance), squares / freedom)
    cost = (freedom * jnp.log(variance) + squares / variance + jnp.log(jnp.sum(basis**2))) / 2
    cost += jnp.log(jnp.diag(lower)).sum() - terms.log_jacobian
    weights = solve_triangular(lower, residuals, lower=True, trans="T")
    return Solution(cost, mean, variance, weights, basis, residuals, lower.T)


@jax.jit
def precision(solution: Solution) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
    """Q = K⁻¹ − hhᵀ / bᵀh, where h = K⁻¹b, on and above its diagonal; and h / bᵀh."""
    length = jnp.sum(solution.whitened_basis**2)
    leverage = solve_triangular(solution.factor.T, solution.whitened_basis, lower=True, trans="T")
    inverse = upper_inverse(solution.factor) - jnp.outer(leverage, leverage) / length
    return jnp.triu(inverse), leverage / length


def gradient(
    kernel: str, vector: Any, problem: Problem, solution: Solution
) -> tuple[np.ndarray, float]:
    """The gradient of the cost, and the size of the rounding error in the cost."""
    by_terms, by_entries, noise = _pull_terms(vector, problem, solution, *precision(solution))
    by_kernel = _pull_correlations(kernel, vector, problem, by_entries)
    return np.asarray(by_terms) + np.asarray(by_kernel), float(noise)


def curvature(kernel: str, vector: Any, problem: Problem, solution: Solution) -> np.ndarray:
    """The average information (Gilmour, Thompson and Cullis, 1995), which stands for the Hessian.

    It is AᵀQA / 2σ², where a column of A is the derivative of Kα in one parameter at fixed α.
    """
    by_kernel = _moved_correlations(kernel, vector, problem, solution.weights)
    return np.asarray(_information(vector, problem, solution, by_kernel))


def _features(problem: Problem, vector: Vector) -> Array:
    return features(unpack(vector), problem.columns, problem.kinds)


def _terms(problem: Problem, vector: Vector) -> Terms:
    parameters, present = unpack(vector), problem.present
    latent, log_slopes = forward(problem.levels, parameters, problem.least, jnp)
    log_spreads, log_variance = log_envelope(parameters, problem.columns, jnp), vector[-1]
    known = problem.noise**2 * jnp.exp(2 * (log_slopes - log_spreads) - log_variance)
    # One value goes to the mean, so one slope less keeps the cost free of the latent scale.
    log_jacobian = jnp.sum(present * (log_slopes * (1 - 1 / present.sum()) - log_spreads))
    basis = present * jnp.exp(-log_spreads)
    diagonal = present * (jnp.exp(parameters.log_nugget) + known)
    return Terms(latent * basis, basis, diagonal, log_jacobian, log_variance)


@jax.jit
def _pull_terms(
    vector: Vector, problem: Problem, solution: Solution, inverse: Array, leverage: Array
) -> tuple[Vector, Float[Array, "n n"], Array]:
    """The gradient through the terms, that in each entry of R, and the cost's rounding error."""
    pulls = solution.weights / solution.variance
    by_entries = (inverse - jnp.triu(jnp.outer(pulls, solution.weights))) * problem.present
    misfit = jnp.sum(solution.whitened_residuals**2) / solution.variance
    by_terms = Terms(
        targets=pulls,
        basis=leverage - solution.mean * pulls,
        diagonal=jnp.diag(by_entries) / 2,
        log_jacobian=jnp.array(-1.0),
        log_variance=(problem.present.sum() - 1 - misfit) / 2,
    )
    (by_vector,) = jax.vjp(partial(_terms, problem), vector)[1](by_terms)
    return by_vector, jnp.triu(by_entries, 1), EPSILON * jnp.linalg.norm(by_entries)


@partial(jax.jit, static_argnums=0)
def _pull_correlations(kernel: str, vector: Vector, problem: Problem, by_entries: Array) -> Vector:
    def tile(vector: Vector, left: Array, right: Array) -> Array:
        return correlate(kernel, unpack(vector), problem.kinds, left, right)

    def add(sums: Any, corner: Array, left: Array, right: Array) -> Any:
        (by_vector, by_features), width = sums, left.shape[1]
        pulls = lax.dynamic_slice(by_entries, tuple(corner), (width, width))
        direct, *by_sides = jax.vjp(tile, vector, left, right)[1](pulls)
        for at, by_side in zip(corner, by_sides, strict=True):
            by_side += lax.dynamic_slice_in_dim(by_features, at, width, 1)
            by_features = lax.dynamic_update_slice_in_dim(by_features, by_side, at, 1)
        return by_vector + direct, by_features

    found, pull = jax.vjp(partial(_features, problem), vector)
    by_vector, by_features = _sweep(add, found, (jnp.zeros_like(vector), jnp.zeros_like(found)))
    return by_vector + pull(by_features)[0]


@partial(jax.jit, static_argnums=0)
def _moved_correlations(
    kernel: str, vector: Vector, problem: Problem, weights: Array
) -> Float[Array, "n size"]:
    found, pull = jax.vjp(partial(_features, problem), vector)

    def entry(vector: Vector, found: Array, row: Array) -> Array:
        own = lax.dynamic_slice_in_dim(found, row, 1, 1)
        return jnp.sum(correlate(kernel, unpack(vector), problem.kinds, own, found) * weights)

    def slopes(row: Array) -> Vector:
        by_vector, by_features = jax.grad(entry, (0, 1))(vector, found, row)
        return by_vector + pull(by_features)[0]

    return lax.map(slopes, jnp.arange(len(weights)), batch_size=_ROWS_AT_ONCE)


@jax.jit
def _information(vector: Vector, problem: Problem, solution: Solution, by_kernel: Array) -> Array:
    residuals = jnp.matmul(solution.whitened_residuals, solution.factor)

    def moved(vector: Vector) -> Array:
        terms = _terms(problem, vector)
        # A change of r enters as in Gauss and Newton's method, hence √2 against the half below.
        shifted = np.sqrt(2) * (terms.targets - solution.mean * terms.basis)
        return terms.diagonal * solution.weights + terms.log_variance * residuals - shifted

    slopes = (by_kernel + jax.jacfwd(moved)(vector)) * problem.present[:, None]
    slopes = solve_triangular(solution.factor.T, slopes, lower=True)
    is_profiled = ~problem.noise.any()
    for used in (solution.whitened_basis, is_profiled * solution.whitened_residuals):
        slopes -= jnp.outer(used, jnp.matmul(used, slopes)) / (jnp.sum(used**2) + 1e-300)
    return jnp.matmul(slopes.T, slopes) / (2 * solution.variance)


def _sweep(visit: Callable[..., Any], found: Float[Array, "features n"], start: Any) -> Any:
    """Fold `visit(carried, corner, left, right)` over the tiles."""
    size, widest = found.shape[1], _WIDEST_ON_CPU if on_cpu() else widest_tile(len(found))
    width = max(each for each in range(1, widest + 1) if size % each == 0)

    def step(carried: Any, corner: Array) -> Any:
        sides = (lax.dynamic_slice_in_dim(found, at, width, 1) for at in corner)
        return visit(carried, corner, *sides)

    return fold_tiles(step, start, size, width)


# Each is compiled anew for each padded size.
SIZED: tuple[Any, ...] = (
    correlations,
    solve,
    precision,
    _pull_terms,
    _pull_correlations,
    _moved_correlations,
    _information,
)

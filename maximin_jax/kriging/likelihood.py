"""The likelihood with β and σ² profiled out, and its analytic gradient.

With K = R + (nugget + jitter) I and α = K⁻¹(y − Fβ), the cost (minus the log-likelihood) is

    (n log(2πσ²) + log det K + n) / 2,   where σ² = (y − Fβ)ᵀα / n,

and its derivative in any parameter is Σ (K⁻¹ − ααᵀ/σ²) ∘ ∂K / 2 (Mardia and Marshall, 1984).
The average information (Gilmour, Thompson and Cullis, 1995) stands for its Hessian. That is
AᵀA / 2, where a column of A is L⁻¹ ∂K α / σ, less what a change of β and σ² can take up.

This is the form for an accelerator. `host.py` computes the same on a CPU.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from maximin_jax.kriging.tiles import matmul, slopes_times, upper_correlations, weighted_slopes
from maximin_jax.kriging.trends import independent_columns

EPSILON = float(np.finfo(np.float64).eps)
# Trend terms come in groups, so that trends of about the same size share their compiled code.
_TERM_GROUP = 8
# A larger matrix is inverted in panels, cut at these fractions to take about equal work.
_LARGEST_WHOLE, _PANEL_CUTS = 512, ((1, 6), (1, 3), (3, 5))


class Problem(NamedTuple):
    """Standardised data of one output, padded with rows and trend terms that change nothing."""

    columns: Float[Any, "d n"]
    basis: Float[Any, "n p"]
    values: Float[Any, " n"]
    present: Float[Any, " n"]


class Parameters(NamedTuple):
    """The parameters of the correlation, or derivatives with respect to them."""

    theta: Float[Any, " d"]
    nu: Float[Any, ""]
    nugget: Float[Any, ""]


class Solution(NamedTuple):
    """Generalised least squares at given parameters. K = UᵀU, and U⁻ᵀF = QT.

    U in rows is the lower factor in LAPACK's order, which spares every transposed copy.
    """

    cost: Float[Any, ""]
    variance: Float[Any, ""]
    jitter: Float[Any, ""]
    coefficients: Float[Any, " p"]
    weights: Float[Any, " n"]
    factor: Float[Any, "n n"]
    trend_span: Float[Any, "n p"]
    trend_factor: Float[Any, "p p"]


class Derivatives(NamedTuple):
    """Of the cost in θ, ν and the nugget, in that order; and the size of its rounding error."""

    slopes: Float[Any, " d+2"]
    information: Float[Any, "d+2 d+2"]
    noise: Float[Any, ""]


def pad_problem(points: np.ndarray, basis: np.ndarray, values: np.ndarray, size: int) -> Problem:
    """The problem of `size` rows, with any dependent trend terms set to 0."""
    extra = (0, size - len(points))
    return Problem(
        np.pad(points.T, ((0, 0), extra)),
        np.pad(basis * independent_columns(basis), (extra, (0, -basis.shape[1] % _TERM_GROUP))),
        np.pad(values, extra),
        np.pad(np.ones(len(points)), extra),
    )


def solve(
    kernel: str, parameters: Parameters, problem: Problem, jitter: Float[Array, ""]
) -> Solution:
    """Factorise K and profile out β and σ². The cost is NaN if K needs more jitter."""
    size, terms = problem.basis.shape
    count = problem.present.sum()
    factor = _factorise(kernel, parameters, problem, jitter)
    whitened = solve_triangular(
        factor.T, jnp.vstack([problem.basis.T, problem.values]).T, lower=True
    )
    # A unit row for each term that was set to 0 keeps the least squares regular.
    unused = jnp.diag(jnp.all(problem.basis == 0, axis=0).astype(float))
    span, trend_factor = jnp.linalg.qr(jnp.vstack([whitened[:, :terms], unused]))
    span, values = span[:size], whitened[:, terms]
    projection = matmul(values, span)
    residuals = values - matmul(span, projection)
    variance = jnp.maximum(matmul(residuals, residuals) / count, 1e-200)
    cost = count * (jnp.log(2 * np.pi * variance) + 1) / 2 + jnp.log(jnp.diag(factor)).sum()
    coefficients = solve_triangular(trend_factor, projection)
    weights = solve_triangular(factor.T, residuals, lower=True, trans="T")
    return Solution(cost, variance, jitter, coefficients, weights, factor, span, trend_factor)


def differentiate(
    kernel: str, parameters: Parameters, problem: Problem, solution: Solution
) -> tuple[Parameters, Float[Array, ""]]:
    """The gradient of the cost, and the size of the rounding error in the cost."""
    scaled = solution.weights / jnp.sqrt(solution.variance)
    sensitivity = upper_inverse(solution.factor) - jnp.outer(scaled, scaled)
    sensitivity = jnp.triu(sensitivity) * problem.present
    by_theta, by_nu = weighted_slopes(
        kernel, parameters.theta, parameters.nu, problem.columns, sensitivity
    )
    diagonal = jnp.diag(sensitivity)
    # Each entry of K carries an independent rounding error of about ε.
    noise = EPSILON * jnp.linalg.norm(sensitivity)
    return Parameters(by_theta, by_nu, diagonal.sum() / 2), noise


def inform(
    kernel: str, parameters: Parameters, problem: Problem, solution: Solution
) -> Float[Array, "d+2 d+2"]:
    """The average information in θ, ν and the nugget."""
    scaled = solution.weights / jnp.sqrt(solution.variance)
    moved = slopes_times(kernel, parameters.theta, parameters.nu, problem.columns, scaled)
    moved = jnp.vstack([moved * problem.present, scaled])
    free = solve_triangular(solution.factor.T, moved.T, lower=True)
    residuals = matmul(solution.factor, scaled) / jnp.sqrt(problem.present.sum())
    taken = jnp.column_stack([solution.trend_span, residuals])
    free -= matmul(taken, matmul(taken.T, free))
    return matmul(free.T, free) / 2


def upper_inverse(factor: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """K⁻¹ on and above its diagonal.

    A trailing block of K⁻¹ depends on the same block of U alone, so panels halve the work.
    """
    size = len(factor)
    cuts = [size * part // whole for part, whole in _PANEL_CUTS if size > _LARGEST_WHOLE]
    inverse = jnp.zeros_like(factor)
    for start, stop in pairwise([0, *cuts, size]):
        units = jnp.eye(stop - start, size - start)
        panel = cho_solve((factor[start:, start:].T, True), units.T).T
        inverse = lax.dynamic_update_slice(inverse, panel, (start, start))
    return inverse


def _factorise(
    kernel: str, parameters: Parameters, problem: Problem, jitter: Float[Array, ""]
) -> Float[Array, "n n"]:
    correlations = upper_correlations(kernel, parameters.theta, parameters.nu, problem.columns)
    present = problem.present
    diagonal = 1 + present * (parameters.nugget + jitter)
    matrix = jnp.where(jnp.eye(len(present), dtype=bool), diagonal, correlations * present)
    return lax.linalg.cholesky(matrix.T, symmetrize_input=False).T

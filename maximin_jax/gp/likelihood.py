"""The marginal likelihood with β and σ² profiled out, and the derivatives that its search needs.

With R the kernel matrix, K = R + (nugget + jitter) I = LLᵀ and α = K⁻¹(y − Fβ), the cost (minus
the log-likelihood) is

    (n log(2πσ²) + log det K + n) / 2,   where σ² = (y − Fβ)ᵀα / n.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from maximin_jax.gp import tiles
from maximin_jax.gp.kernels import Kernel, Point, Scalar
from maximin_jax.gp.linalg import EPSILON, jittered_cholesky, upper_inverse
from maximin_jax.gp.runs import LeastSquares, Runs, least_squares

# Keeps the logarithm finite if the trend alone is exact.
_LEAST_VARIANCE = 1e-200


class Hyperparameters(NamedTuple):
    """θ_j is a length scale to the power −ν. The nugget is the noise's variance over σ²."""

    theta: Float[Array, " d"]
    nu: Scalar
    nugget: Scalar


class Solution(NamedTuple):
    """The process conditioned on the runs, at given hyperparameters."""

    cost: Scalar
    variance: Scalar  # σ²
    weights: Float[Array, " n"]  # α
    factor: Float[Array, "n n"]  # L
    jitter: Scalar
    whitened: LeastSquares  # Of L⁻¹y on L⁻¹F, which gives β.


class Derivatives(NamedTuple):
    """Of the cost in θ, ν and the nugget, in that order; and the size of its rounding error."""

    gradient: Float[Array, " d+2"]
    information: Float[Array, "d+2 d+2"]
    noise: Scalar


@partial(jax.jit, static_argnums=0)
def solve(kernel: Kernel, at: Hyperparameters, runs: Runs) -> Solution:
    """Generalised least squares. The cost is NaN if K is not positive definite."""
    correlations = tiles.upper_triangle(lambda x, y: kernel(x, y, at.theta, at.nu), runs.inputs)
    identity = jnp.eye(len(correlations))
    # A run that is left out becomes independent of all others, with a value of 0.
    matrix = jnp.where(_both(runs.present), correlations + at.nugget * identity, identity)
    factor, jitter = jittered_cholesky(matrix, runs.kept)

    sides = solve_triangular(factor, jnp.column_stack([runs.basis, runs.values]), lower=True)
    whitened = least_squares(sides[:, :-1], sides[:, -1], runs.is_used)
    weights = solve_triangular(factor, whitened.residuals, lower=True, trans="T")
    variance = jnp.maximum(whitened.residuals @ whitened.residuals / runs.kept, _LEAST_VARIANCE)
    half_log_det = runs.present @ jnp.log(jnp.diag(factor))
    cost = runs.kept * (jnp.log(2 * jnp.pi * variance) + 1) / 2 + half_log_det
    return Solution(cost, variance, weights, factor, jitter, whitened)


def differentiate(
    kernel: Kernel, at: Hyperparameters, runs: Runs, solution: Solution
) -> Derivatives:
    """The gradient, and the average information, which stands for the Hessian.

    With a = α / σ, the gradient is Σ (K⁻¹ − aaᵀ) ∘ ∂K / 2 (Mardia and Marshall, 1984). The
    information is AᵀA / 2, where a column of A is L⁻¹ ∂K a, less what a change of β and σ² can
    take up (Gilmour, Thompson and Cullis, 1995). One pass over the pairs of runs gives both.
    """

    def slopes(x: Point, y: Point) -> Float[Array, " d+1"]:
        # Backwards in θ and forwards in ν is the quickest way to both.
        at_nu = partial(jax.value_and_grad(kernel, 2), x, y, at.theta)
        (_, by_theta), (by_nu, _) = jax.jvp(at_nu, (at.nu,), (jnp.ones_like(at.nu),))
        found = jnp.append(by_theta, by_nu)
        # A kernel that takes the root of a distance has 0 / 0 where two points coincide.
        return jnp.where(jnp.isnan(found), 0, found)

    scaled, size = solution.weights / jnp.sqrt(solution.variance), len(runs.values)
    by_entry = upper_inverse(solution.factor.T) - jnp.outer(scaled, scaled)
    # An entry above the diagonal stands for two, which cancels the half in the formula.
    by_entry = jnp.triu(by_entry) * _both(runs.present) * (1 - jnp.eye(size) / 2)
    gradient, moved = tiles.contract(slopes, runs.inputs, by_entry, scaled)
    # For the nugget, ∂K = I.
    gradient, moved = jnp.append(gradient, jnp.trace(by_entry)), jnp.column_stack([moved, scaled])

    columns = solve_triangular(solution.factor, moved * runs.present[:, None], lower=True)
    residuals = solution.whitened.residuals / jnp.sqrt(runs.kept * solution.variance)
    taken = jnp.column_stack([solution.whitened.span, residuals])
    columns -= taken @ (taken.T @ columns)
    # Each entry of K carries an independent rounding error of about ε.
    return Derivatives(
        gradient, columns.T @ columns / 2, EPSILON * jnp.sqrt(jnp.vdot(by_entry, by_entry))
    )


def _both(present: Array) -> Array:
    return present[:, None] & present

"""The fitted process of one output, and pure functions of it.

With K = LLᵀ, L⁻¹F = QT, v = L⁻¹r(x) and u = T⁻ᵀf(x) − Qᵀv, the mean is f(x)ᵀβ + r(x)ᵀα, the
squared power function is 1 − |v|² + |u|², and the Lagrange weights are L⁻ᵀ(v + Qu).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from maximin_jax.kriging.kernels import Correlation
from maximin_jax.kriging.tiles import matmul
from maximin_jax.kriging.trends import Trend

# A share of a precision this small is what rounding leaves of 0.
_VANISHED = 1e-20

Points = Float[Array, "m d"]


class Posterior(NamedTuple):
    """Everything that prediction needs, in the user's units."""

    correlation: Correlation
    trend: Trend
    points: Float[Any, "n d"]
    coefficients: Float[Any, " p"]
    weights: Float[Any, " n"]
    factor: Float[Any, "n n"]
    trend_span: Float[Any, "n p"]
    trend_factor: Float[Any, "p p"]
    sigma: Float[Any, ""]
    nugget: Float[Any, ""]
    jitter: Float[Any, ""]
    log_likelihood: Float[Any, ""]


@jax.jit
def mean(posterior: Posterior, points: Points) -> Float[Array, " m"]:
    """The best linear unbiased prediction."""
    correlations = posterior.correlation(points, posterior.points)
    trend = matmul(posterior.trend(points), posterior.coefficients)
    return trend + matmul(correlations, posterior.weights)


@jax.jit
def gradient(posterior: Posterior, points: Points) -> Points:
    """The gradient of the mean at each point."""
    return jax.grad(lambda x: mean(posterior, x).sum())(points)


@jax.jit
def power_function(posterior: Posterior, points: Points) -> Float[Array, " m"]:
    """The standard deviation of the prediction error, for a process of unit variance."""
    explained, unresolved = _whiten(posterior, points)
    squared = 1 - jnp.sum(explained**2, axis=0) + jnp.sum(unresolved**2, axis=0)
    # Rounding can go below 0 at a training point, where the root must keep a finite gradient.
    vanishes = squared <= 0
    return jnp.where(vanishes, 0, jnp.sqrt(jnp.where(vanishes, 1, squared)))


@jax.jit
def lagrange_weights(posterior: Posterior, points: Points) -> Float[Array, "m n"]:
    """The weight of each training value in the prediction at each point."""
    explained, unresolved = _whiten(posterior, points)
    whitened = explained + matmul(posterior.trend_span, unresolved)
    return solve_triangular(posterior.factor, whitened, lower=True, trans="T").T


@jax.jit
def leave_one_out(posterior: Posterior) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Each value minus its prediction from the others, and the standard deviation of that.

    β is estimated anew each time and the other parameters are not (Dubrule, 1983).
    """
    span = posterior.trend_span
    inverse = solve_triangular(posterior.factor, jnp.eye(len(span)), lower=True)
    precisions = jnp.sum((inverse - matmul(span, matmul(span.T, inverse))) ** 2, axis=0)
    # A point that alone determines a trend term cannot be predicted from the others.
    needed = precisions < _VANISHED * jnp.sum(inverse**2, axis=0)
    errors = jnp.where(needed, 0, posterior.weights / precisions)
    return errors, jnp.where(needed, jnp.inf, posterior.sigma / jnp.sqrt(precisions))


def design_matrices(
    correlation: Correlation, trend: Trend, nugget: Array, design: Array, sites: Array
) -> tuple[Array, ...]:
    """The correlations among a design and across to some sites, and the trend at both."""
    among = correlation(design, design) + nugget * jnp.eye(len(design))
    return among, correlation(design, sites), trend(design), trend(sites)


def _whiten(
    posterior: Posterior, points: Points
) -> tuple[Float[Array, "n m"], Float[Array, "p m"]]:
    correlations = posterior.correlation(posterior.points, points)
    explained = solve_triangular(posterior.factor, correlations, lower=True)
    trend = solve_triangular(posterior.trend_factor, posterior.trend(points).T, trans="T")
    return explained, trend - matmul(posterior.trend_span.T, explained)

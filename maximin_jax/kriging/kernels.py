"""Correlation functions. Each is a profile of the separation s = Σ θ_j |x_j − x'_j|^ν."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from maximin_jax.kriging.logarithm import logarithm

KERNELS = ("power_exponential", "gaussian", "matern32", "matern52")
# Further on a correlation is as good as 0, and would lead to subnormal numbers, which are slow.
_FARTHEST = 120


def profile(kernel: str, separation: Float[Array, "..."]) -> Float[Array, "..."]:
    """The correlation at a given separation."""
    if kernel in ("power_exponential", "gaussian"):
        return jnp.exp(-separation)
    # The square root has no derivative at 0, where the Taylor series takes over.
    apart = separation > 1e-24
    safe = jnp.where(apart, separation, 1.0)
    if kernel == "matern32":
        radius = jnp.sqrt(3 * safe)
        return jnp.where(apart, (1 + radius) * jnp.exp(-radius), 1 - 1.5 * separation)
    radius = jnp.sqrt(5 * safe)
    polynomial = 1 + radius + radius**2 / 3
    return jnp.where(apart, polynomial * jnp.exp(-radius), 1 - 5 / 6 * separation)


def host_profile(kernel: str, separation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`profile` and its derivative, in NumPy."""
    if kernel in ("power_exponential", "gaussian"):
        decay = np.exp(-np.minimum(separation, _FARTHEST))
        return decay, -decay
    radius = np.minimum(np.sqrt((3 if kernel == "matern32" else 5) * separation), _FARTHEST)
    decay = np.exp(-radius)
    if kernel == "matern32":
        return (1 + radius) * decay, -1.5 * decay
    return (1 + radius + radius**2 / 3) * decay, -5 / 6 * (1 + radius) * decay


def log_magnitude(gaps: Float[Array, "..."]) -> Float[Array, "..."]:
    """log |gap|, taken as 0 at a gap of 0 so that derivatives stay finite."""
    return logarithm(jnp.where(gaps == 0, 1.0, jnp.abs(gaps)))


def power(kernel: str, gaps: Float[Array, "..."], nu: ArrayLike) -> Float[Array, "..."]:
    """|gap|^ν. Only the power exponential kernel has a ν other than 2."""
    if kernel != "power_exponential":
        return gaps**2
    return jnp.where(gaps == 0, 0.0, jnp.exp(nu * log_magnitude(gaps)))


def correlate(
    kernel: str,
    theta: Float[Array, " d"],
    nu: ArrayLike,
    left: Float[Array, "d m"],
    right: Float[Array, "d n"],
) -> Float[Array, "m n"]:
    """Correlations between two sets of standardised points, given one variable a row."""

    def add(total: Array, variable: tuple[Array, Array, Array]) -> tuple[Array, None]:
        weight, rows, columns = variable
        return total + weight * power(kernel, rows[:, None] - columns, nu), None

    zeros = jnp.zeros((left.shape[1], right.shape[1]), jnp.result_type(left, right, theta, nu))
    return profile(kernel, jax.lax.scan(add, zeros, (theta, left, right))[0])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Correlation:
    """A correlation function of points in the user's units, and a pytree.

    θ refers to (x − center) / scale. It computes in the precision of its caller.
    """

    theta: Float[ArrayLike, " d"]
    nu: Float[ArrayLike, ""]
    center: Float[ArrayLike, " d"]
    scale: Float[ArrayLike, " d"]
    kernel: str = field(metadata={"static": True})

    def __call__(
        self, left: Float[ArrayLike, "m d"], right: Float[ArrayLike, "n d"]
    ) -> Float[Array, "m n"]:
        left, right = ((jnp.asarray(x) - self.center) / self.scale for x in (left, right))
        return correlate(self.kernel, jnp.asarray(self.theta), self.nu, left.T, right.T)

"""The runs of one output, and what a candidate's hyperparameters make of them for `gp`.

The process sees the transformed values and the constant trend, both over the local std. The
Jacobian of that map makes the likelihoods of different transforms comparable.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from maximin_jax.gp import likelihood
from maximin_jax.gp.likelihood import Hyperparameters, Solution
from maximin_jax.gp.runs import Runs, padded_size
from maximin_jax.surrogate.covariance import Kinds, kernel, log_local_std, with_warp_slopes
from maximin_jax.surrogate.hyperparameters import head_size, output_parts
from maximin_jax.surrogate.transforms import forward


class Problem(NamedTuple):
    """Rows that are not `present` change nothing."""

    points: Float[Any, "n width"]
    levels: Float[Any, " n"]
    noise: Float[Any, " n"]  # Known standard errors of the levels.
    present: Bool[Any, " n"]
    varies: Bool[Any, " width"]  # In the whole series, so that any rows have the same model.
    kinds: Kinds
    least: Float[Any, ""]
    is_ratio: Bool[Any, ""]

    @property
    def width(self) -> int:
        return self.points.shape[1]

    def take(self, rows: np.ndarray, room: int = 0) -> "Problem":
        """Some rows, padded to a size that others share and that holds at least `room`."""
        size = padded_size(max(len(rows), room))
        padded = np.pad(rows, (0, size - len(rows)), "edge")
        return self._replace(
            points=self.points[padded],
            levels=self.levels[padded],
            noise=self.noise[padded],
            present=np.arange(size) < len(rows),
        )


class Warped(NamedTuple):
    """All that the tail of a vector decides."""

    nugget: Float[Array, " n"]
    values: Float[Array, " n"]
    basis: Float[Array, "n 1"]
    log_variance: Float[Array, ""]
    log_jacobian: Float[Array, ""]


class Model(NamedTuple):
    """The arguments of `gp`'s likelihood."""

    kernel: Partial
    at: Hyperparameters
    runs: Runs
    variance: Float[Array, ""]

    def solve(self) -> Solution:
        return likelihood.solve(self.kernel, self.at, self.runs, self.variance, restricted=True)


def warped(problem: Problem, tail: Array) -> Warped:
    parts, present = output_parts(tail, problem.width), problem.present
    latent, log_slopes = forward(problem.levels, parts, problem.least, jnp)
    log_stds = log_local_std(parts.local_std, problem.points, jnp)
    known = problem.noise**2 * jnp.exp(2 * (log_slopes - log_stds) - parts.log_variance)
    # One value goes to the mean, so one slope less keeps the cost free of the latent scale.
    log_jacobian = jnp.sum(present * (log_slopes * (1 - 1 / present.sum()) - log_stds))
    basis, nugget = present * jnp.exp(-log_stds), jnp.exp(parts.log_nugget) + known
    return Warped(nugget, latent * basis, basis[:, None], parts.log_variance, log_jacobian)


def model(problem: Problem, is_matern: Array, vector: Array, terms: Warped) -> Model:
    kept, nu = problem.present.sum(dtype=float), 2 - jnp.exp(output_parts(vector).log_roughness)
    at = Hyperparameters(vector[: head_size(problem.width)], nu, terms.nugget)
    inputs, is_used = with_warp_slopes(at.theta, problem.kinds, problem.points), jnp.ones(1, bool)
    runs = Runs(inputs, terms.basis, terms.values, problem.present, kept, problem.varies, is_used)
    variance = jnp.where(problem.noise.any(), jnp.exp(terms.log_variance), jnp.nan)
    return Model(Partial(kernel, is_matern, problem.kinds), at, runs, variance)

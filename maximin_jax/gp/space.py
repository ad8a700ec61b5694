"""The space that is searched: a vector of log θ, then log(2 − ν), then log nugget.

On smooth data the likelihood changes as much from ν = 2 − 1e-8 to 2 − 1e-6 as from 1.99 to 1.
Hence the logarithm of 2 − ν, which is called the roughness.
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from maximin_jax.gp.likelihood import Hyperparameters

THETA, ROUGHNESS, NUGGET = slice(0, -2), -2, -1
SMOOTH = float(np.log(1e-12))  # The lower bound of the roughness, which stands for ν = 2 itself.
# Wide enough never to bind a useful model: from an input that is left out to one whose runs are
# uncorrelated, from nearly white noise to smooth, and from below the jitter to pure noise.
_THETA_RANGE, _LOWEST_NU, _NUGGET_RANGE = (1e-12, 1e6), 0.1, (1e-14, 1e4)

Vector = Float[Array, " size"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """What the user has fixed. NaN is estimated, so that all such choices share one program."""

    fixed: Hyperparameters
    isotropic: bool = field(metadata={"static": True})

    def bounds(self, varies: Bool[Array, " d"]) -> Float[Array, "2 size"]:
        """The lowest and the highest vector. They agree in what is not searched."""
        by_theta = varies & jnp.isnan(self.fixed.theta)
        by_theta = by_theta.any(keepdims=True) if self.isotropic else by_theta
        is_free = jnp.hstack([by_theta, jnp.isnan(self.fixed.nu), jnp.isnan(self.fixed.nugget)])
        ranges = [np.log(_THETA_RANGE)] * len(by_theta)
        ranges += [np.array([SMOOTH, np.log(2 - _LOWEST_NU)]), np.log(_NUGGET_RANGE)]
        lowest, highest = np.transpose(ranges)
        return jnp.stack([lowest, jnp.where(is_free, highest, lowest)])

    def unpack(self, vector: Vector) -> Hyperparameters:
        """What a vector stands for."""
        found = jnp.exp(vector)
        free = Hyperparameters(found[THETA], 2 - (found[ROUGHNESS] - np.exp(SMOOTH)), found[NUGGET])
        return jax.tree.map(lambda a, b: jnp.where(jnp.isnan(a), b, a), self.fixed, free)

    def jacobian(self, vector: Vector) -> Float[Array, "d+2 size"]:
        """The slopes of θ, ν and the nugget in the vector."""
        return jax.jacfwd(lambda at: jnp.hstack(self.unpack(at)))(vector)

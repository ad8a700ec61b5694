"""The paper's order on designs: the larger δ wins, and then the fewer closest pairs."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]


def rounding(delta: Array) -> Array:
    """How far apart two distances can be that are equal but for rounding."""
    return 2 * jnp.finfo(delta.dtype).eps * (1 + delta)


def tie_distance(delta: Array) -> Array:
    """The largest distance that counts as equal to `delta`."""
    return delta + rounding(delta)


def is_better(
    delta: Scalar, ties: Int[Array, ""], best_delta: Scalar, best_ties: Int[Array, ""]
) -> Bool[Array, ""]:
    """Whether a design with this δ and this many closest pairs beats the best so far."""
    slack = rounding(delta)
    is_no_worse = delta >= best_delta - slack
    return (delta > best_delta + slack) | (is_no_worse & (ties < best_ties))

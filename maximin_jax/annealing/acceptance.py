"""Step 4: accept or refuse a proposal."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.annealing.state import State, delta_without


def accepts(
    state: State,
    index: Int[Array, ""],
    closest: Float[Array, ""],
    log_ratio: Float[Array, ""] | None,
    beta: Float[Array, ""],
    chance: Float[Array, ""],
) -> Bool[Array, ""]:
    """Whether chance ≤ exp(β (δ' − δ)) · ratio, for a point that lands `closest` from the others.

    δ' is the smaller of `closest` and the δ of the other points. The latter is at least δ, so it
    is needed only when the ratio demands a gain, and never in Algorithm 3, which has no ratio.
    """
    if log_ratio is None:
        return beta * (closest - state.delta) >= jnp.log(chance)
    needed = jnp.log(chance) - log_ratio
    far_enough = beta * (closest - state.delta) >= needed
    others = delta_without(state, index, far_enough & (needed > 0))
    return far_enough & (beta * (others - state.delta) >= needed)


def selection_log_ratio(
    mass: Float[Array, ""], weight: Float[Array, ""], new_weight: Float[Array, ""]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The log ratio of the chances w / 2D of selecting a point after and before, and the new D."""
    new_mass = jnp.maximum(mass - weight, 0) + new_weight
    return jnp.log(new_weight / new_mass * mass / weight), new_mass

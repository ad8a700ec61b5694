"""Steps 1 and 2: draw a pair with probability ∝ 1 / (distance + γ), then one of its ends."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from maximin_jax.annealing.state import State
from maximin_jax.runtime.loops import sum_of_squares
from maximin_jax.runtime.noise import Noise, Stream

# Only a state with NaN in it could get this far.
_MOST_TRIES = 2**26


def select(noise: Noise, state: State, gamma: Float[Array, ""], width: int) -> Int[Array, ""]:
    """The point to move, by rejection, trying `width` pairs at a time.

    No pair is closer than δ, so a uniform pair is kept with probability (δ + γ) / (distance + γ).
    That needs no table of weights, and a few tries once the design has spread.
    """
    coordinates = state.coordinates
    n = coordinates.shape[1]

    def columns(indices: Array) -> Array:
        return coordinates.at[:, indices].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        tried, _ = carry
        lanes = jnp.arange(width, dtype=jnp.int32)
        one = noise.integer(Stream.FIRST_POINT, tried + lanes, n)
        other = noise.integer(Stream.SECOND_POINT, tried + lanes, n)
        distance = jnp.sqrt(sum_of_squares(columns(one) - columns(other)))
        chance = noise.uniform(Stream.PAIR, tried + lanes, coordinates.dtype)
        kept = (one != other) & (chance * (distance + gamma) <= state.delta + gamma)
        # Lane and point share one integer, so a single minimum finds the first pair kept.
        return tried + width, jnp.where(kept, lanes * n + one, width * n).min()

    def pending(carry: tuple[Array, Array]) -> Array:
        return (carry[1] == width * n) & (carry[0] < _MOST_TRIES)

    _, found = jax.lax.while_loop(pending, attempt, (jnp.int32(0), jnp.int32(width * n)))
    return jax.lax.rem(found, jnp.int32(n))

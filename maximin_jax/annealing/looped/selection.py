"""Steps 1 and 2: draw a pair with probability ∝ 1 / (distance + γ), then one of its ends."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from maximin_jax.annealing.looped.state import State
from maximin_jax.runtime.loops import first_kept, gather, sum_of_squares
from maximin_jax.runtime.noise import Noise, Stream

# Only a state with NaN in it could get this far.
_MOST_TRIES = 2**26


def select(noise: Noise, state: State, gamma: Float[Array, ""], width: int) -> Int[Array, ""]:
    """The point to move, by rejection, trying `width` pairs at a time.

    No pair is closer than δ, so a uniform pair is kept with probability (δ + γ) / (distance + γ).
    That needs no table of weights, and a few tries once the design has spread. The pair is ordered,
    so its first end is either one with probability ½.
    """
    design, n = state.coordinates, state.coordinates.shape[1]

    def try_pairs(tries: Array) -> tuple[Array, Array]:
        one = noise.integer(Stream.FIRST_POINT, tries, n)
        other = noise.integer(Stream.SECOND_POINT, tries, n)
        distance = jnp.sqrt(sum_of_squares(gather(design, one) - gather(design, other)))
        chance = noise.uniform(Stream.PAIR, tries, design.dtype)
        return (one != other) & (chance * (distance + gamma) <= state.delta + gamma), one

    return first_kept(try_pairs, n, width, _MOST_TRIES)

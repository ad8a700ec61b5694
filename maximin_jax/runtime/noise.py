"""The random numbers of one step, expanded from its key by an integer hash.

A call to `jax.random` costs more than all the rest of a step, and a step needs several. The hash
also gives each number an address, so a rejection loop gets the same draws at any vector width.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32


class Stream(IntEnum):
    FIRST_POINT = 0
    SECOND_POINT = 1
    PAIR = 2
    FORWARD = 3
    BACKWARD = 4
    ACCEPTANCE = 5
    # For the search of a likelihood, where `jax.random` would take long to compile.
    START = 6
    SUBSET = 7


class Noise(NamedTuple):
    words: UInt32[Array, " 2"]

    @classmethod
    def from_key(cls, key: PRNGKeyArray) -> "Noise":
        return cls(jax.random.key_data(key))

    def bits(self, stream: Stream, address: Any) -> UInt32[Array, "..."]:
        counter = jnp.asarray(address, jnp.uint32) * np.uint32(8) + np.uint32(stream)
        return _mix(_mix(counter + self.words[0]) ^ self.words[-1])

    def integer(self, stream: Stream, address: Any, count: int) -> Int[Array, "..."]:
        return jax.lax.rem(self.bits(stream, address), np.uint32(count)).astype(jnp.int32)

    def uniform(self, stream: Stream, address: Any, dtype: Any) -> Float[Array, "..."]:
        """Strictly between 0 and 1."""
        top = (self.bits(stream, address) >> np.uint32(9)).astype(jnp.int32)
        return (top.astype(dtype) + 0.5) * 2.0**-23

    def normal(self, stream: Stream, address: Any, dtype: Any) -> Float[Array, "..."]:
        """By the Box–Muller transform, which is quicker here than inverting the distribution."""
        radius = jnp.sqrt(-2 * jnp.log(self.uniform(stream, 2 * address, dtype)))
        return radius * jnp.cos(np.pi * self.uniform(stream, 2 * address + 1, dtype))


def step_key(words: UInt32[Array, " 2"], step: Int[Array, ""]) -> PRNGKeyArray:
    """The key of one step of the chain whose key has these words; a cheap `fold_in`."""
    offsets = np.array([0, 0x9E3779B9], np.uint32)
    return as_key(words ^ _mix(step.astype(jnp.uint32) + offsets))


def as_key(words: UInt32[Array, " 2"]) -> PRNGKeyArray:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def _mix(word: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    # Shifts and multipliers of Wellons' "lowbias32".
    word = (word ^ (word >> np.uint32(16))) * np.uint32(0x7FEB352D)
    word = (word ^ (word >> np.uint32(15))) * np.uint32(0x846CA68B)
    return word ^ (word >> np.uint32(16))

"""Parts of compiled loops over a design stored one axis a row, written so XLA vectorises them."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

Carry = TypeVar("Carry")

FAR = 1e30


def element(array: Array, index: Int[Array, ""]) -> Array:
    """array[..., index], without the wrap-around of negative indices."""
    return jax.lax.dynamic_index_in_dim(array, index, -1, False, allow_negative_indices=False)


def with_element(array: Array, index: Int[Array, ""], value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(
        array, value, index, array.ndim - 1, allow_negative_indices=False
    )


def positions(row: Array) -> Int[Array, " n"]:
    return jnp.arange(row.shape[-1], dtype=jnp.int32)


def sum_of_squares(terms: Iterable[Array]) -> Array:
    """Added one axis after another, which vectorises across the points."""
    return reduce(jnp.add, map(jnp.square, terms))


def squared_distances(
    coordinates: Float[Array, "m n"], point: Float[Array, " m"], skip: Int[Array, ""]
) -> Float[Array, " n"]:
    """From `point` to each point of the design, and FAR to number `skip`."""
    total = sum_of_squares(row - value for row, value in zip(coordinates, point, strict=True))
    return jnp.where(positions(coordinates) == skip, FAR, total)


def smallest(values: Float[Array, " n"]) -> Float[Array, ""]:
    """The minimum of non-negative numbers, which are ordered as their bits are."""
    integers = jnp.int32 if values.dtype == jnp.float32 else jnp.int64
    lowest = jax.lax.bitcast_convert_type(values, integers).min()
    return jax.lax.bitcast_convert_type(lowest, values.dtype)


def first(mask: Bool[Array, " n"]) -> Int[Array, ""]:
    """The first position that is set, or the length."""
    return jnp.where(mask, positions(mask), len(mask)).min()


def closeness(squared: Float[Array, " n"], gamma: Float[Array, ""]) -> Float[Array, ""]:
    """w = Σ 1 / (distance + γ)."""
    return (1 / (jnp.sqrt(squared) + gamma)).sum()


def when(condition: Bool[Array, ""], update: Callable[[Carry], Carry], value: Carry) -> Carry:
    """`update(value)` if `condition`. Under vmap `lax.cond` would run even if no chain needs it."""
    return jax.lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.bool_(False), update(carry[1])),
        (condition, value),
    )[1]


def computed_once(compute: Callable[[], Carry], counter: Int[Array, ""]) -> Carry:
    """`compute()`, kept apart from its users, into each of which XLA would fuse a copy of it.

    A loop is the one barrier that lasts until fusion. XLA cannot tell that `counter` is positive.
    """
    blank = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(compute))
    return when(counter > 0, lambda _: compute(), blank)

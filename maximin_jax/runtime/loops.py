"""Parts of compiled loops over a design stored one axis a row, written so XLA vectorises them."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.runtime.devices import on_cpu

Carry = TypeVar("Carry")

FAR = 1e30
# How many rows an accelerator takes side by side, in case XLA stores all their results.
_ROWS_AT_ONCE = 512
# How many passes of a loop an accelerator makes before it asks the host whether to go on.
_PASSES_BETWEEN_WAITS = 32


def element(array: Array, index: Int[Array, ""]) -> Array:
    """array[..., index], without the wrap-around of negative indices."""
    return jax.lax.dynamic_index_in_dim(array, index, -1, False, allow_negative_indices=False)


def gather(array: Array, indices: Int[Array, "..."]) -> Array:
    """array[..., indices], without checks of the bounds."""
    return array.at[..., indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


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
    coordinates: Sequence[Array] | Array, point: Sequence[Array] | Array, skip: Int[Array, ""]
) -> Float[Array, " n"]:
    """From `point` to each point of the design, and FAR to number `skip`."""
    total = sum_of_squares(row - value for row, value in zip(coordinates, point, strict=True))
    return jnp.where(positions(total) == skip, FAR, total)


def smallest(values: Float[Array, " n"]) -> Float[Array, ""]:
    """The minimum of non-negative numbers, which are ordered as their bits are."""
    return jax.lax.bitcast_convert_type(_least(bits(values)), values.dtype)


def bits(values: Float[Array, "..."]) -> Int[Array, "..."]:
    integers = jnp.int32 if values.dtype == jnp.float32 else jnp.int64
    return jax.lax.bitcast_convert_type(values, integers)


def first(mask: Bool[Array, " n"]) -> Int[Array, ""]:
    """The first position that is set, or the length."""
    return _least(jnp.where(mask, positions(mask), len(mask)))


def closeness(squared: Float[Array, " n"], gamma: Float[Array, ""]) -> Float[Array, ""]:
    """w = Σ 1 / (distance + γ)."""
    return (1 / (jnp.sqrt(squared) + gamma)).sum()


def map_rows(function: Callable[..., Any], *arrays: Array) -> Any:
    """`function` of each row of the arrays: in turn on a CPU, and many at once elsewhere."""
    batch_size = None if on_cpu() else _ROWS_AT_ONCE
    return jax.lax.map(lambda rows: function(*rows), arrays, batch_size=batch_size)


def either(condition: Bool[Array, ""], if_so: Carry, if_not: Carry) -> Carry:
    """`jnp.where` for two pytrees."""
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_so, if_not)


def when(condition: Bool[Array, ""], update: Callable[[Carry], Carry], value: Carry) -> Carry:
    """`update(value)` if `condition`. Under vmap `lax.cond` would run even if no chain needs it.

    A GPU waits here for the host, so this is for work that is both rare and dear.
    """
    return jax.lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (jnp.bool_(False), update(carry[1])),
        (condition, value),
    )[1]


def branch(
    condition: Bool[Array, ""], if_so: Callable[[], Carry], if_not: Callable[[], Carry]
) -> Carry:
    """`lax.cond` for cheap sides. An accelerator computes both, to spare a wait for the host."""
    if on_cpu():
        return jax.lax.cond(condition, if_so, if_not)
    return either(condition, if_so(), if_not())


def update_if(condition: Bool[Array, ""], update: Callable[[Carry], Carry], value: Carry) -> Carry:
    """`when` for a cheap update. An accelerator always computes it, and so need not wait."""
    if on_cpu():
        return when(condition, update, value)
    return either(condition, update(value), value)


def counted_loop(
    start: Int[Array, ""],
    stop: Int[Array, ""],
    body: Callable[[Array, Carry], Carry],
    value: Carry,
    *,
    block: int = _PASSES_BETWEEN_WAITS,
    after_block: Callable[[Carry], Carry] = lambda value: value,
) -> Carry:
    """`lax.fori_loop` with traced bounds, at each pass of which a GPU would wait for the host.

    So an accelerator makes `block` passes at a time, and discards those after `stop`. On a CPU a
    block is one pass. Work that must wait for the host belongs in `after_block`.
    """
    if on_cpu():
        return jax.lax.fori_loop(start, stop, lambda *each: after_block(body(*each)), value)

    def one_pass(value: Carry, number: Array) -> tuple[Carry, None]:
        return either(number < stop, body(number, value), value), None

    def one_block(carry: tuple[Array, Carry]) -> tuple[Array, Carry]:
        first, value = carry
        value, _ = jax.lax.scan(one_pass, value, first + jnp.arange(block, dtype=first.dtype))
        return first + block, after_block(value)

    return jax.lax.while_loop(lambda carry: carry[0] < stop, one_block, (start, value))[1]


def first_kept(
    attempt: Callable[[Int[Array, " width"]], tuple[Bool[Array, " width"], Int[Array, " width"]]],
    count: int,
    width: int,
    most: int,
) -> Int[Array, ""]:
    """Rejection sampling of an integer below `count`, with `width` attempts at a time.

    `attempt` maps the numbers of some attempts to whether each is kept, and to its integer.
    """

    def batch(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        lanes = jnp.arange(width, dtype=jnp.int32)
        kept, drawn = attempt(carry[0] + lanes)
        # Lane and draw share one integer, so a single minimum finds the first that is kept.
        return carry[0] + width, jnp.where(kept, lanes * count + drawn, width * count).min()

    def pending(carry: tuple[Array, Array]) -> Array:
        return (carry[1] == width * count) & (carry[0] < most)

    _, found = jax.lax.while_loop(pending, batch, (jnp.int32(0), jnp.int32(width * count)))
    return jax.lax.rem(found, jnp.int32(count))


def first_point_kept(
    attempt: Callable[[Int[Array, ""]], tuple[Bool[Array, " width"], Float[Array, "width m"]]],
    like: Float[Array, " m"],
    width: int,
    most: int,
) -> tuple[Float[Array, " m"], Bool[Array, ""]]:
    """The same for a point, and whether one was kept. `attempt` gets the count of those before."""

    def batch(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, drawn = attempt(carry[0])
        kept &= carry[0] + jnp.arange(width) < most
        return carry[0] + width, element(drawn.T, first(kept)), kept.any()

    return jax.lax.while_loop(
        lambda carry: ~carry[2] & (carry[0] < most), batch, (jnp.int32(0), like, jnp.bool_(False))
    )[1:]


def _least(integers: Int[Array, " n"]) -> Int[Array, ""]:
    """`integers.min()`, which a CPU finds in one vectorised pass.

    XLA would rewrite that as a tree, at twice the cost, unless a compiler option forbids it. A
    user's own `jit` has no such option, but XLA leaves a reduction of two rows alone.
    """
    if not on_cpu():
        return integers.min()
    top = np.array(np.iinfo(integers.dtype).max, integers.dtype)
    both = partial(jax.tree.map, jnp.minimum)
    return jnp.minimum(*jax.lax.reduce((integers, integers), (top, top), both, (0,)))

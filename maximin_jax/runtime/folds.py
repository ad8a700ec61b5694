"""Reductions and draws of a fixed shape, for chains that run side by side.

Under vmap XLA's CPU reductions are several times slower than its elementwise loops. So a long row
is first folded onto itself, as a few slices that lie on top of each other.
"""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.runtime.fusion import stored
from maximin_jax.runtime.loops import gather, positions

# A row that is a multiple of this leaves no scalar tail to a vector loop.
LANES = 16
# XLA fuses a producer into at most 15 readers.
_MOST_SLICES = 14
# XLA cuts a longer reduction into windows, which it does not vectorise.
_SHORT = 32


def padded(rows: Array, filling: float) -> Array:
    """With the last axis filled up to whole vectors."""
    widths = [(0, 0)] * (rows.ndim - 1) + [(0, -rows.shape[-1] % LANES)]
    return jnp.pad(rows, widths, constant_values=filling)


def least(*rows: Int[Array, " n"]) -> tuple[Int[Array, ""], ...]:
    """The minimum of each row of integers, in one pass."""
    while len(rows[0]) > _SHORT:
        rows = tuple(reduce(jnp.minimum, _slices(row)) for row in rows)
    largest = tuple(np.array(np.iinfo(row.dtype).max, row.dtype) for row in rows)
    return jax.lax.reduce(rows, largest, lambda *pair: tuple(map(jnp.minimum, *pair)), (0,))


def count(mask: Bool[Array, " n"]) -> Int[Array, ""]:
    ones = mask.astype(jnp.int32)
    return (_folded_sum(ones) if len(mask) > _SHORT else ones).sum(dtype=jnp.int32)


def total(values: Float[Array, " n"]) -> Float[Array, ""]:
    while len(values) > _SHORT:
        values = stored(_folded_sum(values))
    return stored(reduce(operator.add, values))


def draw(weights: Float[Array, " n"], chances: Callable[[int], Array], level: int = 0) -> Array:
    """A position with probability ∝ its weight: first its lane in the fold, then its slice.

    `chances(i)` is the i-th of some independent uniform numbers.
    """
    if len(weights) <= _SHORT:
        *sums, whole = accumulate(weights)
        aim = chances(level) * whole
        return stored(sum(((partial < aim).astype(jnp.int32) for partial in sums), jnp.int32(0)))
    starts, width = _cuts(len(weights))
    lane = draw(stored(_folded_sum(weights)), chances, level + 1)
    places = lane + np.array(starts, np.int32)
    shares = jnp.where(places >= width * positions(places), gather(weights, places), 0)
    return stored(jnp.minimum(draw(stored(shares), chances, level) * width, starts[-1]) + lane)


def _cuts(length: int) -> tuple[list[int], int]:
    """The starts and the width of the slices. The last may overlap the one before it."""
    width = LANES * -(-length // (_MOST_SLICES * LANES))
    return [min(start, length - width) for start in range(0, length, width)], width


def _slices(row: Array) -> list[Array]:
    starts, width = _cuts(len(row))
    return [row[start : start + width] for start in starts]


def _folded_sum(row: Array) -> Array:
    *others, last = _slices(row)
    if overlap := -len(row) % len(last):
        last = jnp.where(positions(last) >= overlap, last, 0)
    return reduce(operator.add, others) + last

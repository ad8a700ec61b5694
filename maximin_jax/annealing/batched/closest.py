"""The least of some distances and how many tie with it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from maximin_jax.annealing.ties import tie_distance
from maximin_jax.runtime.devices import on_cpu
from maximin_jax.runtime.loops import FAR, smallest

# As a count of pairs, this says that the distance is only a lower bound. It survives any sum, so a
# minimum that could be wrong shows it.
UNKNOWN = np.inf


class Closest(NamedTuple):
    """The least distance in a set of pairs, and the number of pairs that are that close."""

    distance: Float[Any, "..."]
    pairs: Float[Any, "..."]

    @property
    def is_exact(self) -> Bool[Array, "..."]:
        return self.pairs != UNKNOWN

    def where(self, mask: Bool[Array, "..."], other: "Closest | None" = None) -> "Closest":
        """This where `mask` is set, and elsewhere `other`, which by default is the empty set."""
        distance, pairs = (FAR, 0) if other is None else other
        return Closest(jnp.where(mask, self.distance, distance), jnp.where(mask, self.pairs, pairs))


def single_pairs(distances: Float[Array, "..."]) -> Closest:
    """Each distance as a set of one pair."""
    return Closest(distances, jnp.ones_like(distances))


def union(one: Closest, other: Closest) -> Closest:
    """The closest of the pairs in either set. Reductions use it, so it avoids `jnp.where`."""
    distance = jnp.minimum(one.distance, other.distance)
    limit = tie_distance(distance)
    of_one = jax.lax.select(one.distance <= limit, one.pairs, jnp.zeros_like(one.pairs))
    of_other = jax.lax.select(other.distance <= limit, other.pairs, jnp.zeros_like(other.pairs))
    return Closest(distance, of_one + of_other)


def unite_and_sum(
    sets: list[Closest], terms: list[Float[Array, " n"]]
) -> tuple[list[Closest], list[Float[Array, ""]]]:
    """The union of each row of n sets, and the sum of each row of n terms.

    A GPU launches a kernel for each reduction, so there one does them all. A CPU could not
    vectorise that one.
    """
    if on_cpu():
        return list(map(_united, sets)), [row.sum() for row in terms]
    zero = np.zeros((), sets[0].distance.dtype)
    empty = Closest(np.full_like(zero, FAR), zero)

    def combine(left: tuple, right: tuple) -> tuple[list[Closest], list[Array]]:
        return list(map(union, left[0], right[0])), list(map(jnp.add, left[1], right[1]))

    return jax.lax.reduce((sets, terms), ([empty] * len(sets), [zero] * len(terms)), combine, (0,))


def _united(row: Closest) -> Closest:
    distance = smallest(row.distance)
    return Closest(distance, jnp.where(row.distance <= tie_distance(distance), row.pairs, 0).sum())

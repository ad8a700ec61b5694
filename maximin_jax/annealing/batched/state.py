"""A chain's state in the batched form, whose every step does the same work."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from maximin_jax.annealing.batched.closest import Closest, single_pairs, unite_and_sum
from maximin_jax.annealing.plain import PlainState, pair_distances
from maximin_jax.runtime.loops import map_rows, positions, squared_distances


class BatchedState(NamedTuple):
    """One chain, in search coordinates.

    Attributes:
        axes, best_axes: The current design and the best so far, as one array for each axis. All the
            arrays of n numbers then have one shape, and a GPU updates them in one kernel.
        nearest, contacts: Each point's distance to the nearest of the points after it, and how many
            of those are that near. When such a neighbour leaves, `contacts` is infinite and the
            distance is only a lower bound, until the point is measured again.
        weights: Each point's w = Σ 1 / (distance + γ).
        delta: The distance of the closest pair.
        best_delta, best_ties: The δ of the best design, and how many of its pairs are that close.
        waiting: The point that was selected but could not be judged yet, or −1. Such a call moves
            nothing, and the next one takes the same point.
        steps: The number of calls.
    """

    axes: tuple[Float[Any, " n"], ...]
    best_axes: tuple[Float[Any, " n"], ...]
    nearest: Float[Any, " n"]
    contacts: Float[Any, " n"]
    weights: Float[Any, " n"]
    delta: Float[Any, ""]
    best_delta: Float[Any, ""]
    best_ties: Int[Any, ""]
    waiting: Int[Any, ""]
    steps: Int[Any, ""]

    @property
    def points(self) -> Float[Array, "n m"]:
        """The current design, one point a row."""
        return _stacked(self.axes)

    @property
    def best_points(self) -> Float[Array, "n m"]:
        """The best design so far, one point a row."""
        return _stacked(self.best_axes)

    @property
    def coordinates(self) -> Float[Array, "m n"]:
        """The transpose of `points`."""
        return self.points.swapaxes(-1, -2)

    @property
    def best_coordinates(self) -> Float[Array, "m n"]:
        """The transpose of `best_points`."""
        return self.best_points.swapaxes(-1, -2)

    @property
    def pair(self) -> Int[Array, " 2"]:
        """The two ends of the closest pair, found in O(n²)."""

        def ends(points: Array) -> Array:
            return jnp.stack(jnp.divmod(pair_distances(points).argmin(), len(points)))

        return jnp.vectorize(ends, signature="(n,m)->(2)")(self.points)

    @property
    def mass(self) -> Float[Array, ""]:
        """The paper's D = Σ 1 / (distance + γ) over pairs."""
        return self.weights.sum(-1) / 2


def start(axes: tuple[Float[Array, " n"], ...], gamma: Float[Array, ""]) -> BatchedState:
    """The state of a chain that begins at this design."""
    numbers = positions(axes[0])

    def measure(number: Array, *point: Array) -> tuple[Closest, Array]:
        # Each use gets a row of its own. XLA would store a shared one for every point.
        copies = jax.lax.optimization_barrier([point] * 2)
        rows = [jnp.sqrt(squared_distances(axes, copy, number)) for copy in copies]
        later = single_pairs(rows[0]).where(numbers > number)
        (entry,), (weight,) = unite_and_sum([later], [1 / (rows[1] + gamma)])
        return entry, weight

    entries, weights = map_rows(measure, numbers, *axes)
    (closest,), _ = unite_and_sum([entries], [])
    return BatchedState(
        axes=axes,
        best_axes=axes,
        nearest=entries.distance,
        contacts=entries.pairs,
        weights=weights,
        delta=closest.distance,
        best_delta=closest.distance,
        best_ties=closest.pairs.astype(jnp.int32),
        waiting=jnp.int32(-1),
        steps=jnp.int32(0),
    )


def resume(saved: "PlainState | BatchedState", gamma: Float[Array, ""]) -> BatchedState:
    """The state of a chain that goes on from `saved`, with all its distances measured afresh."""
    return start(tuple(saved.points.T), gamma)._replace(
        best_axes=tuple(saved.best_points.T),
        best_delta=saved.best_delta,
        best_ties=saved.best_ties,
        steps=saved.steps,
    )


def _stacked(axes: tuple[Any, ...]) -> Any:
    # A state of NumPy arrays stays in NumPy, and so in float64.
    return axes[0].__array_namespace__().stack(axes, axis=-1)

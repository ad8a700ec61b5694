"""A chain's state in the batched form, whose every step does the same work."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from maximin_jax.annealing.state import squared_row, tie_distance
from maximin_jax.runtime.folds import padded
from maximin_jax.runtime.fusion import stored
from maximin_jax.runtime.loops import closeness, gather, positions, smallest
from maximin_jax.runtime.noise import Noise

# Where the padding lies: nobody's neighbour, and near enough for its square to stay finite.
AWAY = 1e15


class BatchedState(NamedTuple):
    """One chain, in search coordinates. Rows of length N are padded to whole vectors.

    Attributes:
        coordinates: the design, one axis a row. `points` is its transpose, without the padding.
        nearest: each point's distance to its nearest neighbour. It is stale, a lower bound with a
            minus sign, from when that neighbour leaves until the point is measured again.
        contacts: on a discrete domain, how many neighbours are at that distance. Else it is empty.
        weights: each point's w = Σ 1 / (distance + γ).
        delta: the least entry of `nearest` that is not stale. That is δ, unless both ends of the
            closest pair are stale.
        is_exact: whether they cannot be. If they can, the next call moves nothing, and only
            measures a stale entry again.
        waiting, words: the point whose move cannot be judged until more entries are measured
            without it, or −1; and the random words with which the next call repeats that step.
        earlier, noted: where each point stood before step `noted`, the first to select it after
            `best_step`. So a new best design needs no copy.
        best_step, best_delta, best_ties: when the design was best, its δ, and how many of its pairs
            are that close. Only a δ that is known to be exact counts.
        steps: the number of calls, those that only measured included.
    """

    coordinates: Float[Any, "m N"]
    nearest: Float[Any, " N"]
    contacts: Int[Any, " _"]
    weights: Float[Any, " N"]
    delta: Float[Any, ""]
    earlier: Float[Any, "n m"]
    noted: Int[Any, " n"]
    best_step: Int[Any, ""]
    best_delta: Float[Any, ""]
    best_ties: Int[Any, ""]
    steps: Int[Any, ""]
    is_exact: Bool[Any, ""]
    waiting: Int[Any, ""]
    words: UInt32[Any, " 2"]

    @property
    def points(self) -> Float[Array, "n m"]:
        """The current design, one point a row, without the padding."""
        return self.coordinates[..., : self.noted.shape[-1]].swapaxes(-1, -2)

    @property
    def best_points(self) -> Float[Array, "n m"]:
        """The best design so far, rebuilt from `points` and `earlier`."""
        has_left = (self.noted > self.best_step[..., None])[..., None]
        # Not `where`, so that a state of NumPy arrays stays in NumPy, and in float64.
        return has_left * self.earlier + ~has_left * self.points

    @property
    def best_coordinates(self) -> Float[Array, "m n"]:
        """The transpose of `best_points`."""
        return self.best_points.swapaxes(-1, -2)

    @property
    def pair(self) -> Int[Array, " 2"]:
        """The two ends of the closest pair."""
        one = jnp.where(self.nearest < 0, AWAY, self.nearest).argmin(-1)[..., None]
        gaps = self.coordinates - jnp.take_along_axis(self.coordinates, one[..., None], -1)
        squared = jnp.where(positions(gaps) == one, jnp.inf, (gaps**2).sum(-2))
        return jnp.concatenate([one, squared.argmin(-1)[..., None]], -1)

    @property
    def mass(self) -> Float[Array, ""]:
        """The paper's D = Σ 1 / (distance + γ) over pairs."""
        return self.weights.sum(-1) / 2

    def point(self, index: Int[Array, ""]) -> Float[Array, " m"]:
        return stored(gather(self.coordinates, index))

    def with_noise(self, fresh: Noise) -> tuple["BatchedState", Noise]:
        """A step that waits keeps its random numbers. New ones would bias the chain against it."""
        words = jnp.where(self.waiting < 0, jnp.append(fresh.words[0], fresh.words[-1]), self.words)
        # In halves, which `stored` can keep from being worked out again by each of their users.
        halves = stored(jnp.stack([words >> 16, words & 0xFFFF]))
        words = halves[0] << 16 | halves[1]
        return self._replace(words=words), Noise(words)


def start(points: Float[Array, "n m"], gamma: Float[Array, ""], is_discrete: bool) -> BatchedState:
    coordinates, n = points.T, len(points)

    def measure(index: Array) -> tuple[Array, Array, Array]:
        row = squared_row(coordinates, index)
        nearest = jnp.sqrt(smallest(row))
        contacts = (jnp.sqrt(row) <= tie_distance(nearest)).sum(dtype=jnp.int32)
        return nearest, contacts, closeness(row, gamma)

    nearest, contacts, weights = jax.lax.map(measure, positions(coordinates))
    delta, zero = nearest.min(), jnp.int32(0)
    ends = jnp.where(nearest <= tie_distance(delta), contacts, 0).sum(dtype=jnp.int32)
    return BatchedState(
        coordinates=padded(coordinates, AWAY),
        nearest=padded(nearest, AWAY / 2),
        contacts=padded(contacts, 0) if is_discrete else contacts[:0],
        weights=padded(weights, 0),
        delta=delta,
        earlier=points,
        noted=jnp.zeros(n, jnp.int32),
        best_step=zero,
        best_delta=delta,
        best_ties=ends // 2 if is_discrete else zero + 1,
        steps=zero,
        is_exact=jnp.bool_(True),
        waiting=zero - 1,
        words=jnp.zeros(2, jnp.uint32),
    )

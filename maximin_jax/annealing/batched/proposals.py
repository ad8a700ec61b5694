"""Step 3 in the batched form: the whole buffer of draws at once, one axis a row."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from maximin_jax.annealing.proposals import Proposal, Walk, box_lanes, counted_ratio, truncated
from maximin_jax.runtime import folds
from maximin_jax.runtime.fusion import stored
from maximin_jax.runtime.loops import first, gather
from maximin_jax.runtime.noise import Stream


def constrained(walk: Walk, point: Float[Array, " m"], *, with_ratio: bool) -> Proposal:
    """As `proposals.constrained`."""
    if walk.on_box:
        return _on_box(walk, point, with_ratio)
    candidates = _gaussian(walk, Stream.FORWARD, point, walk.retries)
    inside = walk.region.contains(candidates)
    chosen = first(inside)
    moved = stored(gather(candidates.T, jnp.minimum(chosen, walk.retries - 1)))
    log_ratio = jnp.zeros((), point.dtype)
    if with_ratio:
        back = walk.region.contains(_gaussian(walk, Stream.BACKWARD, moved, walk.retries))[1:]
        log_ratio = counted_ratio(inside, back, point.dtype)
    return Proposal(moved, chosen < walk.retries, log_ratio)


def free(walk: Walk, point: Float[Array, " m"]) -> Proposal:
    """As `proposals.free`."""
    candidate = _gaussian(walk, Stream.FORWARD, point, 1)
    return Proposal(candidate[0], walk.region.contains(candidate)[0], jnp.zeros((), point.dtype))


def _on_box(walk: Walk, point: Array, with_ratio: bool) -> Proposal:
    sides = map(stored, box_lanes(walk, point, folds.LANES))
    moved, log_ratios = truncated(walk.noise, *sides, with_ratio=with_ratio, keep=stored)
    return Proposal(moved[: len(point)], jnp.bool_(True), log_ratios[: len(point)].sum())


def _gaussian(walk: Walk, stream: Stream, centre: Array, count: int) -> Float[Array, "count m"]:
    size = len(centre) * count
    addresses = 2 * jnp.arange(size + -size % folds.LANES)
    radius = jnp.sqrt(-2 * jnp.log(walk.noise.uniform(stream, addresses, centre.dtype)))
    angle = math.pi * (walk.noise.uniform(stream, addresses + 1, centre.dtype) - 0.5)
    normal = stored(radius * _sine(angle))[:size].reshape(len(centre), count)
    steps = sum(
        column[:, None] * row for column, row in zip(stored(walk.factor).T, normal, strict=True)
    )
    return walk.region.snap(stored(centre[:, None] + steps).T)


def _sine(angle: Array) -> Array:
    """Within 1e-7 up to a right angle, by its series, which XLA vectorises."""
    series = jnp.ones_like(angle)
    for order in (11, 9, 7, 5, 3):
        series = 1 - angle**2 * (1 / (order * (order - 1))) * series
    return angle * series

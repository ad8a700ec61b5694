"""The compiled core of relaxation: soft spheres under pressure, all moving at once.

The points descend the energy ½ Σ o² with momentum, while their common diameter adjusts so that the
mean overlap equals a set pressure. As the pressure falls to 0 the diameter falls to a locally
largest δ. Unlike δ itself, this energy is smooth, and every contact pushes at every step.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from maximin_jax.domains.boundary import slide
from maximin_jax.runtime.loops import computed_once
from maximin_jax.runtime.noise import Noise, Stream
from maximin_jax.search import forces

BLOCK = 25
_HEATED_SHARE = 0.6
_LONGEST_MOVE = 0.15


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Leg:
    """What all chains share for blocks `first` to `last` of `blocks`, of BLOCK steps each."""

    mobile: Float[Any, "m 1"]
    fixed: Float[Any, "m k"]
    heights: Float[Any, " total"] | None
    first: Int[Any, ""]
    last: Int[Any, ""]
    blocks: Int[Any, ""]
    list_length: int = field(metadata={"static": True})


class Motion(NamedTuple):
    points: Float[Any, "m n"]
    velocity: Float[Any, "m n"]
    diameter: Float[Any, ""]
    gain: Float[Any, ""]


class Swarm(NamedTuple):
    """One chain. The pressure goes from pressures[0] to pressures[1], and the heat fades out."""

    motion: Motion
    box: tuple[Float[Any, "m n"], Float[Any, "m n"]]
    normals: Float[Any, "w m n"]
    offsets: Float[Any, "w n"]
    neighbours: Int[Any, "k n"] | None
    key: UInt32[Any, " 2"]
    pressures: Float[Any, " 2"]
    heat: Float[Any, ""]


class Outcome(NamedTuple):
    """`promise` is the δ that the design heads for; `stress` each point's total overlap."""

    motion: Motion
    promise: Float[Array, ""]
    stress: Float[Array, " n"]


def run_leg(leg: Leg, swarm: Swarm) -> Outcome:
    dimension, n = swarm.motion.points.shape
    dtype = swarm.motion.points.dtype

    def with_fixed(points: Array) -> Array:
        return jnp.concatenate([points, leg.fixed], axis=1) if leg.fixed.size else points

    def block(number: Array, outcome: Outcome) -> Outcome:
        motion, neighbours = outcome.motion, swarm.neighbours
        points = with_fixed(motion.points)
        if neighbours is None and leg.list_length:
            neighbours = forces.nearest_neighbours(points, leg.heights, n, leg.list_length)
        squared = forces.measure(points, leg.heights, n, neighbours).squared
        # The first diameter is a guess, and would take many steps to grow to the first contact.
        diameter = jnp.maximum(motion.diameter, jnp.sqrt(jnp.abs(squared.min())))
        crowd = (squared < (1.1 * diameter) ** 2).sum(0).astype(dtype)
        rate = 1 / (1 + jnp.maximum(crowd / dimension, 1))

        def step(count: Array, carry: tuple[Motion, Array]) -> tuple[Motion, Array]:
            points = with_fixed(carry[0].points)
            pairs = forces.measure(points, leg.heights, n, neighbours)
            overlap = computed_once(lambda: forces.overlaps(pairs, carry[0].diameter), leg.last)
            pull = computed_once(lambda: forces.push(points, pairs, overlap) * rate, leg.last)
            return _step(leg, swarm, carry[0], pull, overlap, number * BLOCK + count), overlap

        begin = motion._replace(diameter=diameter), jnp.zeros_like(squared)
        motion, overlap = jax.lax.fori_loop(jnp.int32(0), jnp.int32(BLOCK), step, begin)
        # The mean length of the contacts, weighted by their force, is δ at zero pressure.
        depth = (overlap**2).sum() / (overlap.sum() + 1e-30)
        promise = jnp.sqrt(jnp.abs(motion.diameter * (motion.diameter - 2 * depth)))
        return Outcome(motion, promise, overlap.sum(0))

    blank = Outcome(swarm.motion, jnp.zeros((), dtype), jnp.zeros(n, dtype))
    return jax.lax.fori_loop(leg.first, leg.last, block, blank)


def _step(
    leg: Leg, swarm: Swarm, motion: Motion, pull: Array, overlap: Array, count: Array
) -> Motion:
    points, velocity, diameter, gain = motion
    progress = count.astype(gain.dtype) / (leg.blocks * BLOCK).astype(gain.dtype)
    heat = swarm.heat * jnp.maximum(1 - progress / _HEATED_SHARE, 0)
    pressure = pressure_at(swarm.pressures, swarm.heat > 0, progress, jnp)

    # Once cold, a chain coasts on high momentum and stops whenever it starts to climb.
    momentum = jnp.where(heat > 0, 0.85, jnp.where((pull * velocity).sum() < 0, 0.0, 0.98))
    addresses = count * points.size + jnp.arange(points.size).reshape(points.shape)
    noise = Noise(swarm.key).uniform(Stream.FORWARD, addresses, points.dtype) - 0.5
    move = momentum.astype(gain.dtype) * velocity + gain / diameter * pull + heat * diameter * noise
    limit = _LONGEST_MOVE * diameter
    move = jnp.clip(move, -limit, limit) * leg.mobile
    moved = computed_once(lambda: jnp.clip(points + move, *swarm.box), leg.last)
    if len(swarm.offsets):

        def meet(wall: Array, moved: Array) -> Array:
            return slide(
                moved, swarm.normals[wall], swarm.offsets[wall], swarm.box, leg.mobile, jnp
            )

        # A count that XLA cannot see keeps even a single wall in a loop of its own.
        moved = jax.lax.fori_loop(0, jnp.minimum(leg.last, 1) * len(swarm.offsets), meet, moved)

    # Steps that reverse each other are too long for the stiffest contacts.
    reverses = ((moved - points) * velocity).sum() < 0
    gain = jnp.clip(gain * jnp.where(reverses, 0.8, 1.03), 0.02, 1).astype(gain.dtype)
    contacts = (overlap > 0).sum().astype(gain.dtype)
    shortfall = pressure * points.shape[1] - overlap.sum()
    growth = jnp.clip(0.5 * shortfall / (contacts + 0.1 * points.shape[1]), -limit, limit)
    return Motion(moved, moved - points, diameter + growth, gain)


def pressure_at(pressures: Any, heated: Any, progress: Any, xp: Any) -> Any:
    """The pressure holds while there is heat, then falls geometrically."""
    start = heated * _HEATED_SHARE * 0.8
    fall = xp.clip((progress - start) / (0.9 - start), 0, 1).astype(pressures.dtype)
    return pressures[..., 0] * xp.exp(fall * xp.log(pressures[..., 1] / pressures[..., 0]))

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

from maximin_jax.criteria.maximin import overlaps
from maximin_jax.geometry.boundary import slide
from maximin_jax.geometry.metric import Metric
from maximin_jax.runtime.fusion import computed_once, never_unrolled
from maximin_jax.runtime.noise import Noise, Stream
from maximin_jax.search import forces


@dataclass(frozen=True)
class Tuning:
    """Lengths are in diameters, and times are shares of the relaxation."""

    # Steps between two lists of neighbours, in which few new contacts can form.
    block: int = 25
    # Heat fades to nothing by then, which leaves time to settle.
    heated_share: float = 0.6
    # The pressure starts to fall shortly before the heat ends, and reaches its lowest early
    # enough for the design to follow.
    held_share_of_heat: float = 0.8
    fallen_by: float = 0.9
    # On each axis, so that no sphere jumps past another.
    longest_move: float = 0.15
    # A point with many others this near is stiff, and takes shorter steps.
    crowd_reach: float = 1.1
    # Noise needs friction. Without noise, a long coast crosses flat valleys quickly.
    hot_momentum: float = 0.85
    cold_momentum: float = 0.98
    # The step length shrinks fast when it oscillates, and recovers slowly.
    gain_cut: float = 0.8
    gain_growth: float = 1.03
    least_gain: float = 0.02
    # The diameter takes this share of a Newton step to the pressure, since the points move too.
    diameter_damping: float = 0.5
    # For each point, so that the Newton step is finite when nothing touches.
    least_contacts: float = 0.1


TUNING = Tuning()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Leg:
    """What all chains share for blocks `first` to `last` of `blocks`."""

    mobile: Float[Any, "m 1"]
    fixed: Float[Any, "m k"]
    heights: Float[Any, " total"] | None
    metric: Metric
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
            neighbours = forces.nearest_neighbours(
                points, leg.heights, n, leg.list_length, leg.metric
            )
        squared = forces.measure(points, leg.heights, n, neighbours, leg.metric).squared
        # The first diameter is a guess, and would take many steps to grow to the first contact.
        diameter = jnp.maximum(motion.diameter, jnp.sqrt(jnp.abs(squared.min())))
        crowd = (squared < (TUNING.crowd_reach * diameter) ** 2).sum(0).astype(dtype)
        rate = 1 / (1 + jnp.maximum(crowd / dimension, 1))

        def step(count: Array, carry: tuple[Motion, Array]) -> tuple[Motion, Array]:
            points = with_fixed(carry[0].points)
            pairs = forces.measure(points, leg.heights, n, neighbours, leg.metric)
            overlap = computed_once(lambda: overlaps(pairs.squared, carry[0].diameter), leg.last)
            pull = computed_once(lambda: forces.push(points, pairs, overlap) * rate, leg.last)
            return _step(
                leg, swarm, carry[0], pull, overlap, number * TUNING.block + count
            ), overlap

        begin = motion._replace(diameter=diameter), jnp.zeros_like(squared)
        motion, overlap = jax.lax.fori_loop(jnp.int32(0), jnp.int32(TUNING.block), step, begin)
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
    progress = count.astype(gain.dtype) / (leg.blocks * TUNING.block).astype(gain.dtype)
    heat = swarm.heat * jnp.maximum(1 - progress / TUNING.heated_share, 0)
    pressure = pressure_at(swarm.pressures, swarm.heat > 0, progress, jnp)

    # Once cold, a chain coasts on high momentum and stops whenever it starts to climb.
    coasting = jnp.where((pull * velocity).sum() < 0, 0.0, TUNING.cold_momentum)
    momentum = jnp.where(heat > 0, TUNING.hot_momentum, coasting)
    addresses = count * points.size + jnp.arange(points.size).reshape(points.shape)
    noise = Noise(swarm.key).uniform(Stream.FORWARD, addresses, points.dtype) - 0.5
    move = momentum.astype(gain.dtype) * velocity + gain / diameter * pull + heat * diameter * noise
    limit = TUNING.longest_move * diameter
    move = jnp.clip(move, -limit, limit) * leg.mobile
    moved = computed_once(lambda: jnp.clip(points + move, *swarm.box), leg.last)
    if len(swarm.offsets):

        def meet(wall: Array, moved: Array) -> Array:
            return slide(
                moved, swarm.normals[wall], swarm.offsets[wall], swarm.box, leg.mobile, jnp
            )

        moved = never_unrolled(len(swarm.offsets), meet, moved, leg.last)

    # Steps that reverse each other are too long for the stiffest contacts.
    reverses = ((moved - points) * velocity).sum() < 0
    change = jnp.where(reverses, TUNING.gain_cut, TUNING.gain_growth)
    gain = jnp.clip(gain * change, TUNING.least_gain, 1).astype(gain.dtype)
    contacts = (overlap > 0).sum().astype(gain.dtype) + TUNING.least_contacts * points.shape[1]
    shortfall = pressure * points.shape[1] - overlap.sum()
    growth = jnp.clip(TUNING.diameter_damping * shortfall / contacts, -limit, limit)
    return Motion(moved, moved - points, diameter + growth, gain)


def pressure_at(pressures: Any, heated: Any, progress: Any, xp: Any) -> Any:
    """The pressure holds while there is heat, then falls geometrically."""
    start = heated * TUNING.heated_share * TUNING.held_share_of_heat
    fall = xp.clip((progress - start) / (TUNING.fallen_by - start), 0, 1).astype(pressures.dtype)
    return pressures[..., 0] * xp.exp(fall * xp.log(pressures[..., 1] / pressures[..., 0]))

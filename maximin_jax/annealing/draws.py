"""All that one iteration draws at random, in fixed buffers, before it has seen the design.

So a GPU can draw for many iterations at once, and two forms of the step can get the same draws.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.runtime.noise import Noise, Stream


class Draws(NamedTuple):
    """The random numbers of iteration t, with its β_t and τ_t.

    Attributes:
        clocks: An exponential waiting time for each point. Divided by the points' weights, the
            least of them falls to each point with a probability proportional to its weight.
        chance: The uniform number that decides the acceptance.
        beta: The inverse temperature.
        forward: A buffer of steps from N(0, τΣ), one a column.
        backward: Another, with which Algorithm 1 estimates the Gaussian's mass at the new place.
        quantiles, deviations: On a box these replace the buffers of a constrained step: a uniform
            number and the standard deviation for each axis.
    """

    clocks: Float[Array, " n"]
    chance: Float[Array, ""]
    beta: Float[Array, ""]
    forward: Float[Array, "m retries"] | None = None
    backward: Float[Array, "m retries-1"] | None = None
    quantiles: Float[Array, " m"] | None = None
    deviations: Float[Array, " m"] | None = None


class Info(NamedTuple):
    """What one step did.

    Attributes:
        selected: The point that it tried to move.
        accepted: Whether that moved.
        outside: Whether no feasible place was proposed.
    """

    selected: Int[Array, ""]
    accepted: Bool[Array, ""]
    outside: Bool[Array, ""]


class Settings(NamedTuple):
    """What shapes the compiled step.

    Attributes:
        n, algorithm, dtype, retries: As in `build_kernel`.
        form: "looped", "batched" or "plain".
        on_box: Whether the domain is a box, with no constraint or level.
        in_turn: Whether chains are best run one after another, each on a CPU core of its own.
        is_fused: Whether such a chain may be compiled as one CPU kernel.
    """

    n: int
    algorithm: int
    dtype: Any
    retries: int
    form: str
    on_box: bool
    in_turn: bool
    is_fused: bool


def draw(
    settings: Settings, noise: Noise, beta: Float[Array, ""], factor: Float[Array, "m m"]
) -> Draws:
    """The draws of one iteration. `factor` times its transpose is τΣ."""
    dimension, dtype = len(factor), settings.dtype

    def gaussian_steps(stream: Stream, count: int) -> Array:
        addresses = jnp.arange(count) * dimension + jnp.arange(dimension)[:, None]
        # A matmul would be rounded to TF32 on a GPU.
        return (factor[:, :, None] * noise.normal(stream, addresses, dtype)).sum(axis=1)

    draws = Draws(
        clocks=-jnp.log(noise.uniform(Stream.PAIR, jnp.arange(settings.n), dtype)),
        chance=noise.uniform(Stream.ACCEPTANCE, 0, dtype),
        beta=beta,
    )
    if settings.algorithm == 2:
        return draws._replace(forward=gaussian_steps(Stream.FORWARD, 1))
    if settings.on_box:
        quantiles = noise.uniform(Stream.FORWARD, jnp.arange(dimension), dtype)
        return draws._replace(quantiles=quantiles, deviations=factor.sum(axis=0))
    draws = draws._replace(forward=gaussian_steps(Stream.FORWARD, settings.retries))
    if settings.algorithm == 3:
        return draws
    return draws._replace(backward=gaussian_steps(Stream.BACKWARD, settings.retries - 1))

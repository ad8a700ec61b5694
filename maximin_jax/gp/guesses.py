"""Where descents begin: at random, and where the gradient at the best optimum says nothing."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from maximin_jax.gp.runs import Runs
from maximin_jax.gp.space import NUGGET, ROUGHNESS, SMOOTH, THETA, Vector
from maximin_jax.runtime.noise import Noise, Stream

# A cost is far cheaper than a descent, so each start is the best of a few draws.
_DRAWS = 3
# The values of 2 − ν that the starts take in turn. Smooth functions are the most common.
_ROUGHNESSES = (SMOOTH, np.log(0.1), SMOOTH, np.log(0.6))
# Nuggets start between this and pure noise.
_LEAST_NUGGET = 1e-6
# How far a start's log θ_j may lie from their middle.
_SCATTER = 1.7


class Probe(NamedTuple):
    """A change to a vector. NaN leaves that part as it is."""

    roughness: float = np.nan
    least_share: float = -np.inf  # No log θ stays further than this below the largest.
    power: float = 1  # Each θ below 1 is raised to this power.
    shortness: float = np.nan  # All θ start afresh, as `_log_theta` has it.


_PROBES = (
    Probe(),
    Probe(roughness=SMOOTH),
    # An input that was dropped may be needed together with others, or on more runs.
    Probe(least_share=np.log(1e-2)),
    # On smooth data a long ridge leads to ever longer length scales.
    *(Probe(power=each) for each in (1.3, 1.6)),
    # What looks like roughness on a few runs may be ripples that more of them resolve. The
    # likelihood then has a narrow peak, so these lie close together.
    *(Probe(roughness=SMOOTH, shortness=each) for each in np.linspace(0.7, 0.9, 5)),
)


def random_starts(
    noise: Noise, starts: int, runs: Runs, size: int
) -> Float[Array, "starts draws size"]:
    """Draws for each start. From start to start the length scales go from long to short."""
    # Only the inputs that vary are numbered, so that adding a constant one changes no draw.
    of_theta = 1 + jnp.cumsum(runs.varies, dtype=jnp.int32)[2 - size :]
    numbers = jnp.append(of_theta, jnp.int32([0, 1]))
    draws = np.arange(starts * _DRAWS, dtype=np.int32).reshape(starts, _DRAWS, 1)
    addresses = numbers * starts * _DRAWS + draws
    chances = noise.uniform(Stream.START, addresses, float)
    shortness = (np.arange(starts)[:, None, None] + chances[..., ROUGHNESS, None]) / starts
    log_theta = _log_theta(runs, shortness) + _SCATTER * (2 * chances - 1)
    roughness = np.resize(_ROUGHNESSES, starts)[:, None, None]
    return _vectors(log_theta, roughness, np.log(_LEAST_NUGGET) * chances)


def probes(best: Vector, runs: Runs) -> Float[Array, "k size"]:
    """The best vector itself, and then its changes."""
    probe = Probe(*np.transpose(_PROBES)[..., None])
    log_theta = jnp.minimum(best, probe.power * best)
    log_theta = jnp.maximum(log_theta, best[THETA].max() + probe.least_share)
    is_rough = best[ROUGHNESS] > np.log(0.1)
    fresh = _log_theta(runs, probe.shortness)
    changed = _vectors(jnp.where(jnp.isnan(fresh), log_theta, fresh), probe.roughness, np.nan)
    is_kept = jnp.isnan(changed) | (~np.isnan(probe.shortness) & ~is_rough)
    return jnp.where(is_kept, best, changed)


def _log_theta(runs: Runs, shortness: ArrayLike) -> Array:
    """From length scales far beyond the data (0) to about the distance between neighbours (1)."""
    dimension = runs.varies.sum()
    longest, shortest = jnp.log(0.05 / dimension), jnp.log(runs.kept ** (2 / dimension) / 6)
    return longest + shortness * (shortest - longest)


def _vectors(log_theta: Array, roughness: ArrayLike, log_nugget: ArrayLike) -> Array:
    """Each part in its own place. `log_theta` has the full shape, and the others broadcast."""
    places = np.arange(-log_theta.shape[-1], 0)
    others = jnp.where(places == ROUGHNESS, roughness, log_nugget)
    return jnp.where(np.isin(places, (ROUGHNESS, NUGGET)), others, log_theta)

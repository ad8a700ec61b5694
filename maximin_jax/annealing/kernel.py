"""An algorithm bound to a domain and its schedules, as pure functions of a key and a state."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from maximin_jax.annealing.algorithms import (
    ALGORITHMS,
    BATCHED_FORM,
    AnyState,
    Info,
    Iteration,
    looped_form,
)
from maximin_jax.annealing.batched import state as batched_state
from maximin_jax.annealing.proposals import Walk
from maximin_jax.annealing.schedules import Schedule, Schedules, build_schedules
from maximin_jax.annealing.state import start, total_mass
from maximin_jax.arguments import MAX_POINTS, check_choice, check_count, check_positive, key_words
from maximin_jax.domains.domain import Domain, check_domain
from maximin_jax.domains.solids import for_annealing
from maximin_jax.geometry.region import Region
from maximin_jax.runtime.chains import attempt_widths, is_batched
from maximin_jax.runtime.noise import Noise, Stream, as_key

MAX_STEPS = 2_000_000_000
# The least deviation of a step on a discrete axis, as a share of the gap between levels.
_LEVEL_STEP = 0.4


class Settings(NamedTuple):
    """What shapes the compiled step. The widths change its speed, never its result."""

    n: int
    algorithm: int
    on_box: bool
    retries: int
    pair_width: int
    retry_width: int
    batched: bool = False


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Kernel:
    """Pure functions of one chain, to jit, vmap and scan. Made by `build_kernel`.

    States are in search coordinates, where the longest side of the scaled box is 1. They have m
    axes, which is d less the number of linear equalities.
    """

    region: Region
    schedules: Schedules
    pool: Float[np.ndarray, "pool m"]
    factor: Float[np.ndarray, "m m"]
    grain: Float[np.ndarray, " m"] | None
    gamma: Float[np.ndarray, ""]
    settings: Settings = field(metadata={"static": True})

    def init(self, key: PRNGKeyArray | int, points: Float[Array, "n m"] | None = None) -> Any:
        """Start a chain.

        Args:
            key: Draws n uniform points.
            points: The (n, m) points to start from instead, in search coordinates.

        Returns:
            A `State`, or for a batched kernel a `BatchedState`.

        Raises:
            ValueError: For another shape, or a float64 kernel outside `jax.enable_x64`.
        """
        n, dtype = self.settings.n, self.pool.dtype
        if jax.dtypes.canonicalize_dtype(dtype) != dtype:
            raise ValueError("A float64 kernel must run inside `with jax.enable_x64(True):`.")
        if points is None:
            noise = Noise.from_key(_typed_key(key))
            # One point from each block of the shuffled pool, so that none comes twice.
            block = len(self.pool) // n
            rows = jnp.arange(n) * block + noise.integer(Stream.FIRST_POINT, jnp.arange(n), block)
            rows += noise.integer(Stream.SECOND_POINT, 0, len(self.pool))
            points = jnp.asarray(self.pool)[rows % len(self.pool)]
        if jnp.shape(points) != (n, len(self.factor)):
            raise ValueError(
                f"points must have shape {n, len(self.factor)}, not {jnp.shape(points)}."
            )
        if self.settings.batched:
            is_discrete = self.grain is not None
            return batched_state.start(
                jnp.asarray(points, dtype), jnp.asarray(self.gamma), is_discrete
            )
        state = start(jnp.asarray(points, dtype))
        if self.settings.algorithm == 3:
            return state
        return state._replace(mass=total_mass(state.coordinates, jnp.asarray(self.gamma)))

    def step(self, key: PRNGKeyArray, state: AnyState) -> tuple[AnyState, Info]:
        """Try to move one point, in O(n d).

        Args:
            key: A JAX key, which must be new at each step.
            state: What `init` or the last step gave.

        Returns:
            The next state, and an `Info`.
        """
        noise, t, settings = Noise.from_key(key), state.steps + 1, self.settings
        if isinstance(state, batched_state.BatchedState):
            state, noise = state.with_noise(noise)
        walk = Walk(
            *(self.region, noise, t, self.schedules.tau(t), self.factor, self.grain),
            *(settings.on_box, settings.retries, settings.retry_width),
        )
        chance, beta = (
            noise.uniform(Stream.ACCEPTANCE, 0, state.delta.dtype),
            self.schedules.beta(t),
        )
        iteration = Iteration(noise, chance, beta, walk, jnp.asarray(self.gamma))
        form = BATCHED_FORM if settings.batched else looped_form(settings.pair_width)
        return ALGORITHMS[settings.algorithm](form, state._replace(steps=t), iteration)

    def decode(self, points: Float[Array, "... m"]) -> Float[np.ndarray, "... d"]:
        """Take points to the user's units, on the host. They are not tested again in float64.

        Args:
            points: A state's `points` or `best_points`, with any leading axes.

        Returns:
            A NumPy array (..., d).
        """
        return self.region.chart.decode(np.asarray(points, float))


def build_kernel(
    domain: Domain,
    n: int,
    *,
    algorithm: int = 3,
    steps: int = 1_000_000,
    cooling: Schedule = "sqrt",
    variance: Schedule = "sqrt",
    t0: float | None = None,
    tau0: float | None = None,
    tau_min: float | None = None,
    gamma: float = 1e-6,
    retries: int | None = None,
    dtype: Any = "float32",
    batched: bool | None = False,
) -> Kernel:
    """Bind one of the algorithms of Auffray, Barbillon and Marin to a domain and its schedules.

    Args:
        domain: The region, whose `scale` sets the distances.
        n: The number of points, from 2.
        algorithm: 1 (constrained steps, with the Hastings ratio), 2 (free steps, with the ratio) or
            3 (constrained steps, without it).
        steps: The planned length of the run, a quarter of which the "hold" variance stays at τ0.
        cooling: β_t is √t / T0 ("sqrt"), log(t) / T0 ("log"), log(t + e) / T0 ("theorem"), or a
            traceable function of t = 1, 2, ..., such as an optax schedule.
        variance: τ_t is τ0 / √t ("sqrt"), τ0 / √(t − steps / 4) once that is below τ0 ("hold"), τ0
            ("constant"), or a function of t.
        t0, tau0, tau_min: T0, τ0 and the floor of τ; chosen from the domain by default.
        gamma: The γ of the selection weights 1 / (distance + γ).
        retries: The size of the buffer of draws for a constrained step.
        dtype: "float32" or "float64".
        batched: Let every step do the same work, with no loop or branch, as vmap wants. The laws
            are the same, but not the draws. None is True on an accelerator.

    Returns:
        A `Kernel`.

    Raises:
        ValueError: For a wrong argument, a schedule that JAX cannot trace, or a domain with
            categories, periods or no solid part.

    Example:
        >>> import jax
        >>> import maximin_jax as mx
        >>> kernel = mx.annealing.build_kernel(mx.Domain([(0, 1)] * 2), 10)
        >>> state, info = kernel.step(jax.random.key(1), kernel.init(jax.random.key(0)))
        >>> int(state.steps)
        1
    """
    check_domain(domain)
    space, n = for_annealing(domain).space, check_count("n", n, 2, MAX_POINTS)
    check_choice("algorithm", algorithm, ALGORITHMS)
    dtype = getattr(dtype, "__name__", str(dtype))
    check_choice("dtype", dtype, ("float32", "float64"))
    check_choice("batched", batched, (None, False, True))
    batched = is_batched(batched)
    if retries is None:
        retries = 8 if algorithm == 1 else 16 if space.host else 64
        # Every draw is paid for, and each dimension adds a wall that can halve the feasible ones.
        retries = min(retries, 2 ** (space.dimension + 1)) if batched else retries
    retries = check_count("retries", retries, 2, 4096)
    schedules = build_schedules(
        *(space, n, check_count("steps", steps, 0, MAX_STEPS), np.dtype(dtype)),
        cooling=cooling,
        variance=variance,
        t0=t0,
        tau0=tau0,
        tau_min=tau_min,
    )
    widths = attempt_widths(retries, calls_host=space.host is not None)
    # A whisper on the diagonal lets a nearly flat domain factorise.
    covariance = space.covariance + np.diag(1e-12 * np.diag(space.covariance) + 1e-30)
    return Kernel(
        region=space.region(dtype),
        schedules=schedules,
        pool=space.distinct_sample(max(4096, 4 * n), n, np.random.default_rng(0)).astype(dtype),
        factor=np.linalg.cholesky(covariance).astype(dtype),
        grain=(_LEVEL_STEP * space.grain).astype(dtype) if space.grain.any() else None,
        gamma=np.array(check_positive("gamma", gamma), dtype),
        settings=Settings(n, int(algorithm), space.is_box, retries, *widths, batched),
    )


def _typed_key(key: Any) -> PRNGKeyArray:
    """Outside 64-bit mode, `jax.random.key` would drop the high half of a large seed."""
    if not isinstance(key, Integral):
        return key
    return jax.random.key(int(key)) if key < 0 else as_key(jnp.asarray(key_words(int(key))))

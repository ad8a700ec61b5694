"""An algorithm bound to a domain and its schedules, as pure functions of a key and a state."""

from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from maximin_jax.annealing import advancing, plain
from maximin_jax.annealing.advancing import Progress, Span
from maximin_jax.annealing.batched import state as batched_state
from maximin_jax.annealing.batched import step as batched_step
from maximin_jax.annealing.draws import Draws, Info, Settings, draw
from maximin_jax.annealing.looped import state as looped_state
from maximin_jax.annealing.looped.algorithms import ALGORITHMS, Iteration
from maximin_jax.annealing.looped.proposals import Walk
from maximin_jax.annealing.plain import PlainState
from maximin_jax.annealing.schedules import Schedule, Schedules, build_schedules
from maximin_jax.arguments import MAX_POINTS, check_choice, check_count, check_positive, key_words
from maximin_jax.domains.domain import Domain, check_domain
from maximin_jax.domains.solids import for_annealing
from maximin_jax.geometry.decoding import Decoder, build_decoder
from maximin_jax.geometry.region import Region
from maximin_jax.results import Trace
from maximin_jax.runtime.devices import is_batched, on_cpu
from maximin_jax.runtime.fusion import as_one_kernel
from maximin_jax.runtime.noise import Noise, Stream, as_key
from maximin_jax.runtime.precision import unpacked

MAX_STEPS = 2_000_000_000
# The plain step holds all the distances of a design at once.
MAX_PLAIN_POINTS = 5000
# The least deviation of a step on a discrete axis, as a share of the gap between levels.
_LEVEL_STEP = 0.4


class Chain(NamedTuple):
    """What `Kernel.run` returns. Under vmap each array has a leading axis for the chains.

    Attributes:
        points: The best design, (n, d) in the user's units. Each point passes the domain's tests in
            float64. They have the program's precision, unless float32 cannot hold the domain's
            points, as with an equality or a level such as 0.1: then they are float64.
        delta: The distance of their closest pair, as in a `Study`.
        state: The last state, in search coordinates.
        trace: At up to 100 `steps`, the current `delta` and the rate of `acceptance`.
        outside: How many steps found no feasible place.
    """

    points: Float[Array, "n d"]
    delta: Float[Array, ""]
    state: Any
    trace: Trace
    outside: Int[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Kernel:
    """Pure functions of one chain, to jit, vmap and scan. Made by `build_kernel`.

    States are in search coordinates, where the longest side of the scaled box is 1. They have m
    axes, which is d less the number of linear equalities.
    """

    region: Region
    decoder: Decoder
    schedules: Schedules
    pool: Float[np.ndarray, "pool m"]
    factor: Float[np.ndarray, "m m"]
    grain: Float[np.ndarray, " m"] | None
    gamma: Float[np.ndarray, ""]
    settings: Settings = field(metadata={"static": True})

    def run(self, key: PRNGKeyArray | int, steps: int) -> Chain:
        """Run a whole chain. `jax.jit(jax.vmap(...))` of this is the fast way to run many.

        Chain i of `anneal(key=key)` is the one that `jax.random.fold_in(key, i)` gives here.

        Args:
            key: Decides the start and every step.
            steps: The length of the chain. It is static: each value is compiled once.

        Returns:
            A `Chain`.

        Raises:
            ValueError: If `steps` is traced or is no count, or as in `init`.

        Example:
            >>> import jax
            >>> import maximin_jax as mx
            >>> kernel = mx.annealing.build_kernel(mx.Domain([(0, 1)] * 2), 10)
            >>> keys = jax.random.split(jax.random.key(0), 3)
            >>> jax.jit(jax.vmap(lambda key: kernel.run(key, 1000)))(keys).points.shape
            (3, 10, 2)
        """
        if isinstance(steps, jax.core.Tracer):
            raise ValueError(
                "steps must be a plain number, not a traced one; close over it, as in "
                "jax.jit(lambda key: kernel.run(key, 1000))."
            )
        steps = check_count("steps", steps, 0, MAX_STEPS)
        self._check_precision()
        kernel = replace(self, schedules=self.schedules.for_length(steps))
        return _run(kernel, _chain_words(key), steps, on_cpu())

    def init(self, key: PRNGKeyArray | int, points: Float[Array, "n m"] | None = None) -> Any:
        """Start a chain.

        Args:
            key: Draws n uniform points.
            points: The (n, m) points to start from instead, in search coordinates.

        Returns:
            A `State`, a `BatchedState` or a `PlainState`, by the form of the step.

        Raises:
            ValueError: For another shape, or a float64 kernel outside `jax.enable_x64`.
        """
        self._check_precision()
        n = self.settings.n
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
        points, gamma = jnp.asarray(points, self.pool.dtype), jnp.asarray(self.gamma)
        if self.settings.form == "plain":
            return plain.start(points, gamma)
        if self.settings.form == "batched":
            return batched_state.start(tuple(points.T), gamma)
        state = looped_state.start(points)
        if self.settings.algorithm == 3:
            return state
        return state._replace(mass=looped_state.total_mass(state.coordinates, gamma))

    def step(self, key: PRNGKeyArray, state: Any) -> tuple[Any, Info]:
        """Try to move one point, in O(n d) unless the step is the plain one.

        Args:
            key: A JAX key, which must be new at each step.
            state: What `init` or the last step gave.

        Returns:
            The next state, and an `Info`.
        """
        t = state.steps + 1
        state = state._replace(steps=t)
        if self.settings.form == "looped":
            return ALGORITHMS[self.settings.algorithm](state, self._iteration(key, t))
        return self._step_with(self._draw(key, t), state)

    def decode(self, points: Float[Array, "... m"]) -> Float[np.ndarray, "... d"]:
        """Take points to the user's units, on the host. They are not tested again in float64.

        Args:
            points: A state's `points` or `best_points`, with any leading axes.

        Returns:
            A NumPy array (..., d).
        """
        chart = unpacked(jax.device_get(self.decoder.chart))
        return chart.decode(np.asarray(points, float))

    def _draw(self, key: PRNGKeyArray, t: Int[Array, ""]) -> Draws:
        return draw(self.settings, Noise.from_key(key), self.schedules.beta(t), self._factor(t))

    def _step_with(self, draws: Draws, state: Any) -> tuple[Any, Info]:
        step = plain.step if self.settings.form == "plain" else batched_step.step
        return step(self.settings.algorithm, self.region, jnp.asarray(self.gamma), draws, state)

    def _iteration(self, key: PRNGKeyArray, t: Int[Array, ""]) -> Iteration:
        """What the looped form is given. It draws only as many numbers as it comes to need."""
        settings, noise = self.settings, Noise.from_key(key)
        # A chain that has a core to itself wastes every draw past the first success. Chains that
        # run side by side wait for the unluckiest, so they draw many at once.
        walk = Walk(
            region=self.region,
            noise=noise,
            t=t,
            factor=self._factor(t),
            on_box=settings.on_box,
            retries=settings.retries,
            width=1 if settings.in_turn else settings.retries,
        )
        return Iteration(
            noise=noise,
            chance=noise.uniform(Stream.ACCEPTANCE, 0, settings.dtype),
            beta=self.schedules.beta(t),
            walk=walk,
            gamma=jnp.asarray(self.gamma),
            pair_width=8 if settings.in_turn else 64,
        )

    def _factor(self, t: Int[Array, ""]) -> Float[Array, "m m"]:
        """A root of τΣ, widened on discrete axes, where a short step would never change a level."""
        factor = jnp.sqrt(self.schedules.tau(t)) * self.factor
        return factor if self.grain is None else factor + jnp.diag(self.grain)

    def _check_precision(self) -> None:
        if jax.dtypes.canonicalize_dtype(self.settings.dtype) != self.settings.dtype:
            raise ValueError("A float64 kernel must run inside `with jax.enable_x64(True):`.")


def begin(kernel: Kernel, words: UInt32[Array, " 2"]) -> Progress:
    """The start of the chain whose key has these words."""
    return advancing.begin(words, kernel.init(as_key(words)))


def resume(kernel: Kernel, saved: PlainState) -> Any:
    """The kernel's own kind of state, for a chain that goes on from `saved`."""
    if kernel.settings.form == "plain":
        return saved
    if kernel.settings.form == "batched":
        return batched_state.resume(saved, jnp.asarray(kernel.gamma))
    return looped_state.resume(saved)


def stride(kernel: Kernel) -> int:
    """The most steps that one call of `advance` takes."""
    is_looped = kernel.settings.form == "looped"
    return MAX_STEPS if is_looped else advancing.block_length(kernel.settings.n)


def advance(kernel: Kernel, span: Span, progress: Progress) -> Progress:
    """Take the steps of `span`, but at most `stride(kernel)` of them."""
    if kernel.settings.form == "looped":
        return advancing.advance_looped(kernel.step, span, progress)
    # A block rebuilds the bookkeeping first. So rounding cannot build up in it, and a chain that
    # is resumed from its designs alone goes on bit for bit.
    progress = progress._replace(state=resume(kernel, progress.state))
    return advancing.advance_block(kernel._draw, kernel._step_with, stride(kernel), span, progress)


@partial(jax.jit, static_argnames=("steps", "_is_on_cpu"))
def _run(kernel: Kernel, words: UInt32[Array, " 2"], steps: int, _is_on_cpu: bool) -> Chain:
    """The last argument keeps a trace for one kind of device from being used for the other."""
    marks = advancing.trace_marks(steps)
    program = as_one_kernel(advance, has_options=False) if kernel.settings.is_fused else advance

    def whole_chain(kernel: Kernel, words: Array) -> Chain:
        def one_stride(progress: Progress, start: Array) -> tuple[Progress, None]:
            span = Span(jnp.asarray(marks), start, jnp.int32(steps))
            return program(kernel, span, progress), None

        starts = jnp.arange(0, steps, stride(kernel), dtype=jnp.int32)
        progress, _ = jax.lax.scan(one_stride, begin(kernel, words), starts)
        points, delta = kernel.decoder.design(progress.state.best_points)
        trace = advancing.trace_of(progress, marks, steps, kernel.schedules.unit)
        return Chain(points, delta, progress.state, trace, progress.outside)

    # Side by side, each loop of a step would run for as long as its slowest chain needs.
    return (sequential_vmap(whole_chain) if kernel.settings.in_turn else whole_chain)(kernel, words)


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
    batched: bool | None = None,
    plain: bool = False,
) -> Kernel:
    """Bind one of the algorithms of Auffray, Barbillon and Marin to a domain and its schedules.

    Args:
        domain: The region, whose `scale` sets the distances.
        n: The number of points, from 2.
        algorithm: 1 (constrained steps, with the Hastings ratio), 2 (free steps, with the ratio) or
            3 (constrained steps, without it).
        steps: The planned length of a loop over `step`, for a quarter of which the "hold" variance
            stays at τ0. `run` uses its own.
        cooling: β_t is √t / T0 ("sqrt"), log(t) / T0 ("log"), log(t + e) / T0 ("theorem"), or a
            traceable function of t = 1, 2, ..., such as an optax schedule.
        variance: τ_t is τ0 / √t ("sqrt"), τ0 / √(t − steps / 4) once that is below τ0 ("hold"), τ0
            ("constant"), or a function of t.
        t0, tau0, tau_min: T0, τ0 and the floor of τ; chosen from the domain by default.
        gamma: The γ of the selection weights 1 / (distance + γ).
        retries: The size of the buffer of draws for a constrained step.
        dtype: "float32" or "float64".
        batched: Let every step do the same work, with no loop or branch, as a GPU wants. The laws
            are the same, but not the draws. None is True on an accelerator.
        plain: Take the paper's step as it stands, in O(n² d), for at most 5,000 points. `batched`
            then has no effect.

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
    check_choice("plain", plain, (False, True))
    if plain:
        check_count("With plain=True, n", n, 2, MAX_PLAIN_POINTS)
    form = "plain" if plain else "batched" if is_batched(batched) else "looped"
    if retries is None:
        retries = 8 if algorithm == 1 else 16 if space.host else 64
        if form != "looped":
            # Every draw is paid for, and each dimension adds a wall that can halve the good ones.
            retries = min(retries, 2 ** (space.dimension + 1))
    retries = check_count("retries", retries, 2, 4096)
    schedules = build_schedules(
        *(space, n, check_count("steps", steps, 0, MAX_STEPS), np.dtype(dtype)),
        cooling=cooling,
        variance=variance,
        t0=t0,
        tau0=tau0,
        tau_min=tau_min,
    )
    # Chains with a host indicator run side by side even on a CPU, so that they share its calls.
    in_turn = form == "looped" and on_cpu() and space.host is None
    settings = Settings(
        n=n,
        algorithm=int(algorithm),
        dtype=np.dtype(dtype),
        form=form,
        on_box=space.is_box,
        retries=retries,
        in_turn=in_turn,
        is_fused=in_turn and all(test.is_small for test in space.feasible.indicators),
    )
    # A whisper on the diagonal lets a nearly flat domain factorise.
    covariance = space.covariance + np.diag(1e-12 * np.diag(space.covariance) + 1e-30)
    return Kernel(
        region=space.region(dtype),
        decoder=build_decoder(space),
        schedules=schedules,
        pool=space.distinct_sample(max(4096, 4 * n), n, np.random.default_rng(0)).astype(dtype),
        factor=np.linalg.cholesky(covariance).astype(dtype),
        grain=(_LEVEL_STEP * space.grain).astype(dtype) if space.grain.any() else None,
        gamma=np.array(check_positive("gamma", gamma), dtype),
        settings=settings,
    )


def _chain_words(key: Any) -> UInt32[Array, " 2"]:
    """The two words of a key. An rbg key has four, of which the outer two differ between keys."""
    if not isinstance(key, jax.Array):
        return jnp.asarray(key_words(key))
    if key.ndim == 0 and jnp.issubdtype(key.dtype, jnp.integer):
        key = jax.random.key(key)
    words = jax.random.key_data(key)
    if words.ndim != 1:
        raise ValueError("key must be one key; for several chains, use jax.vmap.")
    return jnp.stack([words[0], words[-1]])


def _typed_key(key: Any) -> PRNGKeyArray:
    """Outside 64-bit mode, `jax.random.key` would drop the high half of a large seed."""
    if not isinstance(key, Integral):
        return key
    return jax.random.key(int(key)) if key < 0 else as_key(jnp.asarray(key_words(int(key))))

"""`anneal`: many chains of the kernel, in bounded chunks."""

import time
from contextlib import nullcontext
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt32

from maximin_jax.annealing.kernel import MAX_STEPS, Kernel, build_kernel
from maximin_jax.annealing.schedules import Schedule, schedule_values
from maximin_jax.annealing.state import State
from maximin_jax.arguments import Key, check_count, key_words
from maximin_jax.domains.domain import Domain, check_domain
from maximin_jax.domains.identity import identify
from maximin_jax.domains.solids import for_annealing
from maximin_jax.geometry.repair import nearest_feasible
from maximin_jax.io.atomic import PathLike
from maximin_jax.results import Study, Trace
from maximin_jax.runtime.chains import largest_on_any_host, map_chains
from maximin_jax.runtime.checkpoints import Checkpoint
from maximin_jax.runtime.noise import as_key, step_key
from maximin_jax.runtime.progress import progress_bar
from maximin_jax.runtime.stopping import Stopper, keep_partial_result

_TRACE_LENGTH = 100
_CHUNK_SECONDS = 0.4
_MOST_COORDINATES = 200_000_000


class Chain(NamedTuple):
    key: UInt32[Any, " 2"]
    state: State
    accepted: Int[Any, ""]
    outside: Int[Any, ""]


def anneal(
    domain: Domain,
    n: int,
    *,
    algorithm: int = 3,
    steps: int = 1_000_000,
    chains: int = 1,
    key: Key = 0,
    cooling: Schedule = "sqrt",
    variance: Schedule = "sqrt",
    t0: float | None = None,
    tau0: float | None = None,
    tau_min: float | None = None,
    gamma: float = 1e-6,
    retries: int | None = None,
    dtype: Any = "float32",
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Run independent chains of one of the paper's algorithms, and keep each one's best design.

    Chain i depends on `key` and i alone. With `checkpoint`, the same call resumes a stopped run.
    `progress` shows or hides the bar; by default it appears in terminals and notebooks. The other
    arguments are those of `annealing.build_kernel`.

    >>> study = anneal(Domain([(0, 1)] * 2), 10, steps=1000, chains=3)
    >>> study.points.shape
    (3, 10, 2)
    """
    steps, chains = (
        check_count("steps", steps, 0, MAX_STEPS),
        check_count("chains", chains, 1, 10**6),
    )
    options: dict[str, Any] = {
        **{"algorithm": algorithm, "steps": steps, "cooling": cooling, "variance": variance},
        **{"t0": t0, "tau0": tau0, "tau_min": tau_min, "gamma": gamma, "retries": retries},
    }
    check_domain(domain)
    words, domain = key_words(key), for_annealing(domain)
    kernel = build_kernel(domain, n, dtype=dtype, **options)
    if chains * n * len(domain.names) > _MOST_COORDINATES:
        raise ValueError(f"chains × n × d must be at most {_MOST_COORDINATES:,}; run fewer chains.")
    problem = {name: _as_json(value, steps) for name, value in options.items()}
    problem.update(n=int(n), chains=chains, key=words.tolist(), dtype=kernel.pool.dtype.name)
    saved = Checkpoint(checkpoint, lambda: identify(domain, {"call": "anneal", **problem}))

    with Stopper() as stopper, progress_bar(steps, "annealing", progress) as bar:
        run = _Run(domain, kernel, steps, words, chains, saved.load())
        with keep_partial_result(lambda: run.study("error")):
            try:
                while run.done < steps and not stopper.should_stop():
                    run.advance()
                    saved.save(run.arrays())
                    bar.set_postfix_str(f"mean δ {run.best_deltas().mean():.4g}", refresh=False)
                    bar.update(run.done - bar.n)
            finally:
                saved.save(run.arrays(), now=True)
            study = run.study(stopper.reason if run.done < steps else None)
    return stopper.report(study)


class _Run:
    """The chains between two chunks, and their trace so far."""

    def __init__(
        self,
        domain: Domain,
        kernel: Kernel,
        steps: int,
        key: np.ndarray,
        count: int,
        saved: dict[str, np.ndarray] | None,
    ) -> None:
        self.domain, self.kernel, self.chunk = domain, kernel, 16
        self.marks = np.unique(np.linspace(0, steps, _TRACE_LENGTH + 1).astype(np.int64))
        if saved is None:
            self.chains = self._map(_start, (kernel, key), np.arange(count, dtype=np.uint32))
            self.deltas, self.accepted = np.zeros((2, count, len(self.marks)))
        else:
            state = State(*(saved[name] for name in State._fields))
            self.chains = Chain(saved["key"], state, saved["accepted"], saved["outside"])
            self.deltas, self.accepted = saved["trace_delta"], saved["trace_accepted"]

    @property
    def done(self) -> int:
        return int(self.chains.state.steps[0])

    def advance(self) -> None:
        """Run one chunk. Its length follows the clock, and has no effect on the result."""
        mark = np.searchsorted(self.marks, self.done, side="right")
        length, began = min(self.chunk, self.marks[mark] - self.done), time.monotonic()
        self.chains = self._map(advance, (self.kernel, np.int32(length)), self.chains)
        self.deltas[:, mark], self.accepted[:, mark] = self.chains.state.delta, self.chains.accepted
        seconds = largest_on_any_host(time.monotonic() - began + 1e-6)
        self.chunk = int(np.clip(length * _CHUNK_SECONDS / seconds, 1, 4 * self.chunk))

    def best_deltas(self) -> np.ndarray:
        return self.chains.state.best_delta * self.domain.space.unit

    def arrays(self) -> dict[str, Any]:
        key, state, accepted, outside = self.chains
        trace = {"trace_delta": self.deltas, "trace_accepted": self.accepted}
        return {"key": key, **state._asdict(), "accepted": accepted, "outside": outside, **trace}

    def study(self, stopped_by: str | None) -> Study:
        space, reached = self.domain.space, np.searchsorted(self.marks, self.done, side="right")
        best = np.asarray(self.chains.state.best_points, float)
        # The host has passed these points in float64 already, and may be unable to answer again.
        with space.host.trusted() if space.host and stopped_by == "error" else nullcontext():
            best = nearest_feasible(space, best)
        trace = Trace(
            steps=self.marks[1:reached],
            delta=self.deltas[:, 1:reached] * space.unit,
            acceptance=np.diff(self.accepted[:, :reached]) / np.diff(self.marks[:reached]),
        )
        return Study(
            domain=self.domain,
            points=space.to_user(best),
            algorithm=self.kernel.settings.algorithm,
            steps=self.done,
            t0=float(self.kernel.schedules.t0),
            tau0=float(self.kernel.schedules.tau0),
            trace=trace,
            outside=np.asarray(self.chains.outside),
            stopped_by=stopped_by,
        )

    def _map(self, function: Any, shared: Any, chains: Any) -> Chain:
        space, pool = self.domain.space, self.kernel.pool
        with space.host_errors():
            return map_chains(
                *(function, shared, chains),
                float64=space.needs_float64 or pool.dtype == np.float64,
                scalar_loop=all(test.is_small for test in space.feasible.indicators),
                calls_host=space.host is not None,
                chain_bytes=8 * self.kernel.settings.n * pool[0].nbytes,
            )


def _start(shared: tuple[Kernel, Array], number: Array) -> Chain:
    kernel, words = shared
    key = jax.random.fold_in(as_key(words), number)
    state = kernel.init(key)
    return Chain(jax.random.key_data(key), state, jnp.int32(0), jnp.int32(0))


def advance(shared: tuple[Kernel, Array], chain: Chain) -> Chain:
    """One chain, some steps further."""
    kernel, length = shared

    def step(_: Array, chain: Chain) -> Chain:
        state, info = kernel.step(step_key(chain.key, chain.state.steps), chain.state)
        return Chain(chain.key, state, chain.accepted + info.accepted, chain.outside + info.outside)

    return jax.lax.fori_loop(jnp.int32(0), length, step, chain)


def _as_json(option: Any, steps: int) -> Any:
    if callable(option):
        return [f"{value:.5g}" for value in schedule_values(option, steps)]
    return option.item() if isinstance(option, np.generic) else option

"""`anneal`: the arguments of a study, its checkpoint, and stopping it."""

from typing import Any

import numpy as np

from maximin_jax.annealing import stored
from maximin_jax.annealing.kernel import MAX_STEPS, build_kernel
from maximin_jax.annealing.runner import Runner
from maximin_jax.annealing.schedules import Schedule, schedule_values
from maximin_jax.arguments import MAX_POINTS, Key, check_count, key_words
from maximin_jax.domains.domain import Domain, check_domain
from maximin_jax.domains.identity import identify
from maximin_jax.domains.solids import for_annealing
from maximin_jax.io.atomic import PathLike
from maximin_jax.results import Study
from maximin_jax.runtime.checkpoints import Checkpoint
from maximin_jax.runtime.devices import on_device
from maximin_jax.runtime.progress import progress_bar
from maximin_jax.runtime.stopping import Stopper, keep_partial_result

_MOST_COORDINATES = 200_000_000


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
    batched: bool | None = None,
    plain: bool = False,
    device: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Study:
    """Run independent chains of one of the paper's algorithms, and keep each one's best design.

    This is `annealing.Kernel.run` for many chains, with a progress bar, Ctrl-C and checkpoints.

    Args:
        domain, n, algorithm: As in `annealing.build_kernel`.
        steps: The length of each chain. Memory does not grow with it.
        chains: How many. They share the cores or the devices.
        key: An int or a JAX key. Chain i depends on it and on i alone.
        cooling, variance, t0, tau0, tau_min: The schedules, as in `annealing.build_kernel`.
        gamma, retries, dtype, batched, plain: As there too.
        device: The one JAX device to run on, such as `jax.devices("cpu")[0]`. By default the chains
            share all the devices of JAX's default kind.
        checkpoint: A file that holds the chains, so that the same call can resume them, on any
            device and with any form of the step.
        progress: Show a bar. None shows it in a terminal or a notebook.

    Returns:
        A `Study`. After Ctrl-C or SIGTERM it has the best designs so far.

    Raises:
        ValueError: For a wrong argument, a checkpoint of another problem, or a domain with
            categories, periods or no solid part.

    Example:
        >>> import maximin_jax as mx
        >>> mx.anneal(mx.Domain([(0, 1)] * 2), 10, steps=1000, chains=3).points.shape
        (3, 10, 2)
    """
    steps = check_count("steps", steps, 0, MAX_STEPS)
    chains = check_count("chains", chains, 1, 10**6)
    n = check_count("n", n, 2, MAX_POINTS)
    check_domain(domain)
    if chains * n * len(domain.names) > _MOST_COORDINATES:
        raise ValueError(f"chains × n × d must be at most {_MOST_COORDINATES:,}; run fewer chains.")
    words, domain = key_words(key), for_annealing(domain)
    # What defines the chains, as against how they are computed. A checkpoint must agree in these.
    options: dict[str, Any] = {
        "algorithm": algorithm,
        "steps": steps,
        "cooling": cooling,
        "variance": variance,
        "t0": t0,
        "tau0": tau0,
        "tau_min": tau_min,
        "gamma": gamma,
        "retries": retries,
    }
    with on_device(device):
        kernel = build_kernel(domain, n, **options, dtype=dtype, batched=batched, plain=plain)
        problem = {name: _as_json(value, steps) for name, value in options.items()}
        problem.update(n=n, chains=chains, key=words.tolist(), dtype=kernel.settings.dtype.name)
        saved = Checkpoint(checkpoint, lambda: identify(domain, {"call": "anneal", **problem}))
        arrays = saved.load()
        resumed = None if arrays is None else stored.from_arrays(arrays)
        with Stopper() as stopper, progress_bar(steps, "annealing", progress) as bar:
            runner = Runner(domain, kernel, steps, words, chains, resumed)
            with keep_partial_result(lambda: runner.study("error")):
                _run_chunks(runner, steps, stopper, saved, bar)
                study = runner.study(stopper.reason if runner.done < steps else None)
    return stopper.report(study)


def _run_chunks(runner: Runner, steps: int, stopper: Stopper, saved: Checkpoint, bar: Any) -> None:
    def arrays() -> stored.Arrays:
        return stored.as_arrays(runner.fetch())

    try:
        while runner.done < steps and not stopper.should_stop():
            best_deltas = runner.advance()
            saved.save(arrays)
            bar.set_postfix_str(f"mean δ {best_deltas.mean():.4g}", refresh=False)
            bar.update(runner.done - bar.n)
    finally:
        if runner.is_whole:
            saved.save(arrays, now=True)


def _as_json(option: Any, steps: int) -> Any:
    if callable(option):
        return [f"{value:.5g}" for value in schedule_values(option, steps)]
    return option.item() if isinstance(option, np.generic) else option

"""A GPU's speed beside the C baseline, and its results beside the CPU's.

`make benchmark-gpu` runs this. It needs only JAX's usual stack, and a C compiler for the baseline.
Each figure is printed, and added to experiments/results/gpu.csv, as soon as it is known.
"""

import csv
import shutil
import time
from contextlib import nullcontext
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist

import maximin_jax as mx
from experiments import common
from experiments.benchmarks import c_baseline
from maximin_jax.runtime.devices import cpu_cores

STUDY_CASE = "triangle/100"
# No measurement begins after this many seconds, so that the last one ends within five minutes.
LATEST_START = 230


class Sizes(NamedTuple):
    """The sizes of the study, and the steps and the (case, chains) of each measured rate."""

    replicates: int
    study_steps: int
    rate_steps: int
    rates: list[tuple[str, int]]


RATES = [(case, chains) for chains in (256, 16_384, 1, 2048) for case in (STUDY_CASE, "8-D/400")]
FULL = Sizes(replicates=100, study_steps=100_000, rate_steps=5000, rates=RATES)
QUICK = Sizes(replicates=8, study_steps=250, rate_steps=250, rates=[(STUDY_CASE, 8)])


def timed(function, *arguments):
    """The result on the host, and the seconds of one call and of its compilation."""
    began = time.perf_counter()
    program = jax.jit(function).lower(*arguments).compile()
    compiling = time.perf_counter() - began
    result, _, seconds = called_twice(lambda: jax.block_until_ready(program(*arguments)))
    return jax.device_get(result), seconds, compiling


def called_twice(call):
    """The result, and the seconds of each call. The first also compiles or loads its kernels."""
    began = time.perf_counter()
    call()
    between = time.perf_counter()
    result = call()
    return result, between - began, time.perf_counter() - between


def annealed_on_cpu(domain, n, steps, chains):
    """The study that `mx.anneal` makes on all the CPU's cores, and its seconds once compiled."""
    options = {"steps": steps, "chains": chains, "device": jax.devices("cpu")[0], "progress": False}
    study, _, seconds = called_twice(lambda: mx.anneal(domain, n, **options))
    return study, seconds


def timed_chains(domain, n, steps, chains):
    kernel = mx.annealing.build_kernel(domain, n, batched=True)
    keys = jax.random.split(jax.random.key(0), chains)
    return timed(jax.vmap(lambda key: kernel.run(key, steps)[:2]), keys)


def simulate_and_fit(points):
    results = jnp.sin(9 * points[:, 0]) * jnp.cos(7 * points[:, 1])
    return mx.gp.fit(points, results)


def study(sizes, baseline):
    """The figures of a study of designs and fits. A check comes with whether it passed."""
    make, n = common.CASES[STUDY_CASE]
    domain, steps, count = make(), sizes.study_steps, sizes.replicates
    label, cpu = f"{count} replicates of {STUDY_CASE}", jax.devices("cpu")[0]

    (designs, deltas), seconds, compiling = timed_chains(domain, n, steps, count)
    yield label, f"seconds for {steps:,} steps", seconds
    yield label, "seconds to compile them", compiling
    if baseline:
        seconds, _ = c_baseline.run(baseline, STUDY_CASE, n, 2, steps, count)
        yield label, f"seconds in C on {cpu_cores()} cores", seconds
    on_cpu, seconds = annealed_on_cpu(domain, n, steps, count)
    yield label, f"seconds of mx.anneal on {cpu_cores()} cores", seconds

    exact = designs.astype(float)
    outside = np.sum(exact[..., 0] <= exact[..., 1])
    yield label, "points outside in float64", outside, outside == 0
    error = np.abs(deltas - [pdist(each).min() for each in exact]).max()
    yield label, "largest error of δ", error, error < 1e-6
    yield label, "mean δ over the CPU's", deltas.mean() / on_cpu.delta.mean()
    distance = abs(stats.ttest_ind(deltas, on_cpu.delta).statistic)
    yield label, "standard errors between the two", distance, distance < 4

    fits, seconds, compiling = timed(jax.vmap(simulate_and_fit), designs)
    yield label, "seconds for the kriging fits", seconds
    yield label, "seconds to compile those", compiling
    sites = domain.sample(200)
    with jax.default_device(cpu):
        first = jax.tree.map(lambda leaf: leaf[0], fits)
        both = first, jax.jit(simulate_and_fit)(designs[0])
        gap = np.abs(np.subtract(*(mx.gp.predict(fit, sites)[0] for fit in both))).max()
    yield label, "largest gap from the CPU's predictions", gap, gap < 0.01


def rates(sizes, baseline, deadline):
    """Steps a second over all the chains, with their start and their decoding."""
    steps, measured_on_cpu = sizes.rate_steps, set()
    for case, chains in sizes.rates:
        if time.monotonic() > deadline:
            print(f"No time is left for {chains:,} chains of {case}.", flush=True)
            continue
        make, n = common.CASES[case]
        if case not in measured_on_cpu:
            measured_on_cpu.add(case)
            yield from cpu_rates(case, 200 * steps, baseline)
        _, seconds, compiling = timed_chains(make(), n, steps, chains)
        yield case, f"steps/s of {chains:,} chains", chains * steps / seconds
        yield case, f"seconds to compile {chains:,} chains", compiling


def cpu_rates(case, steps, baseline):
    """The same for one long chain on each core."""
    make, n = common.CASES[case]
    domain, cores = make(), cpu_cores()
    if baseline:
        seconds, _ = c_baseline.run(baseline, case, n, len(domain.names), steps, cores)
        yield case, f"steps/s in C on {cores} cores", cores * steps / seconds
    _, seconds = annealed_on_cpu(domain, n, steps, cores)
    yield case, f"steps/s of mx.anneal on {cores} cores", cores * steps / seconds


def store(case, figure, value):
    with open(common.RESULTS / "gpu.csv", "a", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        if file.tell() == 0:
            table.writerow(["device", "jax", "case", "figure", "value"])
        table.writerow(
            [jax.devices()[0].device_kind, jax.__version__, case, figure, f"{value:.5g}"]
        )


def main(arguments=None):
    deadline = time.monotonic() + LATEST_START
    quick = common.parser(__doc__).parse_args(arguments).quick
    if jax.default_backend() == "cpu" and not quick:
        raise SystemExit("JAX finds no GPU. `make benchmark-gpu` then prints the compiled counts.")
    print(common.machine(), flush=True)
    has_compiler = shutil.which("cc") is not None
    if not has_compiler:
        print("There is no C compiler, so the baseline is left out.")

    sizes, failures = QUICK if quick else FULL, []
    with c_baseline.built() if has_compiler else nullcontext() as baseline:
        for figures in (study(sizes, baseline), rates(sizes, baseline, deadline)):
            for case, figure, value, *verdict in figures:
                remark = "".join("passed" if passed else "FAILED" for passed in verdict)
                print(f"{case:<32}{figure:<42}{value:>10.4g}  {remark}", flush=True)
                if not all(verdict):
                    failures.append(figure)
                if not quick:
                    store(case, figure, value)
    if failures:
        raise SystemExit(f"These checks failed: {'; '.join(failures)}.")


if __name__ == "__main__":
    main()

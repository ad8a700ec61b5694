"""The time of one step of Algorithm 3 beside hand-written C, and of a user's own vmapped loop.

Each figure is a median of turns that alternate within one run.
"""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import maximin_jax as mx
from experiments import common

CASES = ("triangle/100", "5-D/250", "8-D/400")


def run_c(program, case, n, dimension, steps, chains):
    """Wall seconds and mean δ, with one process a core."""
    shape, cores = "triangle" if "triangle" in case else "cube", min(os.cpu_count(), chains)
    began = time.perf_counter()
    commands = [
        [program, shape, *map(str, (n, dimension, steps, len(range(core, chains, cores))))]
        for core in range(cores)
    ]
    jobs = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
    deltas = [json.loads(job.communicate()[0])["mean_delta"] for job in jobs]
    return time.perf_counter() - began, sum(deltas) / cores


def timed(call):
    """Wall seconds, CPU seconds, and the mean of the result."""
    began = time.perf_counter(), time.process_time()
    mean = np.mean(np.asarray(call()))
    return time.perf_counter() - began[0], time.process_time() - began[1], mean


def own_loop(domain, n, steps, chains):
    """The loop of the manual, compiled. It maps a seed to each chain's best δ."""
    kernel = mx.annealing.build_kernel(domain, n, steps=steps, batched=True)

    def chain(key):
        keys = jax.random.split(key, steps + 1)
        start = kernel.init(keys[0])
        end, _ = jax.lax.scan(
            lambda state, key: (kernel.step(key, state)[0], None), start, keys[1:]
        )
        return end.best_delta * kernel.schedules.unit

    def study(seed):
        return jax.vmap(chain)(jax.random.split(jax.random.key(seed), chains))

    return jax.jit(study).lower(0).compile()


def measure(program, case, steps, chains, turns):
    make, n = common.CASES[case]
    domain = make()

    def anneal(steps, key):
        return mx.anneal(domain, n, steps=steps, chains=chains, key=key, progress=False).delta

    compiling, loop = timed(lambda: anneal(1, 0))[0], own_loop(domain, n, steps, chains)
    for key in range(turns):
        wall, cpu, delta = timed(lambda key=key: anneal(steps, key))
        c_wall, c_delta = run_c(program, case, n, len(domain.names), steps, chains)
        own_wall, own_cpu, own_delta = timed(lambda key=key: loop(key))
        yield {
            **{"ratio": wall / c_wall, "vmap CPU ratio": own_cpu / cpu},
            **{"vmap wall over CPU": own_wall / cpu, "vmap delta ratio": own_delta / delta},
            **{"wall ns": 1e9 * wall / steps / chains, "compile s": compiling},
            **{"delta": delta, "C delta": c_delta},
        }


def main(arguments=None):
    parser = common.parser(__doc__, CASES)
    parser.add_argument("--steps", type=int, default=100_000)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args(arguments)
    sizes = (100, 2, 1) if options.quick else (options.steps, 100, options.turns)
    print(common.machine())
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        program, source = f"{folder}/anneal", Path(__file__).with_name("anneal.c")
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, source, "-o", program, "-lm"], check=True)
        for case in options.only[:1] if options.quick else options.only:
            medians = pd.DataFrame(measure(program, case, *sizes)).median()
            where = {"jax": jax.__version__, "device": jax.devices()[0].device_kind, "case": case}
            rows.append(where | medians.to_dict())
    table = common.record(rows, ["jax", "device", "case"], "annealing_speed", options.quick, 3)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()

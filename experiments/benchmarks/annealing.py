"""The time of `mx.anneal` beside hand-written C, and beside a user's own `jit(vmap(kernel.run))`.

Each figure is a median of turns that alternate within one run.
"""

import time

import jax
import numpy as np
import pandas as pd

import maximin_jax as mx
from experiments import common
from experiments.benchmarks import c_baseline

CASES = ("triangle/100", "5-D/250", "8-D/400")


def timed(call):
    """Wall seconds, CPU seconds, and the mean of the result."""
    began = time.perf_counter(), time.process_time()
    mean = np.mean(np.asarray(call()))
    return time.perf_counter() - began[0], time.process_time() - began[1], mean


def own_loop(domain, n, steps, chains):
    """The call that the manual advises, compiled. It maps a seed to each chain's best δ."""
    kernel = mx.annealing.build_kernel(domain, n)

    def study(seed):
        keys = jax.random.split(jax.random.key(seed), chains)
        return jax.vmap(lambda key: kernel.run(key, steps))(keys).delta

    return jax.jit(study).lower(0).compile()


def measure(program, case, steps, chains, turns):
    make, n = common.CASES[case]
    domain = make()

    def anneal(steps, key):
        return mx.anneal(domain, n, steps=steps, chains=chains, key=key, progress=False).delta

    compiling, loop = timed(lambda: anneal(1, 0))[0], own_loop(domain, n, steps, chains)
    for key in range(turns):
        wall, cpu, delta = timed(lambda key=key: anneal(steps, key))
        c_wall, c_delta = c_baseline.run(program, case, n, len(domain.names), steps, chains)
        own_wall, own_cpu, own_delta = timed(lambda key=key: loop(key))
        yield {
            **{"ratio": wall / c_wall, "vmap CPU ratio": own_cpu / cpu},
            **{"vmap wall ratio": own_wall / wall, "vmap delta ratio": own_delta / delta},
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
    with c_baseline.built() as program:
        for case in options.only[:1] if options.quick else options.only:
            medians = pd.DataFrame(measure(program, case, *sizes)).median()
            where = {"jax": jax.__version__, "device": jax.devices()[0].device_kind, "case": case}
            rows.append(where | medians.to_dict())
    table = common.record(rows, ["jax", "device", "case"], "annealing_speed", options.quick, 3)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()

"""The time of one step of Algorithm 3 beside hand-written C, both on all cores, in one run."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

import jax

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


def run_jax(domain, n, steps, chains):
    began = time.perf_counter()
    delta = mx.anneal(domain, n, steps=steps, chains=chains, progress=False).delta.mean()
    return time.perf_counter() - began, delta


def main(arguments=None):
    parser = common.parser(__doc__, CASES)
    parser.add_argument("--steps", type=int, default=200_000)
    options = parser.parse_args(arguments)
    steps, chains = (100, 2) if options.quick else (options.steps, 100)
    print(common.machine())
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        program, source = f"{folder}/anneal", Path(__file__).with_name("anneal.c")
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, source, "-o", program, "-lm"], check=True)
        for case in options.only[:1] if options.quick else options.only:
            make, n = common.CASES[case]
            domain = make()
            compiling, _ = run_jax(domain, n, 1, chains)
            ours, delta = run_jax(domain, n, steps, chains)
            theirs, c_delta = run_c(program, case, n, len(domain.names), steps, chains)
            each = 1e9 / steps / chains
            rows.append(
                {
                    **{"jax": jax.__version__, "case": case, "ratio": ours / theirs},
                    **{"wall ns": ours * each, "C wall ns": theirs * each, "compile s": compiling},
                    **{"delta": delta, "C delta": c_delta, "device": jax.devices()[0].device_kind},
                }
            )
    table = common.record(rows, ["jax", "device", "case"], "annealing_speed", options.quick, 3)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()

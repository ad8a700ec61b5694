"""Building and timing `anneal.c`, the hand-written Algorithm 3 that speeds are compared with."""

import json
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from maximin_jax.runtime.devices import cpu_cores


@contextmanager
def built():
    """The path of the compiled program."""
    with tempfile.TemporaryDirectory() as folder:
        program, source = f"{folder}/anneal", Path(__file__).with_name("anneal.c")
        flags = ["-O3", "-march=native", "-ffast-math"]
        subprocess.run(["cc", *flags, source, "-o", program, "-lm"], check=True)
        yield program


def run(program, case, n, dimension, steps, chains):
    """Wall seconds and mean δ, with one process a core."""
    shape, cores = "triangle" if "triangle" in case else "cube", min(cpu_cores(), chains)
    began = time.perf_counter()
    commands = [
        [program, shape, *map(str, (n, dimension, steps, len(range(core, chains, cores))))]
        for core in range(cores)
    ]
    jobs = [subprocess.Popen(command, stdout=subprocess.PIPE) for command in commands]
    deltas = [json.loads(job.communicate()[0])["mean_delta"] for job in jobs]
    return time.perf_counter() - began, sum(deltas) / cores

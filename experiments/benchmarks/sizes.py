"""δ, wall time and peak memory of standard calls, each in a new process, compilation included."""

import subprocess
import sys
import time

from experiments import common

SET_UP = """
import resource, maximin_jax as mx
triangle, cube = mx.Domain([(0, 1)] * 2, ["x1 > x2"]), lambda d: mx.Domain([(0, 1)] * d)
curved = lambda: mx.Domain([(0.5, 2)] * 8, [f"x{i} * x{i + 4} < 1.45" for i in range(1, 5)])
"""
# Name: (call, number of keys).
CALLS = {
    "triangle/100": ("mx.design(triangle, 100, key=key)", 5),
    "square/100": ("mx.design(cube(2), 100, key=key)", 5),
    "5-D/250": ("mx.design(cube(5), 250, key=key)", 5),
    "8-D/400": ("mx.design(cube(8), 400, key=key)", 3),
    "curved 8-D/1300": ("mx.design(curved(), 1300, key=key)", 3),
    "curved 8-D/1300, Algorithm 3": ("mx.anneal(curved(), 1300, chains=2).best", 1),
    "triangle/2000": ("mx.design(triangle, 2000)", 1),
    "triangle/20000": ("mx.design(triangle, 20_000)", 1),
    "triangle/100, 100 chains": ("mx.anneal(triangle, 100, chains=100).best", 1),
    "8-D/400, 1000 chains": ("mx.anneal(cube(8), 400, chains=1000, steps=10_000).best", 1),
}


def measure(case, call, key):
    report = f"print({call}.delta, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    command, began = [sys.executable, "-c", f"{SET_UP}key = {key}\n{report}"], time.perf_counter()
    delta, peak = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()
    seconds = round(time.perf_counter() - began, 1)
    megabytes = int(peak) // (2**20 if sys.platform == "darwin" else 2**10)
    return {"case": case, "key": key, "delta": float(delta), "seconds": seconds, "MB": megabytes}


def main(arguments=None):
    options = common.parser(__doc__, CALLS).parse_args(arguments)
    calls = {case: CALLS[case] for case in options.only}
    if options.quick:
        calls = {"square/4": ("mx.design(cube(2), 4, effort='quick')", 1)}
    print(common.machine())
    rows = [measure(case, call, key) for case, (call, keys) in calls.items() for key in range(keys)]
    table = common.record(rows, ["case", "key"], "sizes", options.quick, 10)
    print(table.drop(columns="key").groupby("case").median().to_string())


if __name__ == "__main__":
    main()

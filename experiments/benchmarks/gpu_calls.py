"""The package's high-level calls on a GPU, beside the same calls on that machine's CPU.

Unlike `gpu.py` it needs the whole package. It adds its figures to experiments/results/gpu.csv.
"""

from functools import partial

import jax
import numpy as np

import maximin_jax as mx
from experiments import common
from experiments.benchmarks.gpu import called_twice, store
from maximin_jax.runtime.devices import cpu_cores

INPUTS = 8
TEST_POINTS = 2000


def simulator(points):
    """Waves in two inputs and a kink in each of the others, so that no fit is exact."""
    waves = np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1])
    return waves + np.abs(points[:, 2:] - 0.4).sum(axis=1) ** 1.5


def delta_of_design(case, effort="default"):
    make, n = common.CASES[case]
    return mx.design(make(), n, effort=effort, progress=False).delta


def error_of_fit(estimator, runs):
    rng = np.random.default_rng(0)
    points, sites = rng.random((runs, INPUTS)), rng.random((TEST_POINTS, INPUTS))
    predictions = estimator(progress=False).fit(points, simulator(points)).predict(sites)
    return np.sqrt(np.mean((predictions - simulator(sites)) ** 2))


# Each case has a call, and the name of the figure that it returns.
CALLS = {
    "design of triangle/100": (partial(delta_of_design, "triangle/100"), "δ"),
    "design of 5-D/250": (partial(delta_of_design, "5-D/250"), "δ"),
    "kriging of 100 runs": (partial(error_of_fit, mx.Kriging, 100), "RMSE"),
    "kriging of 1,300 runs": (partial(error_of_fit, mx.Kriging, 1300), "RMSE"),
    "kriging of 4,000 runs": (partial(error_of_fit, mx.Kriging, 4000), "RMSE"),
    "surrogate of 1,000 runs": (partial(error_of_fit, mx.Surrogate, 1000), "RMSE"),
}
QUICK = {"design of triangle/100": (partial(delta_of_design, "triangle/100", "quick"), "δ")}


def main(arguments=None):
    options = common.parser(__doc__, CALLS).parse_args(arguments)
    devices = {f"{cpu_cores()} cores": jax.devices("cpu")[0]}
    if jax.default_backend() != "cpu":
        devices["the GPU"] = jax.devices()[0]
    elif not options.quick:
        raise SystemExit("JAX finds no GPU.")
    print(common.machine(), flush=True)
    calls = QUICK if options.quick else {case: CALLS[case] for case in options.only}
    for case, (call, name) in calls.items():
        for place, device in devices.items():
            with jax.default_device(device):
                result, first, second = called_twice(call)
            figures = {name: result, "seconds of a first call": first, "seconds": second}
            for figure, value in figures.items():
                print(f"{case:<32}{f'{figure} on {place}':<42}{value:>10.5g}", flush=True)
                if not options.quick:
                    store(case, f"{figure} on {place}", value)


if __name__ == "__main__":
    main()

"""A surrogate's statistics and indices against closed forms, and the cost of a rare event."""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import maximin_jax as mx
from experiments import common


def ishigami():
    a, b, ac = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    truth = {"mean": 3.5, "std": np.sqrt(whole := a + b + ac), "q50": 3.5}
    shares = {
        "first_order": np.array([a, b, 0]) / whole,
        "total": np.array([a + ac, b, ac]) / whole,
    }

    def function(x):
        return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2

    return [stats.uniform(-np.pi, 2 * np.pi)] * 3, function, truth, shares


def sum_of_normals():
    stds = np.array([1, 2, 3])
    shares = dict.fromkeys(("first_order", "total"), stds**2 / 14)
    return (
        [stats.norm(1, std) for std in stds],
        lambda x: x.sum(axis=1),
        _of(stats.norm(3, 14**0.5)),
        shares,
    )


def product_of_lognormals():
    sigmas = np.array([0.2, 0.3, 0.4])
    each, whole = np.exp(sigmas**2), np.exp(np.sum(sigmas**2))
    shares = {
        "first_order": (each - 1) / (whole - 1),
        "total": (whole - whole / each) / (whole - 1),
    }
    truth = _of(stats.lognorm(np.linalg.norm(sigmas)))
    return list(map(stats.lognorm, sigmas)), lambda x: x.prod(axis=1), truth, shares


def _of(output):
    quantiles = {f"q{percent:02}": output.ppf(percent / 100) for percent in (5, 50, 95)}
    return {"mean": output.mean(), "std": output.std(), **quantiles}


def fitted(distributions, function, runs, key):
    inputs = {f"x{j}": each for j, each in enumerate(distributions)}
    domain = mx.Domain.from_inputs(inputs)
    points = mx.baselines.sobol(domain, runs, key=key)
    return mx.Surrogate(domain).fit(points, function(points)), inputs


def closed_forms(runs, keys):
    for problem in (ishigami, sum_of_normals, product_of_lognormals):
        distributions, function, *truths = problem()
        for key in keys:
            model, inputs = fitted(distributions, function, runs, key)
            frames = model.propagate(inputs, key=key), model.sensitivity(inputs=inputs, key=key)
            for call, frame, truth in zip(
                ("propagate", "sensitivity"), frames, truths, strict=True
            ):
                unit = truth.get("std", 1)
                for name, values in truth.items():
                    for low, value, high in np.broadcast(
                        frame[f"{name}_low"], values, frame[f"{name}_high"]
                    ):
                        row = {"problem": problem.__name__, "runs": runs, "call": call}
                        yield row | {
                            "holds": low <= value <= high,
                            "half_width": (high - low) / 2 / unit,
                        }


def time_a_rare_event(runs, dimension):
    """A curved limit, put where the chance is about 1e-6."""

    def function(x):
        return x.sum(axis=1) / np.sqrt(dimension) + 0.2 * np.sin(x[:, 0])

    model, inputs = fitted([stats.norm()] * dimension, function, runs, 0)
    goal, seconds = mx.Probability("y > 4.85", inputs), []
    for _ in range(2):
        start = time.perf_counter()
        chance = model.probability(goal)
        seconds.append(time.perf_counter() - start)
    start = time.perf_counter()
    model.interval(model.domain.sample(100_000))
    ratio = seconds[1] / (time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(
        f"{runs} runs in {dimension}-D: {chance} in {seconds[1]:.1f} s, compiling apart, "
        f"or {ratio:.1f} times 100,000 intervals. With the fit, memory peaked at {peak:.2f} GB."
    )


def main(argv=None):
    options = common.parser(__doc__, ("closed forms", "speed")).parse_args(argv)
    with warnings.catch_warnings(action="ignore"):
        if "speed" in options.only and not options.quick:
            time_a_rare_event(200, 6)
        if "closed forms" in options.only:
            sizes, keys = ([24], [0]) if options.quick else ([48, 96], range(3))
            table = pd.DataFrame(row for runs in sizes for row in closed_forms(runs, keys))
            measures = {"holds": ["sum", "count"], "half_width": "median"}
            print(table.groupby(["problem", "runs", "call"]).agg(measures).to_string())


if __name__ == "__main__":
    main()

"""Kriging beside libKriging, scikit-learn and SMT, on the same scrambled Sobol' points.

    python -m experiments.benchmarks.kriging [--quick] [--only borehole] [--methods ...]

Rows replace their like in experiments/results/, so a long run can be made in pieces.
Peers that are not installed are left out.
"""

import argparse
import contextlib
import io
import time
import warnings
from functools import partial
from importlib.util import find_spec

import jax
import numpy as np
import pandas as pd
from scipy.stats import qmc

import maximin_jax as mx
from experiments import common
from experiments.functions import FUNCTIONS


def fit_ours(points, values, trend, **options):
    return mx.Kriging(trend=trend, progress=False, **options).fit(points, values).predict


def fit_libkriging(points, values, trend, kernel):
    import pylibkriging

    model = pylibkriging.Kriging(values, points, kernel, trend, False, "BFGS", "LL")
    return lambda new: model.predict(new, False, False, False)[0].ravel()


def fit_scikit_learn(points, values, trend):
    """It has no trend but the mean."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    # With its default bounds the lengths often collapse to 1e-5, which would flatter us.
    lengths = kernels.RBF(np.ones(points.shape[1]), (0.1, 1e4))
    kernel = kernels.ConstantKernel(1, (1e-3, 1e8)) * lengths
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=2, random_state=0
    )
    return model.fit(points, values).predict


def fit_smt(points, values, trend):
    from smt.surrogate_models import KRG

    model = KRG(poly=trend, print_global=False)
    model.set_training_values(points, values)
    model.train()
    return lambda new: model.predict_values(new).ravel()


# name: (the package it needs, the fit)
METHODS = {
    "default": ("maximin_jax", fit_ours),
    "nu=2": ("maximin_jax", partial(fit_ours, nu=2)),
    "matern52": ("maximin_jax", partial(fit_ours, kernel="matern52")),
    "libKriging": ("pylibkriging", partial(fit_libkriging, kernel="gauss")),
    "libKriging-matern": ("pylibkriging", partial(fit_libkriging, kernel="matern5_2")),
    "scikit-learn": ("sklearn", fit_scikit_learn),
    "SMT": ("smt", fit_smt),
}
PEERS = ["libKriging", "libKriging-matern", "scikit-learn", "SMT"]
MOST_POINTS = {"scikit-learn": 300, "SMT": 120}  # Beyond these they take minutes.


def measure(method, name, count, seed, trend, tests=3000):
    """The seconds of one fit, and its RMSE on uniform test points."""
    function = FUNCTIONS[name]
    design = qmc.Sobol(function.dimension, rng=seed).random_base2(count.bit_length())[:count]
    test = np.random.default_rng(seed).random((tests, function.dimension))
    values, truth = (function(function.from_unit_cube(x)) for x in (design, test))
    # Not every peer scales its inputs, so all get standardised ones.
    design, test = ((x - design.mean(axis=0)) / design.std(axis=0) for x in (design, test))
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        start = time.perf_counter()
        predict = METHODS[method][1](design, values, trend)
        seconds = time.perf_counter() - start
        found = np.hstack([predict(part) for part in np.array_split(test, -(-tests // 3000))])
    return seconds, np.sqrt(np.mean((found - truth) ** 2))


def affordable(methods, count):
    return [method for method in methods if count <= MOST_POINTS.get(method, count)]


def accuracy(methods, names, per_dimension, seeds):
    """Each method's geometric mean RMSE over several designs, with a constant trend."""
    for name in names:
        count = per_dimension * FUNCTIONS[name].dimension
        for method in affordable(methods, count):
            errors = [measure(method, name, count, seed, "constant")[1] for seed in range(seeds)]
            yield {"function": name, "n": count, "method": method, "rmse": geometric_mean(errors)}


def speed(methods, count):
    """The borehole function with a quadratic trend. The methods take turns, the quick ones many."""
    run = partial(measure, name="borehole", count=count, seed=0, trend="quadratic")
    # The errors are heavy-tailed: on 3,000 points the RMSE varies by 30% with the draw.
    firsts = {method: run(method, tests=30_000) for method in affordable(methods, count)}
    times = {method: [] for method in firsts}
    for turn in range(15):
        for method, taken in times.items():
            if turn < 3 or taken[0] < 1:
                time.sleep(0.1)  # The threads of the last one's BLAS still spin.
                taken.append(run(method, tests=1)[0])
    for method, (first, rmse) in firsts.items():
        seconds = np.median(times[method])
        yield {"n": count, "method": method, "first": first, "seconds": seconds, "rmse": rmse}


def geometric_mean(values):
    return np.exp(np.mean(np.log(values)))


def show_accuracy(table):
    wide = table.pivot(index=["function", "n"], columns="method", values="rmse")
    peers = wide.columns.intersection(PEERS)
    if len(peers) and "default" in wide:
        wide["default / best peer"] = ratios = wide["default"] / wide[peers].min(axis=1)
        print(
            f"Geometric mean ratio {geometric_mean(ratios.dropna()):.2f}, worst {ratios.max():.2f}"
        )
    print(wide.to_string(float_format="%.3g"))


def show_speed(table):
    baseline = table[table.method == "libKriging"].set_index("n").seconds
    table = table.assign(**{"seconds / libKriging": table.seconds / table.n.map(baseline)})
    print(table.to_string(index=False, float_format="%.3g", na_rep="-"))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one small case; writes no file")
    parser.add_argument("--part", choices=["accuracy", "speed"], help="default: both")
    parser.add_argument("--only", nargs="+", choices=FUNCTIONS, default=list(FUNCTIONS))
    parser.add_argument("--methods", nargs="+", choices=METHODS)
    parser.add_argument(
        "--sizes", nargs="+", type=int, default=[100, 300, 1300], help="n, for speed"
    )
    options = parser.parse_args(arguments)

    def installed(*usual):
        return [name for name in options.methods or usual if find_spec(METHODS[name][0])]

    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}")
    if options.quick:
        methods = installed("default", "libKriging", "scikit-learn")
        return show_accuracy(pd.DataFrame(accuracy(methods, ["branin"], 15, seeds=1)))
    if options.part != "speed":
        for name in options.only:
            rows = accuracy(installed("default", *PEERS), [name], 20, seeds=3)
            table = common.record(
                list(rows), ["function", "n", "method"], "kriging_accuracy", digits=4
            )
        show_accuracy(table)
    if options.part != "accuracy":
        rows = []
        for count in options.sizes:
            rows += speed(installed("default", "nu=2", "libKriging", "scikit-learn", "SMT"), count)
        show_speed(common.record(rows, ["n", "method"], "kriging_speed", digits=4))


if __name__ == "__main__":
    main()

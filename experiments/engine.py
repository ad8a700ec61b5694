"""The paper's section 6, on a stand-in simulator: designs on a learned domain, then kriging."""

import numpy as np

import maximin_jax as mx
from experiments import aircraft, common


def designs(domain, key, quick):
    n, steps, effort = (70, 200, "quick") if quick else (1300, 10**7, "default")
    yield "uniform", mx.baselines.uniform(domain, n, key)
    yield "truncated LHS", mx.baselines.truncated_lhs(domain, n, key, steps=0)
    yield "Sobol'", mx.baselines.sobol(domain, n, key)
    yield "Algorithm 3", mx.anneal(domain, n, steps=steps, variance="hold", key=key).points[0]
    yield (
        "design, predict",
        mx.design(domain, n, criterion="predict", effort=effort, key=key).points,
    )
    if not quick:
        yield "design, maximin", mx.design(domain, n, key=key).points


def replicate(key, quick):
    runs = mx.Domain(aircraft.BOUNDS).sample(1000 if quick else 100_000, key=100 + key)
    labels = aircraft.is_feasible(runs)
    domain = mx.Domain.from_labels(runs, labels, bounds=aircraft.BOUNDS, key=key)
    truth = mx.Domain(aircraft.BOUNDS, host_indicator=aircraft.is_feasible)
    tests = truth.sample(1300, key=200 + key)
    for name, points in designs(domain, key, quick):
        kept = points[aircraft.is_feasible(points)]
        model = mx.Kriging(trend="linear" if quick else "quadratic")
        predicted = model.fit(kept, aircraft.fuel_flow(kept)).predict(tests)
        errors = mx.kriging.prediction_errors(aircraft.fuel_flow(tests), predicted)
        yield {
            **{
                "design": name,
                "key": key,
                "MRE %": 100 * errors.mre,
                "MaxRE %": 100 * errors.max_re,
            },
            **{"MSE": errors.mse, "kept": len(kept), "delta": mx.score(domain, kept).delta},
            **{"feasible share": np.mean(labels), "label error": domain.label_error},
        }


def main(arguments=None):
    options = common.parser(__doc__, "012").parse_args(arguments)
    keys = options.only[:1] if options.quick else options.only
    rows = [row for key in keys for row in replicate(int(key), options.quick)]
    table = common.record(rows, ["design", "key"], "engine", options.quick)
    summary = table.drop(columns="key").groupby("design").agg(["median", "min", "max"])
    print(summary.T.to_string(float_format="%.3g"))


if __name__ == "__main__":
    main()

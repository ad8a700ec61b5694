"""The paper's section 6, on a stand-in simulator: designs on a learned domain, then kriging."""

import warnings
from itertools import product

import maximin_jax as mx
from experiments import aircraft, common
from experiments.benchmarks.campaign import conduct
from experiments.simulators import JUDGED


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


def measured(name, key, model, points, tests, domain):
    """A row for the `model` of the `points` that worked, whose learned domain is `domain`."""
    errors = mx.kriging.prediction_errors(aircraft.fuel_flow(tests), model.predict(tests))
    return {
        **{"design": name, "key": key, "MRE %": 100 * errors.mre, "MaxRE %": 100 * errors.max_re},
        **{"MSE": errors.mse, "kept": len(points), "delta": mx.score(domain, points).delta},
        "label error": domain.label_error,
    }


def learn(key, quick, classifier):
    runs = mx.Domain(aircraft.BOUNDS).sample(1000 if quick else 100_000, key=100 + key)
    labels = aircraft.is_feasible(runs)
    return mx.Domain.from_labels(
        runs, labels, bounds=aircraft.BOUNDS, classifier=classifier, key=key
    )


def paper(key, quick):
    domain = learn(key, quick, "tree")
    for name, points in designs(domain, key, quick):
        kept = points[aircraft.is_feasible(points)]
        model = mx.Kriging(trend="linear" if quick else "quadratic")
        yield name, model.fit(kept, aircraft.fuel_flow(kept)), kept, domain


def smooth(key, _):
    """The paper's budget and model, with the labels spent on the smooth classifier."""
    domain = learn(key, False, "smooth")
    points = mx.design(domain, 1300, criterion="predict", effort="quick", key=key).points
    kept = points[aircraft.is_feasible(points)]
    model = mx.Kriging(trend="quadratic").fit(kept, aircraft.fuel_flow(kept))
    yield "smooth classifier, predict", model, kept, domain


def campaign(key, _):
    done = conduct(JUDGED["aircraft"], key, budget=1300)
    yield "campaign", done.surrogate, done.surrogate.X_train_, done.working_domain


def main(arguments=None):
    studies = {study.__name__: study for study in (paper, smooth, campaign)}
    parser = common.parser(__doc__, "012")
    parser.add_argument("--studies", nargs="+", choices=list(studies), default=list(studies))
    options = parser.parse_args(arguments)
    truth, rows = mx.Domain(aircraft.BOUNDS, host_indicator=aircraft.is_feasible), []
    for key, study in [("0", "paper")] if options.quick else product(options.only, options.studies):
        tests = truth.sample(1300, key=200 + int(key))
        with warnings.catch_warnings(action="ignore"):  # Some tests lie outside a learned domain.
            for name, model, kept, domain in studies[study](int(key), options.quick):
                rows.append(measured(name, int(key), model, kept, tests, domain))
    table = common.record(rows, ["design", "key"], "engine", options.quick)
    summary = table.drop(columns="key").groupby("design").agg(["median", "min", "max"])
    print(summary.T.to_string(float_format="%.3g"))


if __name__ == "__main__":
    main()

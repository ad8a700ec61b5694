"""A campaign beside as many Sobol' points in the box, on simulators that fail.

    python -m experiments.benchmarks.campaign [--quick] [--only aircraft] [--keys 0 1]

Cantera and ngspice must be installed for their rows. Rows replace their like in
experiments/results/. pyCycle and the simulators for tuning run only if they are named.
"""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import maximin_jax as mx
from experiments import common
from experiments.benchmarks.kriging import geometric_mean
from experiments.benchmarks.surrogate import rmse
from experiments.simulators import JUDGED, PLANE, SLOW, TUNING


def conduct(simulator, key, budget=None):
    """A campaign by the public `run`, with the simulator called in this process."""

    def run(point):
        return simulator.attempt(np.array([list(point.values())]))[0]

    campaign = mx.Campaign(simulator.domain(), key=key)
    with ThreadPoolExecutor(1) as executor:
        return campaign.run(run, budget or simulator.budget, executor=executor, progress=False)


def compare(name, simulator, keys):
    box = simulator.domain()
    tests = box.sample(simulator.tests, key=100)
    results = simulator.run(tests)
    works = ~np.isnan(results)
    inside, truth = tests[works][:4000], results[works][:4000]
    for key in keys:
        campaign, points = conduct(simulator, key), mx.baselines.sobol(box, simulator.budget, key)
        values = simulator.attempt(points)
        runs = points[~np.isnan(values)], values[~np.isnan(values)]
        low, high = campaign.surrogate.interval(inside)
        models = {
            "campaign": campaign.surrogate,
            "kriging": mx.Kriging(progress=False).fit(*runs),
            "surrogate": mx.Surrogate(box, progress=False).fit(*runs),
        }
        yield {
            **{"simulator": name, "key": key, "runs": simulator.budget, "spread": truth.std()},
            **{label: rmse(model.predict(inside), truth) for label, model in models.items()},
            "claimed": campaign.error * truth.std(),
            "coverage": np.mean((low <= truth) & (truth <= high)),
            "misjudged": np.mean(campaign.working_domain.contains(tests) != works),
            "Sobol' worked": len(runs[0]) / simulator.budget,
            "worked": np.mean(campaign.runs.status == "ok"),
        }


def show(table):
    groups = table.groupby("simulator")
    errors = groups[["campaign", "surrogate", "kriging", "claimed"]].agg(geometric_mean)
    ratios = errors[["campaign", "surrogate"]].div(errors.kriging, axis=0)
    ratios["claimed / true"] = errors.claimed / errors.campaign
    shares = groups[["coverage", "misjudged", "Sobol' worked", "worked"]].mean()
    ratios.loc["all"] = ratios.drop(index=[*SLOW, *PLANE], errors="ignore").agg(geometric_mean)
    print(ratios.join(shares).to_string(float_format="%.3f"))


def main(arguments=None):
    parser = common.parser(__doc__, [*JUDGED, *PLANE, *SLOW, *TUNING])
    parser.add_argument("--keys", type=int, nargs="+", default=range(5))
    parser.set_defaults(only=[*JUDGED, *PLANE])
    options = parser.parse_args(arguments)
    print(common.machine())
    simulators = {name: (JUDGED | PLANE | SLOW | TUNING)[name] for name in options.only}
    if options.quick:
        simulators = {"three discs": TUNING["three discs"]._replace(budget=22, tests=500)}
    rows, keys = [], options.keys[: 1 if options.quick else None]
    store = partial(common.record, keys=["simulator", "key"], name="campaign", digits=4)
    with warnings.catch_warnings(action="ignore"):
        for name, simulator in simulators.items():
            for row in compare(name, simulator, keys):
                rows.append(row)
                store([row], quick=name in TUNING)
    show(pd.DataFrame(rows) if set(simulators) & set(TUNING) else store([]))


if __name__ == "__main__":
    main()

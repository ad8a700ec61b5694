"""The search for the best design, beside other optimisers, on equal budgets with failures counted.

The peers come with the extra `benchmarks`. A gap is that of the run
which a method would recommend, by its true value, over the objective's spread.
"""

import time
import warnings

import numpy as np
import pandas as pd

import maximin_jax as mx
from experiments import common
from experiments.benchmarks.optimisers import PEERS, applies
from experiments.optimisation_problems import PROBLEMS, TUNING

BATCHES = {"campaign": 1, "batches of 8": 8}
SOLVED = 1e-4


def with_campaign(problem, simulate, key, batch):
    """It returns the points of `campaign.best`."""
    names = [f"x{j}" for j in range(len(problem.bounds))]
    bounds = {
        name: mx.Categories(map(str, range(side))) if np.isscalar(side) else side
        for name, side in zip(names, problem.bounds, strict=True)
    }
    domain = mx.Domain(bounds, [f"{' + '.join(names)} == 1"] * problem.is_mixture)
    objectives = [f"f{j}" for j in range(problem.objectives)]
    limited = [f"g{j}" for j in range(problem.limits)]
    goal = mx.Optimize(objectives, subject_to=[f"{name} <= 0" for name in limited])
    campaign = mx.Campaign(domain, key=key)
    for made in range(0, problem.budget, batch):
        asked = campaign.ask(min(batch, problem.budget - made), goal=goal)
        results = [simulate(point) for point in asked[names].to_numpy(float)]
        campaign.tell(pd.DataFrame(results, columns=objectives + limited).assign(run=asked.run))
    with warnings.catch_warnings(action="ignore"):
        return campaign.best[names].to_numpy(float)


def measure(name, method, key):
    problem, points, results, best = PROBLEMS[name], [], [], None
    rng, start = np.random.default_rng(key), time.process_time()

    def simulate(point):
        points.append(list(point))
        results.append(problem(point) + problem.noise * rng.normal())
        return results[-1]

    if method in PEERS:
        PEERS[method](problem, simulate, key)
    else:
        best = with_campaign(problem, simulate, key, BATCHES[method])
    return scored(name, method, key, points, results, time.process_time() - start, best)


def scored(name, method, key, points, results, seconds, best=None):
    """A peer recommends the best that it measured. Runs past the budget do not count."""
    problem = PROBLEMS[name]
    points, results = np.array(points[: problem.budget]), np.array(results[: problem.budget])
    if best is None:
        best = points[[np.nanargmin(results[:, 0])]] if problem.noise else points
    row = {"problem": name, "method": method, "key": key, "reached": problem.reached(best)}
    row |= {"gap": max(problem.gap(best), 0), "failed": np.isnan(results[:, 0]).mean()}
    row["seconds"] = round(seconds, 1)
    if batch := BATCHES.get(method):
        ends = [*range(batch, len(points), batch), len(points)]
        gaps = pd.Series({end: max(problem.gap(points[:end]), SOLVED) for end in ends})
        row["progress"] = " ".join(f"{n}:{gap:.3g}" for n, gap in gaps.drop_duplicates().items())
    return row


def verdicts(table):
    """The median gaps, and ours over the best peer's where neither has solved the problem."""
    gaps = table.pivot_table("gap", "problem", "method", "median").reindex(
        columns=[*BATCHES, *PEERS]
    )
    peer = gaps[list(PEERS)].min(axis=1)
    gaps["ratio"] = (gaps["campaign"] / peer).where(peer >= SOLVED)
    gaps["half"] = np.where(gaps.index.isin(TUNING), "tuning", "held out")
    return gaps.sort_values("half", kind="stable")


def batch_costs(table):
    """The runs that batches need over those of single steps, by problem and key.

    The gap to reach is that of single steps at two thirds of the budget, so that a batched campaign
    which never gets there has needed more than 1.5 times as many.
    """
    ours = table[table.method.isin(BATCHES)]
    ours = ours.pivot(index=["problem", "key"], columns="method", values="progress")
    costs = {}
    for (name, key), texts in ours.reindex(columns=list(BATCHES)).dropna().iterrows():
        single, batched = (np.array([p.split(":") for p in t.split()], float) for t in texts)
        runs, gap = single[single[:, 0] <= PROBLEMS[name].budget / 1.5][-1]
        costs[name, key] = batched[batched[:, 1] <= gap, 0].min(initial=np.inf) / runs
    return pd.Series(costs, dtype=float)


def main(argv=None):
    arguments = common.parser(__doc__, PROBLEMS)
    methods = [*BATCHES, *PEERS]
    arguments.add_argument("--methods", nargs="*", choices=methods, default=methods)
    arguments.add_argument("--keys", nargs="*", type=int, default=range(10))
    options = arguments.parse_args(argv)
    if options.quick:
        options.only, options.methods, options.keys = ["HCBranin"], ["batches of 8"], [0]
    index = ["problem", "method", "key"]
    table = common.record([], index, "optimisation", options.quick, digits=7)
    for key in options.keys:
        for name in options.only:
            for method in (each for each in options.methods if applies(each, PROBLEMS[name])):
                row = measure(name, method, key)
                print(name, method, key, f"{row['gap']:.2g}", flush=True)
                table = common.record([row], index, "optimisation", options.quick, digits=7)
    print(verdicts(table).to_string(float_format="{:.2g}".format))
    if len(costs := batch_costs(table)):
        print(costs.groupby(level=0).median().round(2).to_string())
        print(f"Batches of 8 over single steps: {costs.median():.2f}")


if __name__ == "__main__":
    main()

"""Campaigns for the chance of an event, on classic problems and on those of otbenchmark.

OpenTURNS comes with the extra `benchmarks`. otbenchmark asks for an old NumPy that it does not
need, so add it with `pip install --no-deps otbenchmark`. Some of its references are off, so each is
also `checked` by importance sampling on the function itself.
"""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import maximin_jax as mx
from experiments import common
from experiments.probability_problems import CLASSIC, of_otbenchmark

SOLVED, CHECKING_DRAWS = 0.1, 2_000_000
# Subset simulation's draws a level are doubled until its median error over ten keys is `SOLVED`.
LEVEL_SIZES = 100 * 2 ** np.arange(9)


def with_campaign(problem, key, tolerance):
    goal, start = mx.Probability("g <= 0", problem.inputs), time.process_time()
    campaign = mx.Campaign(mx.Domain.from_inputs(goal.inputs), key=key)

    def simulate(point):
        return {"g": problem.limit_state(np.array([list(point.values())]))[0]}

    with ThreadPoolExecutor(1) as pool, warnings.catch_warnings(action="ignore"):
        campaign.run(
            simulate, problem.budget, tolerance=tolerance or None, executor=pool, goal=goal
        )
        found = campaign.estimate
    row = {"runs": len(campaign.runs), "seconds": round(time.process_time() - start, 1)}
    return row | {name: getattr(found, name) for name in ("probability", "low", "high")}


def checked(problem):
    """By draws about the origin and about the event's nearest points, none of them by our code."""
    from scipy import special, stats

    rng, dimension = np.random.default_rng(0), len(problem.inputs)
    grid = np.linspace(-8, 8, 3201)
    tables = [
        np.where(grid < 0, each.ppf(special.ndtr(grid)), each.isf(special.ndtr(-grid)))
        for each in problem.inputs.values()
    ]

    def happens(normals):
        columns = [np.interp(u, grid, table) for u, table in zip(normals.T, tables, strict=True)]
        return problem.limit_state(np.column_stack(columns)) <= 0

    hits = (wide := 2 * rng.normal(size=(CHECKING_DRAWS // 4, dimension)))[happens(wide)]
    nearest = hits[np.argsort(np.linalg.norm(hits, axis=1))[:1000]]
    parts = [
        stats.multivariate_normal(np.zeros(dimension), 4),
        stats.multivariate_normal(nearest.mean(axis=0)),
    ]
    normals = np.vstack([each.rvs(CHECKING_DRAWS // 2, rng) for each in parts])
    weights = stats.norm.pdf(normals).prod(axis=1) / np.mean(
        [each.pdf(normals) for each in parts], axis=0
    )
    terms = weights * happens(normals)
    return {"checked": terms.mean(), "its_error": terms.std() / np.sqrt(len(terms)) / terms.mean()}


def with_openturns(problem):
    """The runs that FORM takes from the mean, and those that subset simulation needs."""
    import openturns as ot

    event, row = problem.event, {"form": np.nan, "subset_runs": np.nan}
    function, solver = event.getFunction(), ot.AbdoRackwitz()
    # A formula has exact derivatives, which a simulator has not.
    counted = ot.MemoizeFunction(ot.PythonFunction(function.getInputDimension(), 1, function))
    vector = ot.CompositeRandomVector(counted, event.getAntecedent())
    joint = event.getAntecedent().getDistribution()
    counted.setGradient(
        ot.NonCenteredFiniteDifferenceGradient(
            1e-6 * joint.getStandardDeviation(), counted.getEvaluation()
        )
    )
    solver.setStartingPoint(joint.getMean())
    try:
        form = ot.FORM(solver, ot.ThresholdEvent(vector, event.getOperator(), event.getThreshold()))
        form.run()
        row["form"] = form.getResult().getEventProbability()
    except (RuntimeError, TypeError):
        pass  # It found no design point.
    row["form_runs"] = len(counted.getInputHistory())
    for size in LEVEL_SIZES.tolist():
        errors, runs = [], []
        for key in range(10):
            ot.RandomGenerator.SetSeed(key)
            subset = ot.SubsetSampling(event)
            subset.setMaximumOuterSampling(size // 100)
            subset.setBlockSize(100)
            try:
                subset.run()
                errors.append(
                    abs(subset.getResult().getProbabilityEstimate() / problem.reference - 1)
                )
                runs.append(size * subset.getStepsNumber())
            except (RuntimeError, TypeError):
                errors.append(np.inf)
        if np.median(errors) <= SOLVED:
            return row | {"subset_runs": np.median(runs)}
    return row


def summarise(table, peers):
    table = table.join(peers.set_index("problem")["checked"], on="problem")
    table["checked"] = table.checked.fillna(table.reference)
    table["error"] = (table.probability / table.reference - 1).abs()
    table["half_width"] = (table.high - table.low) / (2 * table.probability)
    table["solved"] = table.error <= SOLVED
    for truth in ("reference", "checked"):
        table[f"holds_{truth}"] = table[truth].between(table.low, table.high)
    measures = dict.fromkeys(("runs", "error", "half_width", "seconds"), "median")
    measures |= dict.fromkeys(("solved", "holds_reference", "holds_checked"), "mean")
    for keys in (["tolerance", "group", "problem"], ["tolerance", "group"], ["tolerance"]):
        print(table.groupby(keys).agg(measures | {"key": "count"}).round(3).to_string(), end="\n\n")


def main(argv=None):
    arguments = common.parser(__doc__, ("classic", "tuning", "held out", "peers"))
    arguments.add_argument(
        "--keys", nargs="*", type=int, help="default: ten, or three a problem of otbenchmark"
    )
    arguments.add_argument("--tolerance", type=float, default=0, help="stop at this half-width")
    options = arguments.parse_args(argv)
    problems = (
        CLASSIC if options.quick or options.only == ["classic"] else CLASSIC | of_otbenchmark()
    )
    if options.quick:
        name = "four branches, k = 7"
        options.keys, problems = [0], {name: problems[name]._replace(budget=24)}
    peers = [
        {"problem": name, "reference": each.reference, **checked(each), **with_openturns(each)}
        for name, each in problems.items()
        if each.event and "peers" in options.only
    ]
    index = ["tolerance", "problem", "key"]
    table = common.record([], index, "probability", options.quick)
    for name, problem in problems.items():
        keys = options.keys or range(10 if problem.group == "classic" else 3)
        for key in keys if problem.group in options.only else ():
            row = {
                "tolerance": options.tolerance,
                "problem": name,
                "key": key,
                "group": problem.group,
            }
            row |= {
                "reference": problem.reference,
                **with_campaign(problem, key, options.tolerance),
            }
            print(name, key, f"{row['probability'] / problem.reference - 1:+.1%}", flush=True)
            table = common.record([row], index, "probability", options.quick)
    peers = common.record(peers, ["problem"], "probability_peers", options.quick)
    summarise(table, peers.reindex(columns=["problem", "checked"]))


if __name__ == "__main__":
    main()

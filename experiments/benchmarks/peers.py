"""δ against wall time: `design` beside the Python peers that are installed.

Each run is a new process, so its time includes imports and compilation.
"""

import subprocess
import sys
import time
from importlib.util import find_spec

import numpy as np

SIZES = {"triangle/100": (2, 100), "square/100": (2, 100), "5-D/250": (5, 250)}


def uniform(case, count, rng):
    points = rng.random((count, SIZES[case][0]))
    return np.sort(points)[:, ::-1].copy() if "triangle" in case else points


def ours(case, effort):
    import maximin_jax as mx

    dimension, n = SIZES[case]
    domain = mx.Domain([(0, 1)] * dimension, ["x1 > x2"] if "triangle" in case else [])
    return mx.design(domain, n, effort=effort).points


def diversipy(case, steps_a_point):
    from diversipy.distance import DistanceMatrixFunction
    from diversipy.hycusampling import maximin_reconstruction

    (dimension, n), rng = SIZES[case], np.random.default_rng(0)
    return maximin_reconstruction(
        *(n, dimension, int(steps_a_point) * n),
        sampling_function=lambda _: uniform(case, 1, rng)[0],
        dist_matrix_function=DistanceMatrixFunction(exponent=2),
    )


def max_div(case, budget):
    from max_div import DiversityMetric, MaxDivProblem, MaxDivSolverBuilder, seconds

    candidates = uniform(case, 10_000, np.random.default_rng(0))
    metric = DiversityMetric.min_separation()
    problem = MaxDivProblem.new(candidates, k=SIZES[case][1], diversity_metric=metric)
    solver = MaxDivSolverBuilder(problem).with_preset(seconds(float(budget))).build()
    return candidates[solver.solve().i_selected]


def poisson_disk(case, candidates):
    """The largest radius, by bisection, at which SciPy's sampler still places n points."""
    from scipy.stats import qmc

    dimension, n = SIZES[case]
    low, high = np.array([0.5, 1.5]) * n ** (-1 / dimension)
    for _ in range(7):
        radius = (low + high) / 2
        points = qmc.PoissonDisk(dimension, radius=radius, ncandidates=int(candidates), rng=0)
        points = points.fill_space()
        points = points[points[:, 0] > points[:, 1]] if "triangle" in case else points
        if len(points) >= n:
            low, best = radius, points[:n]
        else:
            high = radius
    return best


METHODS = {
    "maximin_jax": ("maximin_jax", ours, ("quick", "default")),
    "diversipy": ("diversipy", diversipy, (100, 1000)),
    "max-div": ("max_div", max_div, (2, 10)),
    "Poisson disk": ("scipy", poisson_disk, (30,)),
}


def run_one(method, case, budget):
    from scipy.spatial.distance import pdist

    print(f"\n{pdist(METHODS[method][1](case, budget)).min()}")


def measure(method, case, budget):
    code = f"from {__spec__.name} import run_one; run_one(*{(method, case, budget)!r})"
    began = time.perf_counter()
    output = subprocess.run([sys.executable, "-c", code], stdout=subprocess.PIPE, check=True).stdout
    figures = {"seconds": time.perf_counter() - began, "delta": float(output.split()[-1])}
    return {"case": case, "method": method, "budget": str(budget), **figures}


def main(arguments=None):
    from experiments import common

    parser = common.parser(__doc__, SIZES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args(arguments)
    runs = [
        (method, case, budget)
        for case in options.only
        for method in options.methods
        for budget in METHODS[method][2]
        if find_spec(METHODS[method][0])
    ]
    print(common.machine())
    rows = [measure(*run) for run in (runs[:1] if options.quick else runs)]
    table = common.record(rows, ["case", "method", "budget"], "peers", options.quick, 4)
    print(table.to_string(index=False))

    cases = [case for case in SIZES if case in set(table.case)]
    figure, axes = common.panels(len(cases))
    for case, ax in zip(cases, axes, strict=True):
        for method, part in table[table.case == case].sort_values("seconds").groupby("method"):
            ax.plot(part.seconds, part.delta, marker="o", label=method)
        ax.set(title=case, xlabel="wall time of a new process (s)", ylabel="δ", xlim=(0, None))
    axes[0].legend()
    common.save(figure, "peers", options.quick)


if __name__ == "__main__":
    main()

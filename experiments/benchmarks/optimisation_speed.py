"""One choice at 100 runs in 6-D with two limits, beside BoTorch's (`pip install botorch`).

Each turn has new runs, so every model is fitted anew. An earlier pass compiles, and is given apart.
"""

import time
import warnings

import numpy as np
import pandas as pd

import maximin_jax as mx
from experiments import common
from experiments.optimisation_problems import hartmann

RUNS, TURNS = 100, 4
GOAL = mx.Optimize("y", subject_to=["length <= 1", "wave <= 0.5"])


def runs_of(turn):
    """Half crowd around the optimum, as in a search. An odd count makes a trust region's turn."""
    rng = np.random.default_rng(turn)
    points = rng.random((RUNS + turn % 2, 6))
    points[::2] = 0.2 * points[::2] + 0.8 * np.array([0.2, 0.15, 0.48, 0.28, 0.31, 0.66])
    return pd.DataFrame(points, columns=[f"x{j + 1}" for j in range(6)]).assign(
        y=[hartmann(*each) for each in points],
        length=np.linalg.norm(points, axis=1),
        wave=np.sin(3 * points[:, 0] + points[:, 1]) * points[:, 5],
    )


def with_campaign(runs):
    campaign = mx.Campaign(common.cube(6))
    campaign.tell(runs)
    start = time.perf_counter()
    campaign.ask(1, goal=GOAL)
    return time.perf_counter() - start


def with_botorch(runs):
    """Its closed-form acquisition, which is its quickest, with its tutorials' restarts."""
    import torch
    from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    points = torch.tensor(runs.iloc[:, :6].to_numpy())
    values = torch.tensor(runs.iloc[:, 6:].to_numpy() * [-1, 1, 1])
    best = -runs.query("length <= 1 and wave <= 0.5").y.min()
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        model = SingleTaskGP(points, values)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        limits = {1: (None, 1.0), 2: (None, 0.5)}
        acquisition = LogConstrainedExpectedImprovement(model, best, 0, limits)
        bounds = torch.tensor([[0.0] * 6, [1.0] * 6]).double()
        optimize_acqf(acquisition, bounds, q=1, num_restarts=10, raw_samples=512)
    return time.perf_counter() - start


def main():
    methods = {"campaign": with_campaign, "BoTorch": with_botorch}
    first = sum(with_campaign(runs_of(turn)) for turn in range(TURNS))
    seconds = pd.DataFrame(
        [{name: timed(runs_of(turn)) for name, timed in methods.items()} for turn in range(TURNS)]
    )
    print(f"{common.machine()}; compilation took {first - seconds.campaign.sum():.0f} s")
    print(seconds.agg(["min", "median", "max"]).round(2).to_string())


if __name__ == "__main__":
    main()

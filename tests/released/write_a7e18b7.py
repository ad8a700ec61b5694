"""Write the samples of release a7e18b7 into a folder. Only that release may run this."""

import json
import math
import os
import pickle
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import maximin_jax as mx

GOALS = ("accuracy", "optimize", "probability")
DESIGN = {"n": 7, "key": 3, "effort": "quick"}


def triangle():
    return mx.Domain({"a": (0, 1), "b": (0, 1)}, ["a > b"])


def wing(point):
    """It fails in one corner. NaN says so, since a traceback would store the paths of files."""
    span, chord = point["span"], point["chord"]
    if span > 14 * chord:
        return {"lift": math.nan, "drag": math.nan}
    return {"lift": math.sin(span / 9) * chord, "drag": 0.01 * span * chord + 0.3 * chord / span}


def with_results(points):
    return points.join(pd.DataFrame(map(wing, points.to_dict("records")), points.index))


def as_record(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def predictions(model, points):
    values = model.predict(points), *model.interval(points)
    found = dict(
        zip(("mean", "low", "high"), (np.asarray(v).tolist() for v in values), strict=True)
    )
    return {"points": as_record(points), **found}


def wing_points():
    return pd.DataFrame({"span": [6, 8.5, 10, 11.5, 13], "chord": [1.7, 0.9, 1.2, 1.5, 1.8]})


def write_surrogate(path):
    metals = ["steel", "brass", "zinc"]
    variables = {"depth": (1, 5), "metal": mx.Categories(metals)}
    domain = mx.Domain(variables, ["metal == 'steel' or depth <= 4"])
    runs = pd.DataFrame({"depth": np.linspace(1, 5, 24), "metal": metals * 8})
    runs = runs[domain.contains(runs)]
    softness = runs.metal.map({"steel": 1, "brass": 1.9, "zinc": 2.4})
    sag = softness / runs.depth + 0.1 * np.sin(3 * runs.depth)
    mx.Surrogate(domain).fit(runs, sag.rename("sag")).save(path)

    model = mx.load_model(path)
    points = pd.DataFrame({"depth": [1.6, 2.2, 2.9, 4.3, 3.3, 1.9], "metal": metals * 2})
    probes = pd.DataFrame({"depth": [4.5, 4.5, 3.5, 5.5], "metal": [*metals, "steel"]})
    return {
        "predictions": predictions(model, points),
        "probes": as_record(probes),
        "inside": model.domain.contains(probes).tolist(),
        "error": float(model.error_),
        "summary": model.summary(),
    }


def write_kriging(path):
    box = np.random.default_rng(0).uniform([4, 1.2], [16, 2], (14, 2))
    runs = with_results(pd.DataFrame(box, columns=["span", "chord"]))
    model = mx.Kriging().fit(runs[["span", "chord"]], runs[["lift", "drag"]])
    path.write_bytes(pickle.dumps(model))

    model, points = pickle.loads(path.read_bytes()), wing_points()
    mean, std = model.predict(points, return_std=True)
    found = {"mean": mean, "std": std}
    for name in ("X_train_", "y_train_", "theta_", "sigma2_", "log_likelihood_"):
        found[name] = getattr(model, name)
    return {"points": as_record(points)} | {k: np.asarray(v).tolist() for k, v in found.items()}


def write_checkpoint(path):
    """Ctrl-C comes after the second round, so that the file holds a search under way."""
    from maximin_jax.runtime.checkpoints import Checkpoint

    save = Checkpoint.save

    def save_and_interrupt(self, arrays, *, now=False):
        save(self, arrays, now=now)
        if arrays["round"] == 2 and not now:
            signal.raise_signal(signal.SIGINT)

    Checkpoint.save = save_and_interrupt
    stopped = mx.design(triangle(), **DESIGN, checkpoint=path)
    Checkpoint.save = save
    assert not stopped.finished

    content = path.read_bytes()
    finished = mx.design(triangle(), **DESIGN, checkpoint=path)
    path.write_bytes(content)
    with np.load(path) as saved:
        rounds = {"round": int(saved["round"]), "rounds": int(saved["plan"][0])}
    return rounds | {"delta_when_stopped": stopped.delta, "delta_when_finished": finished.delta}


def write_campaign(path, kind):
    domain = mx.Domain({"span": (4, 16), "chord": (0.6, 2)})
    inputs = {"span": "normal(10, 1.5, low=4, high=16)", "chord": "triangular(0.7, 1.3, 1.9)"}
    goal = {
        "accuracy": None,
        "optimize": mx.Optimize(minimize="drag", subject_to=["lift >= 0.8"]),
        "probability": mx.Probability("lift > 1.6", inputs),
    }[kind]
    campaign = mx.Campaign(domain, path, key=1).run(wing, budget=16, goal=goal)
    campaign.tell({"span": [15.5], "chord": [0.7], "status": ["failed"], "reason": ["flutter"]})
    batch = with_results(campaign.ask(4))
    slip = batch.dropna()[:1]
    campaign.tell(batch.drop(slip.index))
    campaign.tell(slip.assign(lift=1000 * slip.lift))
    campaign.tell(slip, replace=True)
    campaign.exclude(campaign.runs.query("status == 'ok'").run.iloc[1], "mesh too coarse")
    campaign.ask(2)
    read_campaign(campaign, kind)  # This leaves the fitted models in the file.

    content = path.read_bytes()
    record = read_campaign(mx.Campaign.load(path), kind)
    assert path.read_bytes() == content
    return record


def read_campaign(campaign, kind):
    history = campaign.history.reset_index()
    record = {
        "runs": as_record(campaign.runs),
        "history": as_record(history.astype({"replaced": str})),
        "goal": str(campaign.goal),
        "status": campaign.status(),
        "summary": campaign.summary(),
    }
    if kind == "accuracy":
        record["error"] = campaign.error
        record["predictions"] = predictions(campaign.surrogate, wing_points())
    if kind == "optimize":
        record["best"] = as_record(campaign.best)
    if kind == "probability":
        record["estimate"] = campaign.estimate._asdict()
    return record


def main(folder):
    os.chdir(folder)
    warnings.simplefilter("default")
    record = {
        "surrogate": write_surrogate(Path("surrogate_a7e18b7.npz")),
        "kriging": write_kriging(Path("kriging_a7e18b7.pickle")),
        "checkpoint": write_checkpoint(Path("checkpoint_a7e18b7.npz")),
    }
    for kind in GOALS:
        record[kind] = write_campaign(Path(f"campaign_{kind}_a7e18b7.db"), kind)
    Path("record_a7e18b7.json").write_text(json.dumps(record, indent=1, allow_nan=False) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])

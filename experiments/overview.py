"""Draw the README's picture, docs/overview.png: a design, a campaign and its surrogate."""

import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import maximin_jax as mx
from maximin_jax.plots.shading import shade_domain
from maximin_jax.plots.style import ACCENT, EDGE, INK, tidy


def simulator(point):
    x, y = point["x"], point["y"]
    if math.hypot(x - 0.85, y - 0.85) < 0.5:
        raise RuntimeError("the solver diverged")
    return math.sin(13 * x) * math.exp(-x) + x * math.cos(4 * y)


def main():
    box = {"x": (0, 1), "y": (0, 1)}
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")

    domain = mx.Domain(box, ["y < x + 0.35", "hypot(x - 0.62, y - 0.4) > 0.2"])
    shade_domain(left, domain)
    left.plot(*mx.design(domain, 60).points.T, "o", color=INK, markersize=4)
    left.set_title("Spread runs through any region")

    campaign = mx.Campaign(mx.Domain(box)).run(simulator, budget=30)
    runs = campaign.runs.set_index("status")
    shade_domain(middle, campaign.working_domain)
    middle.plot(runs.x["ok"], runs.y["ok"], "o", color=INK, markersize=4)
    middle.plot(runs.x["failed"], runs.y["failed"], "x", color=ACCENT)
    middle.set_title("Learn where the simulator fails")

    x = np.linspace(0, 1, 200)
    line, model = np.column_stack([x, np.full_like(x, 0.2)]), campaign.surrogate
    right.fill_between(x, *model.interval(line), color=EDGE, alpha=0.6, label="95% interval")
    right.plot(x, model.predict(line), color=INK, label="surrogate")
    right.plot(x, [simulator({"x": at, "y": 0.2}) for at in x], ":", color=ACCENT, label="truth")
    right.legend(frameon=False, fontsize="small")
    right.set_title("Predict, with error bars")

    for ax in (left, middle):
        ax.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04))
    for ax in (left, middle, right):
        tidy(ax)
        ax.set(xticks=[], yticks=[])
    figure.savefig(Path(__file__).parents[1] / "docs/overview.png", dpi=130)


if __name__ == "__main__":
    main()

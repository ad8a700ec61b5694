"""A model's leave-one-out errors."""

from typing import Any

import numpy as np


def plot_errors(
    observed: np.ndarray, errors: np.ndarray, std: np.ndarray, name: str, ax: Any
) -> Any:
    """Leave-one-out errors with their 95% intervals, against the observed values."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    inside = np.abs(errors) <= 1.96 * std
    for chosen, colour, verb in ((inside, "C0", "covers"), (~inside, "C3", "misses")):
        shown = chosen & np.isfinite(std)
        reach = 1.96 * std[shown]
        ax.vlines(observed[shown], errors[shown] - reach, errors[shown] + reach, colour, alpha=0.25)
        label = f"95% interval {verb} 0 ({shown.sum()})"
        ax.plot(observed[shown], errors[shown], ".", color=colour, label=label)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel=f"observed {name}", ylabel="observed − predicted", title="Leave-one-out errors")
    ax.legend()
    return ax

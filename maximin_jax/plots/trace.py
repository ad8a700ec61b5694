"""The progress of annealing chains."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from maximin_jax.plots.style import ACCENT, EDGE, INK, new_axes, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class StudyLike(Protocol):
    """What the picture reads of a study: each chain's best δ, and a trace's `steps` and `delta`."""

    @property
    def delta(self) -> np.ndarray: ...

    @property
    def trace(self) -> Any: ...


def plot_trace(study: StudyLike, ax: Axes | None = None) -> Axes:
    """Draw δ against the step: the median over the chains, and their range as a band.

    Args:
        study: What `anneal` returned.
        ax: Matplotlib axes; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If `study` has no trace.
    """
    if not hasattr(getattr(study, "trace", None), "steps"):
        raise ValueError(f"study must be what anneal returns, not {type(study).__name__}.")
    ax = ax or new_axes((6.4, 4.0))
    steps, delta = study.trace.steps, study.trace.delta
    if len(delta) > 1:
        low, high = delta.min(axis=0), delta.max(axis=0)
        ax.fill_between(steps, low, high, color=EDGE, alpha=0.5, linewidth=0, label="range")
    label = f"median of {len(delta):,} chains" if len(delta) > 1 else "current"
    ax.plot(steps, np.median(delta, axis=0), color=INK, linewidth=1.5, label=label)
    best = np.max(study.delta)
    ax.axhline(best, color=ACCENT, linewidth=1, linestyle="--", label=f"best, {best:.4g}")
    ax.set(xlabel="step", ylabel="δ")
    ax.margins(x=0)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.locator_params(axis="x", nbins=5, integer=True)
    ax.legend(loc="lower right", frameon=False)
    tidy(ax, rules=True)
    return ax

"""Box plots of δ, as in the paper's figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from maximin_jax.plots.style import ACCENT, INK, PLAIN, SHADE, new_axes, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_boxes(studies: Mapping[Any, Any], ax: Axes | None = None) -> Axes:
    """Draw box plots of δ.

    Args:
        studies: For each label, a `Study` or an array of values.
        ax: Matplotlib axes; by default, those of a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If there is no label, or a value is not finite.
    """
    if not isinstance(studies, Mapping):
        raise ValueError("plot_boxes takes a dict by label, such as {'Algorithm 3': study}.")
    deltas = [np.ravel(getattr(study, "delta", study)).astype(float) for study in studies.values()]
    if not deltas or not all(len(delta) and np.isfinite(delta).all() for delta in deltas):
        raise ValueError("plot_boxes needs at least one label, each with a Study or finite values.")
    ax = ax or new_axes((max(4.0, 1.0 + 1.3 * len(deltas)), 4.0))
    ax.boxplot(
        deltas,
        widths=0.5,
        patch_artist=True,
        boxprops={"facecolor": SHADE, "edgecolor": INK},
        medianprops={"color": ACCENT, "linewidth": 1.8},
        whiskerprops={"color": INK},
        capprops={"color": INK},
        flierprops={"markersize": 3.5, "markeredgecolor": INK},
    )
    ax.set_xticks(range(1, len(deltas) + 1), list(map(str, studies)), **PLAIN)
    ax.set_ylabel("δ")
    tidy(ax, rules=True)
    return ax

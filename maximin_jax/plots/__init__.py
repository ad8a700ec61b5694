"""Pictures of designs and studies. Each function takes and returns matplotlib axes."""

from maximin_jax.plots.boxes import plot_boxes
from maximin_jax.plots.design import plot_design
from maximin_jax.plots.errors_by_design import comparison
from maximin_jax.plots.projections import plot_projections
from maximin_jax.plots.ternary import plot_ternary
from maximin_jax.plots.trace import plot_trace

__all__ = [
    "comparison",
    "plot_boxes",
    "plot_design",
    "plot_projections",
    "plot_ternary",
    "plot_trace",
]

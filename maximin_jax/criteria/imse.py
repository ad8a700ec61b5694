"""IMSE: lower the mean kriging variance, under a fitted model or a plain default."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, PRNGKeyArray

from maximin_jax.criteria.variance import (
    VarianceObjective,
    matern_process,
    radius,
    variances,
)
from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.problem import Problem
from maximin_jax.geometry.space import SearchSpace
from maximin_jax.gp.equations import Matrices


def imse(space: SearchSpace, scaled: np.ndarray, model: Any) -> float:
    """The mean variance over the space's fixed sample, relative to that of the process."""
    return float(np.mean(variances(space, scaled, _process_of(space, model))))


class MeanVariance(VarianceObjective):
    takes_model = True

    def __init__(self, problem: Problem, model: Any = None) -> None:
        super().__init__(problem, _process_of(problem.space, model))
        self._model = model

    def value(self, points: np.ndarray) -> float:
        return imse(self.problem.space, self.problem.scaled(points), self._model)


def _process_of(space: SearchSpace, model: Any) -> Partial:
    """The model's process or, without one, an isotropic Matérn 5/2 process of constant mean."""
    if model is None:
        return Partial(matern_process, space.chart.metric, radius(space))
    if not hasattr(model, "_design_process") or not hasattr(model, "n_features_in_"):
        raise ValueError("model must be a fitted Kriging or Surrogate; call its fit method first.")
    matrices = model._design_process()
    names = list(getattr(model, "feature_names_in_", space.names))
    if model.n_features_in_ != len(space.names) or set(names) != set(space.names):
        raise ValueError(
            f"model must be fitted to the domain's variables {list(space.names)}, in any order."
        )
    # Scaled coordinates are all that the process sees, so the chart's basis has no part here.
    chart = space.chart.without_basis()
    order = np.array([space.names.index(name) for name in names])
    return Partial(_fitted_process, chart, order, matrices)


def _fitted_process(
    chart: Chart, order: Array, matrices: Partial, _: PRNGKeyArray, design: Array, sites: Array
) -> Matrices:
    # A model tells two categories apart by any difference, even one of rounding.
    is_category = np.isin(np.arange(len(chart.low)), list(dict(chart.metric.categories)))
    values = (chart.unrounded(each, jnp) for each in (design, sites))
    return Matrices(*matrices(*(jnp.where(is_category, x.round(), x)[:, order] for x in values)))

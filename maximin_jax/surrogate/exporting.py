"""A surrogate as `export` sees it."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from maximin_jax.export.description import Description, Formula, Input, Posterior, Sum
from maximin_jax.gp.equations import Factors
from maximin_jax.surrogate.accuracy import root_mean_square
from maximin_jax.surrogate.box import Box
from maximin_jax.surrogate.data import Dataset
from maximin_jax.surrogate.hyperparameters import OFF
from maximin_jax.surrogate.outputs import Outputs
from maximin_jax.surrogate.process import Latent, Process, belief


def describe(data: Dataset, outputs: Outputs) -> Description:
    table, box, domain = data.table, data.box, data.domain
    processes = [process for each in outputs.ensembles for process in each.all_processes]

    def finish(point: Any, totals: Any, variances: Any) -> Any:
        units, found = box.padded(point[None], jnp), iter(range(len(processes)))

        def latent(process: Process) -> Latent:
            at = next(found)
            return belief(process, units, totals[at, None], variances[at, None], 1.0)

        center, below, above = outputs.band(
            [list(map(latent, e.all_processes)) for e in outputs.ensembles]
        )
        return jnp.vstack([center, center - below, center + above])

    title = "The correlations with the runs, in process {} of {}"
    sums = [_sum(title.format(k, len(processes)), p, box) for k, p in enumerate(processes, 1)]
    errors = np.array(list(map(root_mean_square, (table.values - outputs.held_out.center).T)))
    chance = domain.chance_formula() if domain and domain.chance_formula else None
    inputs = [_input(data, column) for column in range(len(table.labels))]
    return Description(
        inputs,
        table.output_names,
        errors,
        table.points,
        table.values,
        Formula(sums, finish),
        domain,
        chance,
    )


def _input(data: Dataset, column: int) -> Input:
    name, seen, variable = data.table.labels[column], data.table.points[:, column], None
    categories, ends = data.categories.get(column, ()), (seen.min(), seen.max())
    if categories:
        ends = 0, len(categories) - 1
    if data.domain and name in data.domain.names:
        variable = data.domain.variables[data.domain.names.index(name)]
        ends = variable.low, variable.high
    is_logarithmic = bool(data.box.logarithmic[column])
    return Input(name, float(ends[0]), float(ends[1]), is_logarithmic, categories, variable)


def _sum(title: str, process: Process, box: Box) -> Sum:
    """The parts that are switched off get a weight of exactly 0, and so leave no code."""
    theta: Any = np.where(process.at.theta == OFF, -np.inf, process.at.theta)
    process, count = process._replace(at=process.at._replace(theta=theta)), process.present.sum()

    def correlation(point: Any, run: Any) -> Any:
        return process.correlation(box.padded(point[None], jnp), run[None])[0, 0]

    def trend(point: Any) -> Any:
        return 1 / process.scales(box.padded(point[None], jnp))

    posterior = None
    if process.factors is not None:
        lower, span, triangle = process.factors
        factors = Factors(lower[:count, :count], span[:count], triangle)
        posterior = Posterior(factors, trend, lambda _: 1.0)
    return Sum(title, correlation, process.points[:count], process.weights[:count], posterior)

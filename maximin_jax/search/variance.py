"""The kriging variance of a design, under a fitted model or under a guess at one.

A process is a pytree that maps (key, design, sites), in scaled coordinates, to the `Matrices` of
the kriging equations.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from maximin_jax.domains.chart import Chart
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.space import SearchSpace
from maximin_jax.kriging.kernels import Correlation, profile
from maximin_jax.kriging.trends import Trend

MOST_POINTS = 3000
_JITTER = 1e-10


class Matrices(NamedTuple):
    among: Float[Array, "n n"]
    across: Float[Array, "n site"]
    design_trend: Float[Array, "n p"]
    site_trend: Float[Array, "site p"]


def integrated(
    process: Partial, key: PRNGKeyArray, design: Array, sites: Array
) -> Float[Array, ""]:
    """The mean over `sites` of the kriging variance, relative to the variance of the process."""
    among, across, trend, site_trend = process(key, design, sites)
    among += _JITTER * jnp.eye(len(design))
    # The ridge allows fewer points than trend terms.
    system = jnp.block([[among, trend], [trend.T, -_JITTER * jnp.eye(trend.shape[1])]])
    right = jnp.vstack([across, site_trend.T])
    # The weights are optimal, so the gradient need not pass through the solve.
    weights = jnp.linalg.solve(*jax.lax.stop_gradient((system, right)))
    second_moments = jnp.matmul(weights, weights.T, precision="highest")
    explained = 2 * (weights * right).sum() - (system * second_moments).sum()
    return jnp.abs(1 - explained / len(sites)) + 1e-16


_integrated = jax.jit(integrated)


def mean_variance(space: SearchSpace, scaled: np.ndarray, process: Partial) -> float:
    """The same over the space's fixed sample. A random process gives its geometric mean."""
    sites, is_random = space.chart.embed(space.pool), process.func is _random_process
    with jax.enable_x64(True):
        values = [
            float(_integrated(process, jax.random.key(number), scaled, part))
            for number, part in enumerate(np.split(sites, 4))
        ]
    return float(np.exp(np.mean(np.log(values))) if is_random else np.mean(values))


def squared_gaps(left: Float[Array, "a d"], right: Float[Array, "b d"]) -> Float[Array, "a b"]:
    left, right = left - right[0], right - right[0]
    products = jnp.matmul(left, right.T, precision="highest")
    return (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * products


def process_of(domain: Domain, model: Any) -> Partial:
    """The model's process or, without one, an isotropic Matérn 5/2 process of constant mean."""
    if model is None:
        return Partial(_matern_process, np.sqrt(np.trace(domain.space.covariance)))
    if not hasattr(model, "correlation_"):
        raise ValueError("model must be a fitted Kriging; call its fit method first.")
    correlations = (
        model.correlation_ if isinstance(model.correlation_, list) else [model.correlation_]
    )
    if len(correlations) > 1:
        raise ValueError("model has several outputs; fit one to the output that matters most.")
    names = list(getattr(model, "feature_names_in_", domain.names))
    if model.n_features_in_ != len(domain.names) or set(names) != set(domain.names):
        raise ValueError(
            f"model must be fitted to the domain's variables {list(domain.names)}, in any order."
        )
    # Scaled coordinates are all that the process sees, so the chart's basis has no part here.
    chart = replace(domain.space.chart, origin=None, basis=None)
    order = np.array([domain.names.index(name) for name in names])
    nugget = np.array(np.ravel(model.nugget_ + model.jitter_)[0])
    return Partial(_fitted_process, chart, order, correlations[0], model.trend_, nugget)


def unknown_process(space: SearchSpace, length: float = 3.0, scatter: float = 1.0) -> Partial:
    """Matérn 5/2 processes whose length along each variable is drawn anew for each key.

    The logarithms of the lengths have deviation `scatter`, around `length` times the domain's root
    mean square radius. Real simulators depend far more on some inputs than on others.
    """
    return Partial(_random_process, length * np.sqrt(np.trace(space.covariance)), np.array(scatter))


def _matern_process(lengths: Array, _: PRNGKeyArray, design: Array, sites: Array) -> Matrices:
    design, sites = design / lengths, sites / lengths
    among, across = (profile("matern52", squared_gaps(design, other)) for other in (design, sites))
    return Matrices(among, across, jnp.ones((len(design), 1)), jnp.ones((len(sites), 1)))


def _random_process(
    length: Array, scatter: Array, key: PRNGKeyArray, design: Array, sites: Array
) -> Matrices:
    lengths = length * jnp.exp(scatter * jax.random.normal(key, design.shape[1:], design.dtype))
    return _matern_process(lengths, key, design, sites)


def _fitted_process(
    chart: Chart,
    order: Array,
    correlation: Correlation,
    trend: Trend,
    nugget: Array,
    _: PRNGKeyArray,
    design: Array,
    sites: Array,
) -> Matrices:
    design, sites = (chart.unrounded(points, jnp)[:, order] for points in (design, sites))
    among = correlation(design, design) + nugget * jnp.eye(len(design))
    return Matrices(among, correlation(design, sites), trend(design), trend(sites))

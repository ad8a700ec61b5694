"""100 replicates of 60 runs in 6-D, fitted by this package, libKriging and tinygp.

The methods take turns, and compilation is apart. BLAS gets one thread, as more only slow such
small matrices. Peers that are not installed are left out.
"""

import time
from importlib.util import find_spec

import jax
import jax.numpy as jnp
import numpy as np
import optax
from threadpoolctl import threadpool_limits

import maximin_jax as mx
from experiments import common
from experiments.benchmarks.kriging import fit_libkriging, geometric_mean
from experiments.functions import FUNCTIONS


def with_lbfgs(cost, start, tolerance=1e-4, most=200):
    """The minimum by optax's L-BFGS, which stops once a step gains less than the tolerance."""
    solver, value_and_grad = optax.lbfgs(), optax.value_and_grad_from_state(cost)

    def step(carry):
        at, state, _ = carry
        value, grad = value_and_grad(at, state=state)
        change, state = solver.update(grad, state, at, value=value, grad=grad, value_fn=cost)
        return at + change, state, value - optax.tree.get(state, "value")

    def goes_on(carry):
        return (carry[2] > tolerance) & (optax.tree.get(carry[1], "count") < most)

    return jax.lax.while_loop(goes_on, step, (start, solver.init(start), jnp.inf))[0]


def tinygp_process(at, points, values):
    """A Gaussian kernel. The parameters are the log inverse lengths, log variance and mean."""
    import tinygp

    kernel = tinygp.transforms.Linear(jnp.exp(at[:-2]), tinygp.kernels.ExpSquared())
    variance = jnp.exp(at[-2]) * values.var()
    mean = values.mean() + at[-1] * values.std()
    return tinygp.GaussianProcess(variance * kernel, points, diag=1e-10 * variance, mean=mean)


def fit_tinygp(points, values):
    start = jnp.append(jnp.full(points.shape[1], -1.0), jnp.zeros(2))
    return with_lbfgs(lambda at: -tinygp_process(at, points, values).log_probability(values), start)


def fit_by_optax(points, values):
    """Our likelihood with a Gaussian kernel, and optax in place of Newton's method."""

    def cost(log_theta):
        return -mx.gp.log_likelihood(points, values, jnp.exp(log_theta), kernel="gaussian")

    theta = jnp.exp(with_lbfgs(cost, jnp.full(points.shape[1], -2.0)))
    return mx.gp.fit(points, values, kernel="gaussian", theta=theta)


def mapped(fit):
    return jax.jit(lambda *data: jax.lax.map(lambda each: fit(*each), data))


def methods(designs, results, new):
    """By name: what fits all the replicates, and what then gives their predictions."""

    def predict_all(fits):
        return jax.lax.map(lambda fit: mx.gp.predict(fit, new)[0], fits)

    def predict_tinygp(at, points, values):
        return tinygp_process(at, points, values).predict(values, new)

    found = {
        "fit_batch": (
            mx.Kriging(progress=False).fit_batch,
            lambda models: [model.predict(new) for model in models],
        ),
        "gp.fit, lax.map": (mapped(mx.gp.fit), predict_all),
        "gp.fit, vmap": (jax.jit(jax.vmap(mx.gp.fit)), predict_all),
        "gp.fit, Gaussian, one start": (
            mapped(lambda *data: mx.gp.fit(*data, kernel="gaussian", starts=1)),
            predict_all,
        ),
        "gp.log_likelihood, optax": (mapped(fit_by_optax), predict_all),
    }
    if find_spec("pylibkriging"):
        found["libKriging"] = (
            lambda *data: [
                fit_libkriging(*each, "constant", "gauss") for each in zip(*data, strict=True)
            ],
            lambda models: [predict(new) for predict in models],
        )
    if find_spec("tinygp"):
        found["tinygp"] = (
            mapped(fit_tinygp),
            lambda found: mapped(predict_tinygp)(found, designs, results),
        )
    return found


def timed(fit, *data):
    start = time.perf_counter()
    found = jax.block_until_ready(fit(*data))
    return time.perf_counter() - start, found


def main(arguments=None):
    quick = common.parser(__doc__).parse_args(arguments).quick
    function, random = FUNCTIONS["otl_circuit"], np.random.default_rng(0)
    designs, new = random.random((2 if quick else 100, 60, 6)), random.random((2000, 6))
    results = np.array([function(function.from_unit_cube(points)) for points in designs])
    truth = function(function.from_unit_cube(new))
    designs, new = ((x - 0.5) * 12**0.5 for x in (designs, new))  # Not every peer scales them.
    print(common.machine())
    with jax.enable_x64(True), threadpool_limits(1, "blas"):
        every, rows = methods(designs, results, new), {}
        for name, (fit, predict) in every.items():
            first, found = timed(fit, designs, results)
            errors = np.sqrt(np.mean((np.asarray(predict(found)) - truth) ** 2, axis=1))
            rows[name] = {"method": name, "first": first, "rmse": geometric_mean(errors)}
        turns = [
            [timed(fit, designs, results)[0] for fit, _ in every.values()]
            for _ in range(1 if quick else 3)
        ]
    for row, seconds in zip(rows.values(), np.median(turns, axis=0), strict=True):
        row["seconds"] = seconds
    table = common.record(list(rows.values()), ["method"], "kriging_replicates", quick, 3)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()

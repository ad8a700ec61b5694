"""The model inside other JAX programs, and on accelerators."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import maximin_jax as mx
from maximin_jax.gp import posterior


def test_gradient_matches_differences(model, new):
    differences = [
        (model.predict(new + h) - model.predict(new - h)) / 2e-4 for h in 1e-4 * np.eye(2)
    ]
    assert_allclose(model.predict_gradient(new), np.transpose(differences), atol=1e-5)


def test_predictor_keeps_its_accuracy_inside_a_float32_program(model, new):
    predict, new = model.predictor(), new.astype(np.float32)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda x: 2 * predict(x))))(new)
    assert values.dtype == jnp.float32
    assert_allclose(values, 2 * model.predict(new), atol=1e-6)
    assert_allclose(slopes, 2 * model.predict_gradient(new), atol=1e-5)
    slopes = [model.predict_gradient(new[0] + [h, -h]) for h in 1e-4 * np.eye(2)]
    assert_allclose(jax.hessian(predict)(new[0]), [(a - b) / 2e-4 for a, b in slopes], atol=1e-3)
    with pytest.raises(ValueError, match=r"shape \(\.\.\., 2\)"):
        predict(np.zeros(3))


def test_predictor_of_several_outputs_with_std(named_model, new):
    with jax.enable_x64(True):
        found = named_model.predictor(return_std=True)(new)
    assert_allclose(found, named_model.predict(new, return_std=True), atol=1e-8)


def test_a_rough_model_of_a_few_runs_interpolates_in_any_program(points, wave):
    points = 7 + 3 * points[:12]
    with jax.enable_x64(True):
        fit = mx.gp.fit(points, wave(points), theta=1, nu=0.2)
        predictor = mx.Kriging(theta=1, nu=0.2).fit(points, wave(points)).predictor()
        for predict in (predictor, jax.jit(lambda x: mx.gp.predict(fit, x)[0])):
            assert_allclose(predict(points), wave(points), atol=1e-10)


def test_std_has_a_finite_gradient_at_training_points(model, points):
    predict = model.predictor(return_std=True)
    assert np.isfinite(jax.jit(jax.grad(lambda x: predict(x)[1].sum()))(points)).all()


def test_correlation_and_trend_are_pytrees_in_user_units(model, points, new):
    @jax.jit
    def variance(correlation, trend):
        inner, basis = correlation(points, points) + model.jitter_ * jnp.eye(30), trend(points)
        matrix = jnp.block([[inner, basis], [basis.T, jnp.zeros((1, 1))]])
        right = jnp.vstack([correlation(points, new), trend(new).T])
        return 1 - jnp.sum(right * jnp.linalg.solve(matrix, right), axis=0)

    with jax.enable_x64(True):
        found = variance(model.correlation_, model.trend_)
    assert_allclose(found, model.power_function(new) ** 2, atol=1e-9)


def test_predictions_lower_for_cuda(named_model):
    with jax.enable_x64(True):
        for formula in (posterior.mean, posterior.gradient, posterior.power_function):
            traced = formula.trace(named_model._posteriors[1], np.zeros((7, 2)))
            text = traced.lower(lowering_platforms=("cuda",)).as_text()
            assert "callback" not in text and "lapack" not in text

"""Results at fixed parameters, against the textbook equations in NumPy and scikit-learn."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

import maximin_jax as mx
from maximin_jax.runtime.logarithm import logarithm
from tests.textbook import correlations, textbook

THETA = np.array([1.5, 2.5])
quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    ("trend", "degree", "nu", "nugget"),
    [
        ("constant", 0, 2, 0),
        ("constant", 0, 0.7, 0.1),
        ("linear", 1, 1, 0),
        ("quadratic", 2, 1.6, 0),
    ],
)
def test_agrees_with_the_textbook(points, new, wave, trend, degree, nu, nugget):
    model = mx.Kriging(trend=trend, theta=THETA, nu=nu, nugget=nugget).fit(points, wave(points))
    mean, variance, weights, likelihood = textbook(
        points, wave(points), new, THETA, nu, degree, nugget
    )
    found, std = model.predict(new, return_std=True)
    assert_allclose(found, mean, rtol=0, atol=1e-8)
    assert_allclose(std**2, variance, rtol=0, atol=1e-8)
    assert_allclose(model.lagrange_weights(new), weights, rtol=0, atol=1e-8)
    assert_allclose(model.log_likelihood_, likelihood, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("kernel", "order"), [("matern32", 1.5), ("matern52", 2.5)])
def test_matern_agrees_with_scikit_learn(points, new, wave, kernel, order):
    model = mx.Kriging(kernel=kernel, theta=THETA).fit(points, wave(points))
    peer_kernel = Matern(points.std(0, ddof=1) / np.sqrt(THETA), nu=order)
    peer = GaussianProcessRegressor(peer_kernel, alpha=1e-14, optimizer=None)
    peer.fit(points, wave(points) - model.beta_)
    assert_allclose(model.predict(new), peer.predict(new) + model.beta_, rtol=0, atol=1e-8)
    with jax.enable_x64(True):
        assert_allclose(model.correlation_(new, points), peer_kernel(new, points), atol=1e-14)
    assert np.isfinite(model.predict_gradient(points)).all()


@quick
@given(st.integers(0, 1000), st.floats(0.3, 1.9), st.floats(0.2, 20))
def test_interpolates_and_reproduces_its_trend(seed, nu, theta):
    random = np.random.default_rng(seed)
    points, new, values = random.random((30, 2)), random.random((5, 2)), random.normal(size=30)
    model = mx.Kriging(trend="linear", theta=theta, nu=nu).fit(points, values)
    assert_allclose(model.lagrange_weights(points), np.eye(30), atol=1e-7)
    assert_allclose(model.predict(points), values, atol=1e-7)
    assert_allclose(model.lagrange_weights(new) @ points, new, atol=1e-9)


def test_logarithm_matches_numpy():
    random = np.random.default_rng(0)
    values = np.hstack([10 ** random.uniform(-300, 300, 5000), random.uniform(0.5, 2, 5000), 1])
    with jax.enable_x64(True):
        assert_allclose(jax.jit(logarithm)(values), np.log(values), rtol=1e-15)


def test_leave_one_out_equals_refitting(points, wave):
    values = wave(points)
    model = mx.Kriging(trend="linear", theta=THETA, nu=1.5, nugget=0.01).fit(points, values)
    found = model.leave_one_out()
    for row in (0, 7, 29):
        others = np.arange(30) != row
        theta = THETA * (points[others].std(0, ddof=1) / points.std(0, ddof=1)) ** 1.5
        mean, _, weights, _ = textbook(
            points[others], values[others], points[[row]], theta, 1.5, 1, 0.01
        )
        contrast = np.insert(-weights[0], row, 1)
        z = points / points.std(0, ddof=1)
        variance = contrast @ (correlations(z, z, THETA, 1.5) + 0.01 * np.eye(30)) @ contrast
        assert_allclose(found.predicted[row], mean[0], atol=1e-9)
        assert_allclose(found.std[row] ** 2, model.sigma2_ * variance, rtol=1e-8)


def test_a_point_that_alone_fixes_a_trend_term_has_no_leave_one_out_error(points, wave):
    points[:, 1] = np.arange(30) == 4
    model = mx.Kriging(trend="linear", theta=THETA, nu=1.5).fit(points, wave(points))
    assert np.flatnonzero(np.isinf(model.leave_one_out().std)).tolist() == [4]
    assert "nan" not in model.summary()


def test_error_bound_holds_and_is_sharp(points, new):
    scale = points.std(0, ddof=1)
    centres = np.vstack([new[:1], points]) / scale
    model = mx.Kriging(theta=THETA, nu=1.5).fit(points, points[:, 0])
    # The worst function for a point is its own error functional.
    weights = np.append(1, -model.lagrange_weights(new[:1]))
    norm = np.sqrt(weights @ correlations(centres, centres, THETA, 1.5) @ weights)
    values, truth = (correlations(x / scale, centres, THETA, 1.5) @ weights for x in (points, new))
    errors = np.abs(model.fit(points, values).predict(new) - truth)
    bound = model.error_bound(new, norm)
    assert np.all(errors[1:] < bound[1:])
    assert_allclose(errors[0], bound[0], rtol=1e-8)


def test_imse_and_max_mse_match_a_grid(points, wave):
    model = mx.Kriging(theta=THETA, nu=1.5).fit(points, wave(points))
    domain = mx.Domain([(0, 1), (0, 0.5)])
    ticks = (np.arange(100) + 0.5) / 100
    grid = np.stack(np.meshgrid(ticks, ticks / 2), axis=-1).reshape(-1, 2)
    mse = textbook(points, wave(points), grid, THETA, 1.5)[1]
    assert abs(model.imse(domain) - mse.mean()) < 4 * mse.std() / np.sqrt(20_000)
    # 20,000 draws all miss the top thousandth of the domain with probability 2e-9.
    assert np.quantile(mse, 0.999) < model.max_mse(domain) < 1.05 * mse.max()


def test_prediction_errors():
    assert mx.kriging.prediction_errors([2, -4, 0], [3, -3, 2]) == (0.375, 0.5, 2, 1)
    assert mx.kriging.prediction_errors([0, 0], [1, 1]) == (None, None, 1, 2)
    with pytest.raises(ValueError, match="shape"):
        mx.kriging.prediction_errors([1, 2], [[1], [2]])
    with pytest.raises(ValueError, match="finite"):
        mx.kriging.prediction_errors([1, np.nan], [1, 2])

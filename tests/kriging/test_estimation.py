"""The search for the maximum of the likelihood."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import maximin_jax as mx
from experiments.functions import FUNCTIONS


def log_likelihood(z, values, theta):
    """A Gaussian kernel and a constant trend, in NumPy."""
    n = len(z)
    matrix = np.exp(-cdist(z, z, "sqeuclidean", w=theta)) + 1e-13 * np.eye(n)
    inverse = np.linalg.inv(matrix)
    residuals = values - inverse.sum(0) @ values / inverse.sum()
    sigma2 = abs(residuals @ inverse @ residuals) / n
    return -(n * np.log(2 * np.pi * sigma2) + np.linalg.slogdet(matrix)[1] + n) / 2


def assert_centred(samples, target):
    error = np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(np.mean(samples, axis=0) - target) < 4 * error)


def test_recovers_a_known_process_and_covers_it():
    # Lengths well inside the domain: with long ones, maximum likelihood overestimates θ.
    random, theta, nu, count = np.random.default_rng(0), np.array([6.0, 2.0]), 1.5, 128
    points = random.random((count + 200, 2))
    z = points / points[:count].std(0, ddof=1)
    factor = np.linalg.cholesky(np.exp(-(np.abs(z[:, None] - z) ** nu) @ theta))
    draws = 3 + 2 * factor @ random.normal(size=(len(z), 12))
    model = mx.Kriging().fit(points[:count], draws[:count])
    assert_centred(np.log(model.theta_), np.log(theta))
    assert_centred(model.nu_, nu)
    truth = mx.Kriging(theta=theta, nu=nu).fit(points[:count], draws[:count])
    ratios = 2 * (model.log_likelihood_ - truth.log_likelihood_)
    assert ratios.min() > 0
    assert abs(ratios.mean() - 3) < 4 * np.sqrt(6 / 12)  # χ² with 3 degrees of freedom.
    mean, std = model.predict(points[count:], return_std=True)
    assert_centred(np.mean(np.abs(mean - draws[count:]) < 1.96 * std, axis=0), 0.95)


@pytest.mark.parametrize("seed", range(4))
def test_finds_the_best_optimum_of_a_grid_search(points, seed):
    random = np.random.default_rng(seed)
    values = np.sin(points @ random.normal(0, 5, (2, 3))).sum(1) + 0.2 * random.normal(size=30)
    z, ticks = points / points.std(0, ddof=1), np.linspace(-3, 6, 25)

    def cost(log_theta):
        return -log_likelihood(z, values, np.exp(log_theta))

    start = min(((a, b) for a in ticks for b in ticks), key=cost)
    best = minimize(cost, start, method="Nelder-Mead")
    model = mx.Kriging(nu=2).fit(points, values)
    assert -cost(np.log(model.theta_)) > -best.fun - 1e-4


def test_isotropic_maximises_over_one_theta(points, wave):
    model = mx.Kriging(kernel="gaussian", isotropic=True).fit(points, wave(points))
    z = points / points.std(0, ddof=1)
    around = [log_likelihood(z, wave(points), model.theta_ * f) for f in (0.98, 1, 1.02)]
    assert model.theta_[0] == model.theta_[1]
    assert np.argmax(around) == 1


def test_matern_estimates_are_a_maximum(points, wave):
    model = mx.Kriging(kernel="matern52").fit(points, wave(points))
    for change in np.vstack([np.eye(2), -np.eye(2)]):
        nearby = mx.Kriging(kernel="matern52", theta=model.theta_ * (1 + 0.02 * change))
        assert nearby.fit(points, wave(points)).log_likelihood_ < model.log_likelihood_


def test_estimates_the_noise(wave):
    random = np.random.default_rng(0)
    points = random.random((128, 2))
    model = mx.Kriging(nugget="estimate").fit(points, wave(points) + random.normal(0, 0.1, 128))
    assert abs(np.sqrt(model.nugget_ * model.sigma2_) - 0.1) < 4 * 0.1 / np.sqrt(2 * 128)
    assert np.std(model.predict(points) - wave(points)) < 0.05


def test_each_output_has_its_own_parameters(named_model, points, new):
    for k in range(2):
        alone = mx.Kriging().fit(points, named_model.y_train_[:, k])
        assert_allclose(named_model.theta_[k], alone.theta_, rtol=1e-3)
        assert_allclose(named_model.predict(new)[:, k], alone.predict(new), atol=1e-4)
    assert named_model.nu_[0] == 2 > named_model.nu_[1]


def test_a_batch_equals_separate_fits(wave):
    tables = np.random.default_rng(0).random((9, 24, 2))
    outputs = np.array([wave(points * (1 + k / 9)) for k, points in enumerate(tables)])
    outputs[3] = 7
    models = mx.Kriging(nu=2).fit_batch(tables, outputs)
    for model, points, values in zip(models, tables, outputs, strict=True):
        assert_allclose(model.theta_, mx.Kriging(nu=2).fit(points, values).theta_, rtol=1e-2)
    with pytest.raises(ValueError, match="fit_batch takes"):
        mx.Kriging().fit_batch(tables[0], outputs[0])


def test_the_same_key_gives_the_same_fit(model, points, wave):
    assert np.array_equal(mx.Kriging().fit(points, wave(points)).theta_, model.theta_)


@pytest.mark.slow
def test_ripples_that_a_subset_takes_for_roughness_are_resolved():
    points = qmc.Sobol(2, rng=23).random_base2(9)[:400]
    values = FUNCTIONS["ackley"](4 * points - 2)
    model = mx.Kriging().fit(points, values)
    assert model.log_likelihood_ > mx.Kriging(nu=2).fit(points, values).log_likelihood_ - 1
    assert model.nu_ > 1.99

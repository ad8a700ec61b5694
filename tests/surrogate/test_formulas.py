"""The numerical core against plain NumPy, SciPy and scikit-learn."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from maximin_jax.surrogate import likelihood, process, transforms
from maximin_jax.surrogate.calibration import Calibration
from maximin_jax.surrogate.candidates import Blueprint, Candidate
from maximin_jax.surrogate.covariance import Kinds
from maximin_jax.surrogate.ensemble import Series
from maximin_jax.surrogate.estimation import solve
from maximin_jax.surrogate.parameters import all_off, unpack
from maximin_jax.surrogate.priors import Normal, Pooled, Student

COUNT = 20
KERNELS = ["gaussian", "matern52", "power_exponential"]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def runs(noise=0.0):
    """Five numbers and a category. The last two runs are at one site."""
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.random((COUNT, 5)), rng.integers(3, size=COUNT)])
    points[-1] = points[-2]
    values = np.exp(points[:, :3].sum(axis=1) + rng.normal(0, 0.1, COUNT))
    series = Series(points, values, noise * rng.random(COUNT), Kinds(np.arange(6) == 5))
    return series.problem(transforms.level(values), np.arange(COUNT))


def everything_on(kernel, problem):
    candidate = Candidate(kernel, True, False, True, "power", True, oblique=1, ridges=2)
    blueprint = Blueprint(candidate, problem)
    vector = blueprint.start + blueprint.free * np.random.default_rng(1).normal(0, 0.3, 59)
    unpack(vector).bend[:] = 0.8
    return vector


def by_hand(kernel, vector, problem):
    """The transformed values, the slopes of the transform, and the covariance over σ²."""
    p, x = unpack(vector), problem.columns.T

    def warp(unit, a):
        return np.log1p(np.expm1(a) * unit) / a

    def transform(levels):
        low, powered = problem.least**p.power, levels**p.power
        return warp((powered - low) / (1 - low), p.bend)

    def profile(s):
        r = np.sqrt(5 * s)
        return (1 + r + r**2 / 3) * np.exp(-r) if kernel == "matern52" else np.exp(-s)

    numbers = warp(x[:, :5], p.warp[:5])
    features = np.column_stack([numbers, x[:, 5], numbers @ p.directions[:, :5].T])
    gaps = np.abs(features[:, None] - features)
    gaps[..., 5] = gaps[..., 5] > 0
    gaps **= 2 - np.exp(p.log_roughness) if kernel == "power_exponential" else 2
    share = np.exp(p.log_share)
    both = profile(gaps @ np.exp(p.log_theta)) + profile(gaps * np.exp(p.log_phi)) @ share
    centred = 2 * x[:, :5] - 1
    spread = np.exp(centred @ p.envelope[0, :5] + (3 * centred**2 - 1) / 2 @ p.envelope[1, :5])
    slopes = transform(problem.levels + 1e-20j).imag / 1e-20
    covariance = (both / (1 + share.sum()) + np.exp(p.log_nugget) * np.eye(COUNT)) * spread
    known = np.diag((slopes * problem.noise) ** 2 / np.exp(p.log_variance))
    return transform(problem.levels), slopes, spread[:, None] * covariance + known


def cost_by_hand(kernel, vector, problem):
    latent, slopes, covariance = by_hand(kernel, vector, problem)
    inverse = np.linalg.inv(covariance)
    residuals = latent - inverse.sum(axis=0) @ latent / inverse.sum()
    squares, freedom = residuals @ inverse @ residuals, COUNT - 1
    variance = np.exp(vector[-1]) if problem.noise.any() else squares / freedom
    twice = freedom * np.log(variance) + squares / variance + np.linalg.slogdet(covariance)[1]
    return (twice + np.log(inverse.sum())) / 2 - freedom * np.log(slopes).mean()


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize("kernel", KERNELS)
def test_cost_and_gradient(kernel, noise):
    problem = runs(noise)
    vector, padded = everything_on(kernel, problem), problem.take(np.arange(COUNT))
    solution = solve(kernel, vector, padded)
    assert_allclose(solution.cost, cost_by_hand(kernel, vector, problem), rtol=1e-9)
    slopes, _ = likelihood.gradient(kernel, vector, padded, solution)
    at = unpack(np.arange(len(vector)))
    used = np.setdiff1d(range(len(vector)), [at.warp[5], *at.directions[:, 5], *at.envelope[:, 5]])
    steps = 1e-5 * np.eye(len(vector))[used]
    sides = [[cost_by_hand(kernel, vector + s * step, problem) for s in (1, -1)] for step in steps]
    assert_allclose(slopes[used], np.subtract(*np.transpose(sides)) / 2e-5, atol=1e-6, rtol=1e-5)


def test_curvature_is_the_average_information():
    problem = runs()
    vector, padded = everything_on("gaussian", problem), problem.take(np.arange(COUNT))
    latent, _, covariance = by_hand("gaussian", vector, problem)
    inverse = np.linalg.inv(covariance)
    inverse -= np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    weights, at = inverse @ latent, unpack(np.arange(len(vector)))
    used = [*at.log_theta[:3], *at.log_phi[:2], at.warp[1], at.directions[0, 2], *at.log_nugget]
    steps = 1e-6 * np.eye(len(vector))[used]
    moved = [(by_hand("gaussian", vector + s, problem)[2] - covariance) @ weights for s in steps]
    inverse -= np.outer(weights, weights) / (latent @ weights)  # σ² is profiled out.
    expected = np.array(moved) @ inverse @ np.transpose(moved) / 2e-12 * 19 / (latent @ weights)
    found = likelihood.curvature("gaussian", vector, padded, solve("gaussian", vector, padded))
    assert_allclose(found[np.ix_(used, used)], expected, rtol=1e-3, atol=1e-5)


def test_a_left_out_site_takes_its_repeats_with_it():
    problem, sites = runs(0.3), np.minimum(np.arange(COUNT), COUNT - 2)
    vector = everything_on("matern52", problem)
    latent, _, covariance = by_hand("matern52", vector, problem)
    covariance = np.exp(vector[-1]) * covariance + 1e6  # A vague prior on the mean.
    found = process.left_out("matern52", vector, problem.take(np.arange(COUNT)), sites)
    for row in range(COUNT):
        others = sites != sites[row]
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, row])
        variance = covariance[row, row] - weights @ covariance[others, row]
        expected = weights @ latent[others], np.sqrt(variance)
        assert_allclose([found.mean[row], found.std[row]], expected, rtol=1e-5, atol=1e-6)


def test_predictions_match_scikit_learn():
    problem, vector = runs()._replace(kinds=Kinds(np.zeros(6, bool))), all_off(6)
    problem = problem._replace(columns=problem.columns / np.c_[[1, 1, 1, 1, 1, 2]])
    lengths, new = np.linspace(0.5, 2, 6), np.random.default_rng(2).random((32, 6))
    unpack(vector).log_theta[:6], unpack(vector).log_nugget[:] = -2 * np.log(lengths), np.log(0.01)
    fitted = process.condition("matern52", vector, problem.take(np.arange(COUNT)))
    shape = kernels.Matern(lengths, nu=2.5) + kernels.WhiteKernel(0.01) + 1e6
    peer = GaussianProcessRegressor(float(fitted.solution.variance) * shape, optimizer=None)
    peer.fit(problem.columns.T, (problem.levels - problem.least) / (1 - problem.least))
    mean, covariance = peer.predict(new, return_cov=True)
    found = process.predict(fitted, new.T, 1.0)
    assert_allclose(found, [mean, np.sqrt(np.diag(covariance))], atol=1e-5)
    assert_allclose(process.joint_covariance(fitted, new.T, 1.0), covariance, atol=1e-5)


@given(st.floats(-2, 3), st.floats(-8, 8), st.floats(0.01, 0.6))
def test_the_transform_rises_and_is_undone(power, bend, least):
    parameters = unpack(all_off(2))
    parameters.power[:], parameters.bend[:] = power, bend
    levels = np.geomspace(least / 2, 2, 40)
    latent, log_slopes = transforms.forward(levels, parameters, least, np)
    assert_allclose(transforms.backward(latent, parameters, least, np), levels, rtol=1e-5)
    nearby = transforms.forward(levels * (1 + 1e-5), parameters, least, np)[0]
    assert_allclose((nearby - latent) / (1e-5 * levels), np.exp(log_slopes), rtol=0.05)
    far = transforms.backward(np.linspace(-1e3, 1e3, 201), parameters, least, np)
    assert np.isfinite(far).all()
    assert (np.diff(far[100:]) > 0).all()


def test_priors_are_densities():
    values = np.array([0.3, -2.0, 1.1])
    joint = stats.multivariate_t(shape=0.49 * np.eye(3), df=4)
    assert_allclose(Normal(1, 2)(values).cost, -stats.norm(1, 2).logpdf(values).sum())
    assert_allclose(Student(0.7, 4)(values).cost, -stats.t(4, 0, 0.7).logpdf(values).sum())
    assert_allclose(Student(0.7, 4, together=True)(values).cost, -joint.logpdf(values))
    pooled, grid = Pooled(Normal(0, 1), Student(0.5, 6, together=True)), np.linspace(-7, 7, 57)
    density = [[np.exp(-pooled(np.array([a, b])).cost) for a in grid] for b in grid]
    assert_allclose(integrate.trapezoid(integrate.trapezoid(density, grid), grid), 1, atol=1e-3)
    slopes = [
        (pooled(values + step).cost - pooled(values).cost) / 1e-7 for step in 1e-7 * np.eye(3)
    ]
    assert_allclose(pooled(values).gradient, slopes, atol=1e-5)


@pytest.mark.parametrize("truth", [stats.norm(0, 0.5), stats.t(3, 0, 2)], ids=["normal", "t"])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_calibration_finds_the_quantiles(truth, level):
    count, rng = 4000, np.random.default_rng(0)
    calibration = Calibration(np.abs(truth.rvs(count, random_state=rng)), margin=1)
    reach, error = calibration.reach(level), np.sqrt(level * (1 - level) / count)
    assert abs(2 * truth.cdf(reach) - 1 - level) < 4 * error
    draws = calibration.multipliers(count, rng) * rng.normal(size=count)
    assert abs(np.mean(np.abs(draws) < reach) - level) < 4 * error

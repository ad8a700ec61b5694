"""The numerical core against plain NumPy, SciPy and scikit-learn."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from maximin_jax.surrogate import estimation, process, transforms
from maximin_jax.surrogate.calibration import Calibration
from maximin_jax.surrogate.candidates import PLAIN, Blueprint, Candidate
from maximin_jax.surrogate.covariance import Kinds
from maximin_jax.surrogate.hyperparameters import all_off, kernel_parts, layout, output_parts
from maximin_jax.surrogate.priors import Pooled, Student, joint_prior
from maximin_jax.surrogate.series import Series

COUNT = 20
HEAD, TAIL = layout(6)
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
    return series.problem(transforms.level(values))


def unpadded(problem):
    return problem._replace(
        **{name: getattr(problem, name)[:COUNT] for name in problem._fields[:4]}
    )


def everything_on(kernel, problem):
    candidate = Candidate(kernel, True, False, True, "power", True, oblique=1, ridges=2)
    blueprint = Blueprint(candidate, problem)
    vector = blueprint.start + blueprint.is_free * np.random.default_rng(1).normal(0, 0.3, 59)
    vector[TAIL.output_warp] = 0.8
    return vector


def by_hand(kernel, vector, problem):
    """The transformed values, the slopes of the transform, and the covariance over σ²."""
    p, q, problem = kernel_parts(vector, 6), output_parts(vector, 6), unpadded(problem)
    x = problem.points

    def warp(unit, a):
        return np.log1p(np.expm1(a) * unit) / a

    def transform(levels):
        low, powered = problem.least**q.power, levels**q.power
        return warp((powered - low) / (1 - low), q.output_warp)

    def profile(s):
        r = np.sqrt(5 * s)
        return (1 + r + r**2 / 3) * np.exp(-r) if kernel == "matern52" else np.exp(-s)

    numbers = warp(x[:, :5], p.input_warp[:5])
    features = np.column_stack([numbers, x[:, 5], numbers @ p.directions[:, :5].T])
    gaps = np.abs(features[:, None] - features)
    gaps[..., 5] = gaps[..., 5] > 0
    gaps **= 2 - np.exp(q.log_roughness) if kernel == "power_exponential" else 2
    share = np.exp(p.log_share)
    both = profile(gaps @ np.exp(p.log_theta)) + profile(gaps * np.exp(p.log_phi)) @ share
    centred = 2 * x[:, :5] - 1
    spread = np.exp(centred @ q.local_std[0, :5] + (3 * centred**2 - 1) / 2 @ q.local_std[1, :5])
    slopes = transform(problem.levels + 1e-20j).imag / 1e-20
    covariance = (both / (1 + share.sum()) + np.exp(q.log_nugget) * np.eye(COUNT)) * spread
    known = np.diag((slopes * problem.noise) ** 2 / np.exp(q.log_variance))
    return transform(problem.levels), slopes, spread[:, None] * covariance + known


def cost_by_hand(kernel, vector, problem):
    latent, slopes, covariance = by_hand(kernel, vector, problem)
    inverse = np.linalg.inv(covariance)
    residuals = latent - inverse.sum(axis=0) @ latent / inverse.sum()
    squares, freedom = residuals @ inverse @ residuals, COUNT - 1
    variance = np.exp(vector[-1]) if problem.noise.any() else squares / freedom
    twice = freedom * np.log(2 * np.pi * variance) + squares / variance
    twice += np.linalg.slogdet(covariance)[1] + np.log(inverse.sum())
    return twice / 2 - freedom * np.log(slopes).mean()


def evaluate(kernel, vector, problem):
    """Under a flat prior."""
    is_matern, prior = Candidate(kernel).is_matern, joint_prior([], len(vector))
    return jax.jit(estimation.evaluate)(problem, is_matern, prior, vector, np.inf)


@pytest.mark.parametrize("noise", [0.0, 0.3])
@pytest.mark.parametrize("kernel", KERNELS)
def test_cost_and_gradient(kernel, noise):
    problem = runs(noise)
    found = evaluate(kernel, vector := everything_on(kernel, problem), problem)
    assert_allclose(found.cost, cost_by_hand(kernel, vector, problem), rtol=1e-9)
    unused = [HEAD.input_warp[5], *HEAD.directions[:, 5], *TAIL.local_std[:, 5]]
    used = np.setdiff1d(range(len(vector)), unused)
    steps = 1e-5 * np.eye(len(vector))[used]
    sides = [[cost_by_hand(kernel, vector + s * step, problem) for s in (1, -1)] for step in steps]
    expected = np.subtract(*np.transpose(sides)) / 2e-5
    assert_allclose(found.gradient[used], expected, atol=1e-6, rtol=1e-5)


def test_curvature_is_the_average_information():
    problem, kernel = runs(), "power_exponential"
    latent, _, covariance = by_hand(kernel, vector := everything_on(kernel, problem), problem)
    inverse = np.linalg.inv(covariance)
    inverse -= np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()
    weights = inverse @ latent
    used = [*HEAD.log_theta[:3], *HEAD.log_phi[:2], HEAD.input_warp[1], HEAD.directions[0, 2]]
    used += [TAIL.log_roughness, TAIL.log_nugget]
    steps = 1e-6 * np.eye(len(vector))[used]
    moved = [(by_hand(kernel, vector + s, problem)[2] - covariance) @ weights for s in steps]
    inverse -= np.outer(weights, weights) / (latent @ weights)  # σ² is profiled out.
    expected = np.array(moved) @ inverse @ np.transpose(moved) / 2e-12 * 19 / (latent @ weights)
    found = evaluate(kernel, vector, problem).curvature
    assert_allclose(found[np.ix_(used, used)], expected, rtol=1e-3, atol=1e-5)


def test_the_evidence_is_the_integral_over_the_hyperparameters():
    rng = np.random.default_rng(0)
    points = np.pad(rng.random((32, 1)), ((0, 0), (0, 1)))
    values = np.sin(7 * points[:, 0]) + rng.normal(0, 0.1, 32)
    series = Series(points, values, 0 * values, Kinds(np.zeros(2, bool)))
    latent, squares = (values - values.min()) / np.ptp(values), (points - points[:, None]) ** 2

    def density(log_theta, log_nugget):
        matrix = np.exp(-np.exp(log_theta) * squares[..., 0]) + np.exp(log_nugget) * np.eye(32)
        inverse = np.linalg.inv(matrix)
        residuals = latent - inverse.sum(axis=0) @ latent / inverse.sum()
        twice = 31 * (np.log(2 * np.pi * residuals @ inverse @ residuals / 31) + 1)
        twice += np.linalg.slogdet(matrix)[1] + np.log(inverse.sum())
        priors = stats.norm.pdf([log_theta, log_nugget], [np.log(3), -12], [2, 8])
        return np.exp(-twice / 2) * 2**31 * priors.prod()  # The levels span half as much.

    total = sum(density(a, b) for a in np.arange(-1, 5, 0.2) for b in np.arange(-12, 0, 0.4))
    found = estimation.estimate(PLAIN, series.problem(transforms.level(values)))
    # Laplace's approximation is rough, but one forgotten √(2π) would be more than this.
    assert found.log_evidence == pytest.approx(np.log(total * 0.2 * 0.4), abs=np.log(2))


def test_a_left_out_site_takes_its_repeats_with_it():
    problem, sites = runs(0.3), np.minimum(np.arange(COUNT), COUNT - 2)
    vector = everything_on("matern52", problem)
    latent, _, covariance = by_hand("matern52", vector, problem)
    covariance = np.exp(vector[-1]) * covariance + 1e6  # A vague prior on the mean.
    found = process.left_out(Candidate("matern52"), vector, problem, sites)
    for row in range(COUNT):
        others = sites != sites[row]
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, row])
        variance = covariance[row, row] - weights @ covariance[others, row]
        expected = weights @ latent[others], np.sqrt(variance)
        assert_allclose([found.mean[row], found.std[row]], expected, rtol=1e-5, atol=1e-6)


def test_predictions_match_scikit_learn():
    problem, vector = runs()._replace(kinds=Kinds(np.zeros(6, bool))), all_off(6)
    problem = problem._replace(points=problem.points / [1, 1, 1, 1, 1, 2])
    lengths, new = np.linspace(0.5, 2, 6), np.random.default_rng(2).random((32, 6))
    vector[HEAD.log_theta[:6]], vector[TAIL.log_nugget] = -2 * np.log(lengths), np.log(0.01)
    fitted = process.condition(Candidate("matern52"), vector, problem)
    shape = kernels.Matern(lengths, nu=2.5) + kernels.WhiteKernel(0.01) + 1e6
    peer = GaussianProcessRegressor(float(fitted.variance) * shape, optimizer=None)
    peer.fit(problem.points[:COUNT], (problem.levels[:COUNT] - problem.least) / (1 - problem.least))
    mean, covariance = peer.predict(new, return_cov=True)
    assert_allclose(process.beliefs(fitted, new), [mean, np.sqrt(np.diag(covariance))], atol=1e-5)
    assert_allclose(process.joint_covariance(fitted, new, True), covariance, atol=1e-5)


@given(st.floats(-2, 3), st.floats(-8, 8), st.floats(0.01, 0.6))
def test_the_transform_rises_and_is_undone(power, warp, least):
    parameters = output_parts(all_off(2))._replace(power=power, output_warp=warp)
    levels = np.geomspace(least / 2, 2, 40)
    latent, log_slopes = transforms.forward(levels, parameters, least, np)
    assert_allclose(transforms.backward(latent, parameters, least, np), levels, rtol=1e-5)
    nearby = transforms.forward(levels * (1 + 1e-5), parameters, least, np)[0]
    assert_allclose((nearby - latent) / (1e-5 * levels), np.exp(log_slopes), rtol=0.05)
    far = transforms.backward(np.linspace(-1e3, 1e3, 201), parameters, least, np)
    assert np.isfinite(far).all()
    assert (np.diff(far[100:]) > 0).all()


def test_priors_are_densities():
    def log_density(belief, values):
        prior = joint_prior([(np.arange(len(values)), belief)], len(values))
        return prior.log_peak - prior.penalty(np.array(values), np)[0]

    values = np.array([0.3, -2.0, 1.1])
    for belief, expected in [
        (Student(1, 2), stats.norm(1, 2).logpdf(values).sum()),
        (Student(0, 0.7, 4), stats.t(4, 0, 0.7).logpdf(values).sum()),
        (
            Student(0, 0.7, 4, True),
            stats.multivariate_t(shape=0.49 * np.eye(3), df=4).logpdf(values),
        ),
    ]:
        assert_allclose(log_density(belief, values), expected, rtol=1e-6)
    pooled, grid = Pooled(Student(0, 1), Student(0, 0.5, 6, together=True)), np.linspace(-7, 7, 57)
    density = [[np.exp(log_density(pooled, [a, b])) for a in grid] for b in grid]
    assert_allclose(integrate.trapezoid(integrate.trapezoid(density, grid), grid), 1, atol=1e-3)
    moved = [log_density(pooled, values + step) for step in 1e-7 * np.eye(3)]
    gradient = joint_prior([(np.arange(3), pooled)], 3).penalty(values, np)[1]
    assert_allclose(gradient, (log_density(pooled, values) - moved) / 1e-7, atol=1e-5)


@pytest.mark.parametrize("truth", [stats.norm(0, 0.5), stats.t(3, 0, 2)], ids=["normal", "t"])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.99])
def test_calibration_finds_the_quantiles(truth, level):
    count, rng = 4000, np.random.default_rng(0)
    calibration = Calibration(np.abs(truth.rvs(count, random_state=rng)), margin=1)
    reach, error = calibration.half_width(level), np.sqrt(level * (1 - level) / count)
    assert abs(2 * truth.cdf(reach) - 1 - level) < 4 * error
    draws = calibration.multipliers(count, rng) * rng.normal(size=count)
    assert abs(np.mean(np.abs(draws) < reach) - level) < 4 * error

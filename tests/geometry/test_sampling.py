"""Samples are uniform, however thin the domain."""

import numpy as np
import pytest

import maximin_jax as mx

UNIT = [(0, 1)] * 2


def assert_mean(values, expected):
    error = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) < 4.5 * error)


def test_triangle_moments(triangle):
    assert_mean(triangle.sample(20_000), [2 / 3, 1 / 3])
    assert triangle.volume == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(16_000))
    assert triangle.covariance == pytest.approx(np.array([[2, 1], [1, 2]]) / 36, abs=0.004)


def test_simplex_sample_is_uniform():
    total = " + ".join(f"x{axis}" for axis in range(1, 11))
    points = mx.Domain([(0, 1)] * 10, [f"{total} <= 1"]).sample(4000)
    assert (points.sum(axis=1) <= 1).all()
    assert_mean(points, 1 / 11)
    assert_mean(points**2, 2 / (11 * 12))
    assert_mean(points.sum(axis=1), 10 / 11)


def test_mixture_sample_is_dirichlet():
    domain = mx.Domain([(0, 1)] * 4, ["x1 + x2 + x3 + x4 == 1"])
    points = domain.sample(10_000)
    assert np.abs(points.sum(axis=1) - 1).max() < 1e-12
    assert_mean(points, 1 / 4)
    assert_mean(points**2, 1 / 10)
    assert_mean(points[:, 0] * points[:, 3], 1 / 20)
    assert domain.contains([[0.1, 0.2, 0.3, 0.4], [0.1, 0.2, 0.3, 0.3]]).tolist() == [True, False]


def test_a_mixture_of_many_shares_is_too_thin_for_rejection():
    total = " + ".join(f"x{axis}" for axis in range(1, 13))
    points = mx.Domain([(0, 1)] * 12, f"{total} == 1").sample(2000)
    assert_mean(points, 1 / 12)
    assert_mean(points**2, 2 / (12 * 13))


def test_thin_separate_parts_are_sampled_by_their_volume():
    disks = "hypot(x1 - 0.2, x2 - 0.2) < 0.002 or hypot(x1 - 0.8, x2 - 0.8) < 0.004"
    domain = mx.Domain(UNIT, disks)
    # The population behind the walks has 1,024 points, which sets the error.
    assert np.mean(domain.sample(2000)[:, 0] > 0.5) == pytest.approx(0.8, abs=0.08)
    assert domain.volume == pytest.approx(np.pi * 2e-5, rel=0.5)


def test_a_known_point_opens_a_thin_indicator():
    def strip(points):
        return np.abs(points[:, 0] - points[:, 1]) < 1e-9

    with pytest.raises(ValueError, match="known_points"):
        mx.Domain(UNIT, host_indicator=strip)
    points = mx.Domain(UNIT, host_indicator=strip, known_points=[0.9, 0.9]).sample(1000)
    assert strip(points).all()
    assert_mean(points, 0.5)


def test_levels_are_equally_likely_and_logs_are_log_uniform():
    kinds = {"k": mx.Integer(1, 4), "v": mx.Levels([1, 2, 50]), "r": mx.Log(1e-4, 1)}
    k, v, r = mx.Domain(kinds).sample(10_000).T
    assert_mean(1.0 * (k[:, None] == [1, 2, 3, 4]), 1 / 4)
    assert_mean(1.0 * (v[:, None] == [1, 2, 50]), 1 / 3)
    assert_mean(np.log10(r), -2)
    assert mx.Domain(kinds).contains([[1, 2, 1], [1.5, 2, 1], [1, 3, 1]]).tolist() == [1, 0, 0]


def test_a_discrete_share_in_a_mixture():
    domain = mx.Domain({"a": mx.Levels([0.1, 0.5]), "b": (0, 1), "c": (0, 1)}, "a + b + c == 1")
    points = domain.sample(5000)
    assert np.abs(points.sum(axis=1) - 1).max() < 1e-12
    assert_mean(1.0 * (points[:, 0] == 0.1), 0.9 / 1.4)


def test_scattered_specks_have_a_volume():
    centres = np.array([[0.1, 0.1], [0.9, 0.2], [0.5, 0.9]])

    def near(points):
        return np.linalg.norm(points[:, None] - centres, axis=-1).min(axis=1) < 1e-5

    domain = mx.Domain(UNIT, host_indicator=near, known_points=centres)
    assert domain.volume == pytest.approx(3 * np.pi * 1e-10, rel=0.3)

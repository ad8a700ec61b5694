"""Flat pieces and surfaces: their samples against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import maximin_jax as mx

COUNT = 2000
# A sample that is uniform fails a test at this level once in ten thousand times.
LEVEL = 1e-4


def assert_shares(labels, expected):
    counts = np.unique(labels, axis=0, return_counts=True)[1]
    assert stats.chisquare(counts, np.divide(expected, sum(expected)) * len(labels)).pvalue > LEVEL


def test_a_sphere_is_uniform_in_height(sphere):
    points = sphere.sample(COUNT)
    assert np.abs((points**2).sum(axis=1) - 1).max() < 1e-12 and sphere.contains(points).all()
    assert not sphere.contains(points * (1 + 1e-8)).any()
    assert all(stats.kstest(x, stats.uniform(-1, 2).cdf).pvalue > LEVEL for x in points.T)
    assert sphere.volume == pytest.approx(4 * np.pi, rel=0.05)


def test_an_ellipse_is_uniform_by_length():
    x, y = mx.Domain([(-4, 4), (-1, 1)], "(x1 / 4)^2 + x2^2 == 1", scale="raw").sample(COUNT).T
    angles = np.linspace(-np.pi, np.pi, 2001)
    lengths = integrate.cumulative_trapezoid(
        np.hypot(4 * np.sin(angles), np.cos(angles)), initial=0
    )
    assert (
        stats.kstest(
            np.interp(np.arctan2(y, x / 4), angles, lengths / lengths[-1]), "uniform"
        ).pvalue
        > LEVEL
    )


def test_separate_curves_get_their_shares():
    variables = {"x": (-3, 3), "y": (-3, 3), "z": (-3, 3), "r": mx.Levels([1, 2])}
    rules = ["x^2 + y^2 + z^2 == r^2", "x + y + z == 0", "r == 1 or x > 0"]
    points = mx.Domain(variables, rules, scale="raw").sample(COUNT)
    assert np.abs(np.linalg.norm(points[:, :3], axis=1) - points[:, 3]).max() < 1e-12
    assert np.abs(points[:, :3].sum(axis=1)).max() < 1e-12
    assert_shares(np.column_stack([points[:, 3], points[:, 0] > 0]), [1, 1, 2])


def test_an_equality_of_log_variables_is_a_line_in_their_logarithms():
    points = mx.Domain([mx.Log(1e-9, 1e-5)] * 2, "x1 * x2 == 1e-14").sample(COUNT)
    assert points.prod(axis=1) == pytest.approx(1e-14, rel=1e-9, abs=0)
    assert stats.kstest(np.log10(points[:, 0]), stats.uniform(-9, 4).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("rules", "areas"),
    [
        (["nonzero(a, b, c) <= 2"], [2 * 4, 1 * 4, 1 * 2]),
        (["a * b * c == 0", "c == 0 or c >= 1"], [2 * 2, 1 * 2, 1 * 2]),
        (["a <= 0 or b <= 0 or c == 0", "a + b <= 1"], [1 * 4, 1 * 4, 0.5]),
    ],
)
def test_pieces_get_their_shares_by_area(rules, areas):
    domain = mx.Domain({"a": (0, 1), "b": (0, 2), "c": (-1, 3)}, rules, scale="raw")
    points = domain.sample(COUNT)
    assert (np.count_nonzero(points, axis=1) == 2).all()
    assert_shares(points != 0, areas)
    assert domain.volume == pytest.approx(sum(areas), rel=0.05)


def test_five_of_twenty_ingredients_with_a_least_dose():
    names = [f"x{number}" for number in range(1, 21)]
    rules = [" + ".join(names) + " == 1", f"nonzero({', '.join(names)}) <= 5"]
    domain = mx.Domain([(0, 1)] * 20, rules + [f"{x} == 0 or {x} >= 0.1" for x in names])
    points = domain.sample(COUNT)
    assert (np.count_nonzero(points, axis=1) == 5).all() and domain.contains(points).all()
    assert_shares(np.nonzero(points)[1], [1] * 20)
    # What the first has above its dose is a share of the rest.
    firsts = points[points > 0].reshape(-1, 5)[:, 0]
    assert stats.kstest((firsts - 0.1) / 0.5, stats.beta(1, 4).cdf).pvalue > LEVEL
    pieces = math.comb(20, 5)
    expected = pieces * -np.expm1(-COUNT / pieces)
    assert len(np.unique(points > 0, axis=0)) == pytest.approx(expected, abs=50)
    design = mx.design(domain, 30, effort="quick")
    assert design.feasible and design.delta > 0.5**0.5 - 1e-6
    assert np.abs(design.points.sum(axis=1) - 1).max() < 1e-12


def test_switches_share_a_mixture_by_area():
    variables = {"a": (0, 1), "b": (0, 1), "c": (0, 0.5)} | dict.fromkeys("pqr", mx.Integer(0, 1))
    rules = ["a + b + c == 1", "a <= p", "b <= q", "c <= r / 2", "p + q + r <= 2"]
    points = mx.Domain(variables, rules, scale="raw").sample(COUNT)
    assert np.array_equal(points[:, :3] > 0, points[:, 3:])
    assert_shares(points[:, 3:], [1, 1, 2])


def test_a_finite_set_of_roots_says_how_many_it_has():
    roots = mx.Domain([(-2, 2)], "x1^3 == x1")
    assert np.sort(mx.baselines.uniform(roots, 3)[:, 0]) == pytest.approx([-1, 0, 1], abs=1e-9)
    with pytest.raises(ValueError, match="Only 3 different points"):
        mx.design(roots, 4)
    with pytest.raises(ValueError, match="use uniform"):
        mx.baselines.sobol(roots, 2)

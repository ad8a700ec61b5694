"""Problems that users of other tools have reported, each solved even at the least effort."""

from itertools import combinations

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import cdist, pdist

import maximin_jax as mx


def solve(domain, n, effort="quick", **options):
    design = mx.design(domain, n, effort=effort, **options)
    assert len(np.unique(design.points, axis=0)) == n and design.feasible
    return design


def test_a_python_yes_no_function(triangle):
    domain = mx.Domain([(0, 1)] * 2, host_indicator=lambda rows: [a > b for a, b in rows.tolist()])
    assert solve(domain, 30).delta > 0.98 * solve(triangle, 30).delta


@pytest.mark.slow
def test_increasing_integers():
    domain = mx.Domain(dict.fromkeys("abcdefg", mx.Integer(200, 8000)), "a < b < c < d < e < f < g")
    design = solve(domain, 6)
    assert (np.diff(design.points) > 0).all() and design.delta > 1
    assert (design.to_frame().dtypes == np.int64).all()


@pytest.mark.slow
def test_weights_with_a_budget():
    total = " + ".join(f"x{axis}" for axis in range(1, 11))
    design = solve(mx.Domain([(0, 1)] * 10, f"{total} <= 1"), 50)
    # The corners and the middles of the edges that avoid the origin are this far apart.
    assert (design.points.sum(axis=1) <= 1).all() and design.delta > 0.999 * 0.5**0.5


@pytest.mark.slow
def test_a_mixture_and_a_pressure():
    shares = {"a": (0.1, 0.6), "b": (0.3, 0.7), "c": (0.1, 0.7)}
    bar, pascal, reordered = (
        solve(mx.Domain(bounds, "a + b + c == 1"), 100)
        for bounds in (
            {**shares, "p": (30, 700)},
            {**shares, "p": (3e6, 7e7)},
            {**dict(reversed(shares.items())), "p": (30, 700)},
        )
    )
    assert np.abs(bar.points[:, :3].sum(axis=1) - 1).max() < 1e-9
    assert bar.delta == pytest.approx(pdist(bar.points / [0.5, 0.4, 0.6, 670]).min())
    assert pascal.delta == pytest.approx(bar.delta, rel=1e-9)
    assert reordered.delta == pytest.approx(bar.delta, rel=0.02)


@pytest.mark.slow
def test_limits_on_products():
    bounds = {f"{letter}{number}": (0.5, 2) for letter in "ab" for number in range(4)}
    points = solve(mx.Domain(bounds, [f"a{i} * b{i} < 1.45" for i in range(4)]), 100).points
    products = points[:, :4] * points[:, 4:]
    assert (products < 1.45).all() and np.mean(products.max(axis=1) > 1.449) > 0.5


def test_bounds_far_wider_than_the_domain():
    with pytest.warns(UserWarning, match="x1, x2 are far wider"):
        domain = mx.Domain([(-10, 10)] * 4, ["8.75 <= x1 <= 9", "0.57 <= x2 <= 0.6"])
    assert solve(domain, 2).delta == pytest.approx(np.linalg.norm([0.25, 0.03, 20, 20]) / 20)


@pytest.mark.slow
def test_adding_one_run_at_a_time(triangle):
    runs, sites = triangle.sample(6), triangle.sample(50_000, key=1)
    for _ in range(10):
        before = runs.copy()
        new = solve(triangle, 1, existing=runs).points
        assert np.array_equal(runs, before)
        assert cdist(new, runs).min() >= cdist(sites, runs).min(axis=1).max()
        runs = np.vstack([runs, new])


def test_an_outline_with_a_hole_and_an_island():
    hole, island = shapely.box(1, 1, 3, 3), shapely.box(7, 7, 10, 10)
    mainland = shapely.box(0, 0, 10, 10) - shapely.box(4, 4, 10, 10) - hole
    design = solve(mx.Domain.from_polygon(mainland | island), 60)
    assert not shapely.contains_xy(hole, design.points).any()
    assert shapely.intersects_xy(island, design.points).sum() in (8, 9) and design.delta > 1.3


def test_the_comined_benchmark():
    constraints = [
        "x1 <= sqrt(50*(x2-0.52)**2 + 2) - 1",
        "x1 >= sqrt(120*(x2-0.48)**2 + 1) - 0.75",
        "x1**2 + x2**2 >= 0.65**2",
    ]
    assert solve(mx.Domain([(0, 1)] * 2, constraints), 53).delta >= 0.0136


def test_candidates(triangle):
    table = triangle.sample(10_000)
    design = solve(mx.Domain.from_candidates(table, scale="raw"), 100)
    assert np.array_equal(table[design.rows], design.points) and design.delta >= 0.072


def test_levels_reach_the_optimum_of_a_full_search():
    levels = [0, 1, 2, 6, 7, 10]
    domain = mx.Domain({"v": mx.Levels(levels), "k": mx.Integer(0, 3)}, "v + k != 10")
    grid = np.array([(v, k) for v in levels for k in range(4) if v + k != 10])
    best = max(pdist(chosen).min() for chosen in combinations(grid / [10, 3], 5))
    assert solve(domain, 5, "default").delta == pytest.approx(best)
    with pytest.raises(ValueError, match="only 22 different points"):
        mx.design(domain, 23)
    with pytest.raises(ValueError, match="Only 2 points"):
        mx.design(domain, 3, existing=grid[2:])


@pytest.mark.slow
def test_mixed_variables():
    kinds = {"t": (20, 80), "k": mx.Integer(1, 9), "v": mx.Levels([1, 2, 5]), "r": mx.Log(1e-4, 1)}
    domain = mx.Domain(kinds, "k * v < 20")
    annealed = mx.anneal(domain, 30, steps=100_000)
    assert domain.contains(annealed.points[0]).all()
    assert solve(domain, 30).delta > annealed.delta[0]

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

import maximin_jax as mx
from maximin_jax.search import forces

UNIT = [(0, 1)] * 2


def quick(domain, n, **options):
    return mx.design(domain, n, effort="quick", **options)


@pytest.mark.parametrize(
    ("dimension", "n", "delta"),
    [
        (1, 7, 1 / 6),
        (2, 3, 6**0.5 - 2**0.5),
        (2, 7, 4 - 12**0.5),
        (3, 9, 0.75**0.5),
        (50, 2, 50**0.5),
    ],
)
def test_proven_optima(dimension, n, delta):
    assert quick(mx.Domain([(0, 1)] * dimension), n).delta == pytest.approx(delta, rel=1e-9)


def test_e8_is_found_in_the_8_cube():
    assert mx.design(mx.Domain([(0, 1)] * 8), 400, time_limit=4).delta >= 1 - 1e-9


@pytest.mark.parametrize(
    "test",
    [
        {"constraints": "x1^2 + x2^2 <= 1"},
        {"indicator": lambda x: x @ x <= 1},
        {"host_indicator": lambda x: np.linalg.norm(x, axis=1) <= 1},
    ],
    ids=lambda test: next(iter(test)),
)
def test_a_disk_however_it_is_given(test):
    design = quick(mx.Domain([(-1, 1)] * 2, scale="raw", **test), 8)
    assert design.delta == pytest.approx(2 * np.sin(np.pi / 7), rel=1e-5)
    assert design.feasible


@pytest.mark.parametrize("text", ["floor(2 * x1) >= 1", "sqrt(x1 - 0.5) < 1"])
def test_boundaries_that_no_gradient_points_to(text):
    assert quick(mx.Domain(UNIT, text), 6).delta == pytest.approx(0.5, rel=1e-5)


def test_the_report_the_order_and_the_file(triangle, tmp_path):
    design = quick(triangle, 100)
    assert design.delta == pytest.approx(pdist(design.points).min()) and design.delta > 0.081
    assert design.fill_distance < design.delta and design.sobol_gain > 4 and design.finished
    # Farthest-first order keeps each prefix within a factor 2 of the best: 1/3 for ten points.
    assert pdist(design.points[:10]).min() > 1 / 6
    design.save(tmp_path / "design.csv")
    saved = np.loadtxt(tmp_path / "design.csv", delimiter=",", skiprows=1)
    assert np.array_equal(saved, design.points) and (saved[:, 0] > saved[:, 1]).all()
    assert np.array_equal(design.points, quick(triangle, 100, key=jax.random.key(0)).points)


def test_one_point(square):
    design = quick(square, 1)
    assert design.points == pytest.approx(np.full((1, 2), 0.5), abs=0.02)
    assert design.delta == np.inf and "1 point," in design.summary()


def test_existing_points_outside_the_domain_and_off_its_plane():
    line = mx.Domain(UNIT, "x1 == x2")
    existing = np.array([[-0.5, -0.5], [1.5, 0.5], [1.5, 0.5]])
    along = np.linspace(0, 1, 200_001)[:, None] * [1, 1]
    best = cdist(along, existing).min(axis=1).max()
    assert quick(line, 1, existing=existing).delta == pytest.approx(best, rel=1e-4)


def test_a_time_limit_returns_a_feasible_unfinished_design(triangle):
    design = mx.design(triangle, 3000, effort="thorough", time_limit=3)
    assert design.stopped_by == "time_limit" and not design.finished
    assert design.feasible and len(design.points) == 3000 and design.delta > 0.008


def test_neighbour_lists_agree_with_all_distances():
    points = np.random.default_rng(0).random((60, 3))
    truth = np.argsort(cdist(points[:50], points), axis=1)[:, 1:6].T
    assert np.array_equal(forces.nearest_neighbours(np.float32(points.T), None, 50, 5), truth)
    assert np.array_equal(forces.neighbours_by_tree(points[:50], points[50:], 5), truth)


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from(["text", "host", "levels", "mixture"]))
@pytest.mark.slow
def test_random_domains_give_feasible_distinct_points(seed, kind):
    rng = np.random.default_rng(seed)
    width = 10 ** rng.uniform(-6, 6, 3)
    low, centre, radius = width * rng.uniform(-1e3, 1e3, 3), rng.random(3), rng.uniform(0.3, 0.6)
    bounds = list(zip(low, low + width, strict=True))
    if kind == "levels":
        bounds[0] = mx.Levels(low[0] + width[0] * np.linspace(0, 1, 5))
    unit = [f"(x{j + 1} - {low[j].item()!r}) / {width[j].item()!r}" for j in range(3)]
    squared = " + ".join(f"({unit[j]} - {centre[j].item()!r})^2" for j in range(3))

    def inside(points):
        gaps = (points - low) / width - centre
        squared = gaps[:, 0] ** 2 + gaps[:, 1] ** 2 + gaps[:, 2] ** 2
        return (squared > 0.01) & (squared < radius**2)

    texts = [] if kind == "host" else [f"0.01 < {squared} < {radius**2!r}"]
    texts += [f"{unit[0]} - {unit[1]} == {centre[0] - centre[1]:.3f}"] * (kind == "mixture")
    domain = mx.Domain(bounds, texts, host_indicator=inside if kind == "host" else None)
    points = quick(domain, 9, key=seed).points
    assert points.shape == (9, 3) and np.isfinite(points).all()
    assert inside(points).all() and domain.contains(points).all()
    assert pdist((points - low) / width).min() > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must"),
        ({"n": 10**9}, "n must"),
        ({"effort": "max"}, "'quick', 'default', 'thorough'"),
        ({"criterion": "best"}, "'maximin'"),
        ({"time_limit": -1}, "time_limit must"),
        ({"existing": [[0, np.nan]]}, "existing has a missing"),
        ({"model": object()}, "'imse' only"),
        ({"model": object(), "criterion": "imse"}, "fitted"),
        ({"n": 4000, "criterion": "predict"}, "at most 3,000"),
    ],
)
def test_bad_arguments(square, options, message):
    with pytest.raises(ValueError, match=message):
        mx.design(square, **{"n": 5, **options})

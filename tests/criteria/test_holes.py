"""The exact largest hole, against shapely's Voronoi cells and closed forms."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import maximin_jax as mx

NOTCHED = shapely.Polygon(
    [(0, 0), (4, 0), (4, 3), (2.5, 1), (0, 3)], [[(0.5, 0.5), (1.5, 0.5), (1, 1.5)]]
)
DOMAINS = {
    "polygon": (mx.Domain.from_polygon(NOTCHED), NOTCHED),
    "polytope": (
        mx.Domain([(0, 4), (0, 3)], ["x1 + x2 <= 5", "x2 <= 2 * x1"], scale="raw"),
        shapely.Polygon([(0, 0), (4, 0), (4, 1), (2, 3), (1.5, 3)]),
    ),
    "traced": (
        mx.Domain([(0, 4), (0, 3)], "x2 <= 0.3 + abs(x1 - 2.1)", scale="raw"),
        shapely.Polygon([(0, 0), (4, 0), (4, 2.2), (2.1, 0.3), (0, 2.4)]),
    ),
}


@pytest.mark.parametrize("kind", DOMAINS)
@settings(max_examples=12)
@given(st.integers(2, 25), st.integers(0, 99), st.booleans())
def test_against_shapely(kind, count, seed, on_grid):
    domain, shape = DOMAINS[kind]
    points = np.random.default_rng(seed).uniform(-0.5, 4, (count, 2))
    points = np.unique(np.vstack([points.round() if on_grid else points, [[-1, -2]]]), axis=0)
    cells = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=shape.buffer(20))
    corners = shapely.get_coordinates(shapely.intersection(shapely.get_parts(cells), shape))
    expected = np.linalg.norm(corners[:, None] - points, axis=2).min(axis=1).max()
    assert mx.score(domain, points).fill_distance == pytest.approx(expected, rel=1e-8)


def test_on_a_circle_and_on_intervals():
    disk = mx.Domain([(-1, 1)] * 2, "x1^2 + x2^2 <= 1", scale="raw")
    assert mx.score(disk, [[0.3, 0.1]]).fill_distance == pytest.approx(1 + 0.1**0.5, rel=1e-10)
    assert mx.score(disk, [[0.3, 0.4], [-0.3, -0.4]]).fill_distance == pytest.approx(
        1.25**0.5, rel=1e-10
    )
    parts = mx.Domain([(0, 1)], "x1 <= 0.3 or x1 >= 0.55")
    score = mx.score(parts, [[0.05], [0.9]])
    assert score.fill_distance == pytest.approx(0.35, rel=1e-10) and "estimated" not in str(score)

"""Compiled loops see the same domain as the host."""

import jax
import numpy as np
import pytest
import shapely

import maximin_jax as mx
from maximin_jax.geometry.region import Region

POINTS = np.random.default_rng(0).random((3000, 2))


def test_compiled_polygon_agrees_with_shapely():
    angles = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    outline = (3 + np.sin(40 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    shape = shapely.Polygon(outline).difference(shapely.box(-1, -1, 1, 1))
    domain = mx.Domain.from_polygon(shape)
    compiled = jax.jit(Region.contains)(domain.space.region("float32"), np.float32(POINTS))
    truth = shapely.contains_xy(shape, domain.space.to_user(POINTS))
    assert np.mean(compiled != truth) < 1e-3
    assert domain.volume == pytest.approx(shape.area, rel=0.04)


def test_every_candidate_snaps_to_itself_in_compiled_code():
    grid = np.indices((13, 11, 7)).reshape(3, -1).T
    space = mx.Domain.from_candidates(grid).space
    members = np.float32(space.chart.encode(grid))
    assert np.array_equal(jax.jit(Region.snap)(space.region("float32"), members), members)

"""Many copies of a few points are scored as by brute force, in linear memory."""

import tracemalloc
from itertools import combinations

import numpy as np
import pytest

import maximin_jax as mx


def test_repeats_take_linear_memory(square):
    points = np.random.default_rng(0).integers(0, 2, (6000, 2))
    mx.score(square, points[:50]).summary()
    tracemalloc.start()
    try:
        score = mx.score(square, points)
        score.summary()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6  # Every pair of copies would take 72 MB.
    assert score.delta == 0
    assert len(score.closest_pairs) == len(points) - 4
    assert score.fill_distance == pytest.approx(0.5**0.5)


@pytest.mark.parametrize("seed", range(12))
def test_measures_agree_with_all_pairs(seed):
    rng = np.random.default_rng(seed)
    domain = mx.Domain([mx.Integer(0, 4)] * 2)
    points = rng.integers(0, 5, (2 + seed // 2, 2)).astype(float)
    existing = np.repeat(rng.integers(0, 5, (seed % 4, 2)), 2, axis=0).astype(float)
    score = mx.Score(domain, points, existing)

    both = np.vstack([points, existing]) / 4
    pairs = np.array([pair for pair in combinations(range(len(both)), 2) if pair[0] < len(points)])
    gaps = np.abs(both[pairs[:, 0]] - both[pairs[:, 1]])
    distances = np.linalg.norm(gaps, axis=1)
    assert score.delta == pytest.approx(distances.min())

    closest = pairs[np.isclose(distances, distances.min())]
    listed = score.closest_pairs
    assert set(map(tuple, listed)) <= set(map(tuple, closest))
    assert {*map(tuple, both[listed.ravel()])} == {*map(tuple, both[closest.ravel()])}

    varying = gaps[:, np.ptp(both, axis=0) > 0] + 1 / 5
    expected = np.mean(varying.prod(axis=1) ** -2.0) ** (1 / varying.shape[1])
    assert score.maxpro == pytest.approx(expected)

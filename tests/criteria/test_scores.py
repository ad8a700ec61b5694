import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.gaussian_process.kernels import Matern

import maximin_jax as mx

CORNERS = [[0, 0], [0, 1], [1, 0], [1, 1]]


def test_corners_of_a_square(square, triangle):
    result = mx.score(square, CORNERS)
    assert result.delta == 1
    assert result.closest_pairs.tolist() == [[0, 1], [0, 2], [1, 3], [2, 3]]
    assert 0.999 < result.fill_distance / 0.5**0.5 <= 1
    assert result.feasible and result.maxpro == np.inf
    assert mx.score(triangle, CORNERS).inside.tolist() == [False, False, True, False]


def test_fill_distance_finds_a_far_corner():
    assert mx.score(mx.Domain([(0, 1)] * 6), [[0.5] * 6]).fill_distance == pytest.approx(1.5**0.5)


@pytest.mark.parametrize(("scale", "delta"), [("unit", 2**0.5), ("raw", 5), ([6, 8], 10)])
def test_scales(scale, delta):
    domain = mx.Domain([(1, 4), (0, 4)], scale=scale)
    assert mx.score(domain, [[1, 0], [4, 4]]).delta == pytest.approx(delta)


def test_maxpro_and_imse_by_their_formulas(square):
    points, sites = square.sample(12, key=1), square.space.pool
    products = pdist(points[:, :1]) * pdist(points[:, 1:])
    assert mx.score(square, points).maxpro == pytest.approx(np.mean(products**-2.0) ** 0.5)

    kernel = Matern(np.sqrt(1 / 6), nu=2.5)
    inverse, across = np.linalg.inv(kernel(points)), kernel(points, sites)
    weights = inverse @ across
    variance = 1 - (across * weights).sum(0) + (1 - weights.sum(0)) ** 2 / inverse.sum()
    assert mx.score(square, points).imse == pytest.approx(variance.mean(), rel=1e-5)


def test_imse_of_a_model_is_its_own_variance():
    domain = mx.Domain({"a": (10, 20), "b": mx.Log(1, 9)})
    points = domain.sample(15)
    model = mx.Kriging(trend="linear", theta=[2, 1], nu=1.7).fit(points, np.sin(points).sum(1))
    _, deviation = model.predict(domain.space.to_user(domain.space.pool), return_std=True)
    expected = np.mean(deviation**2) / model.sigma2_
    assert mx.score(domain, points, model=model).imse == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("points", [[], [[0, np.nan]], [[1, 2, 3]], [["a", "b"]]])
def test_bad_points(square, points):
    with pytest.raises(ValueError, match=r"^points "):
        mx.score(square, points)

"""Most tests share one shape (up to 32 points in 2-D), because each new shape is compiled."""

import numpy as np
import pandas as pd
import pytest

import maximin_jax as mx


def _points():
    return np.random.default_rng(0).random((30, 2))


def _wave(points):
    return np.sin(5 * points[:, 0]) + np.cos(4 * points[:, 1]) * points[:, 0]


@pytest.fixture(scope="session")
def wave():
    return _wave


@pytest.fixture
def points():
    return _points()


@pytest.fixture
def new():
    return np.random.default_rng(1).random((40, 2))


@pytest.fixture(scope="session")
def model():
    points = _points()
    return mx.Kriging().fit(points, _wave(points))


@pytest.fixture(scope="session")
def named_model():
    """Two outputs, one smooth and one not, on named inputs."""
    points = _points()
    outputs = pd.DataFrame({"lift": _wave(points), "drag": np.abs(points - 0.5).sum(axis=1)})
    return mx.Kriging().fit(pd.DataFrame(points, columns=["speed", "angle"]), outputs)

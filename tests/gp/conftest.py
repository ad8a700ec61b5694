"""Most tests share one shape, 32 runs in 2-D, because each new one is compiled."""

import numpy as np
import pytest

import maximin_jax as mx


def _runs():
    points = np.random.default_rng(0).random((32, 2))
    return points, np.sin(5 * points[:, 0]) + np.abs(points[:, 1] - 0.5)


@pytest.fixture
def runs():
    return _runs()


@pytest.fixture(scope="session")
def fit():
    return mx.gp.fit(*_runs())

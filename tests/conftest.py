import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import maximin_jax as mx

matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def triangle():
    return mx.Domain({"x1": (0, 1), "x2": (0, 1)}, constraints=["x1 > x2"])


@pytest.fixture(scope="session")
def square():
    return mx.Domain([(0, 1)] * 2)

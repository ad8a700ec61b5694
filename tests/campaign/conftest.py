"""Two inputs and at most 32 working runs, like the surrogate's tests, whose code is compiled."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import maximin_jax as mx
from maximin_jax.campaign.learner import models
from maximin_jax.campaign.runner.watchdog import is_running


@pytest.fixture(scope="session")
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.fixture
def unguided(monkeypatch):
    """For tests of the machinery: runs are only spread out, so no model is fitted."""
    monkeypatch.setattr(models.Models, "guide", lambda *_: models.Guide(None, None))


@pytest.fixture(scope="session")
def hill():
    """A simulator that fails outside a quarter disc, and its vectorised truth."""

    def height(points):
        x, y = np.transpose(points)
        return np.where(x**2 + y**2 < 0.5, 2 + np.sin(5 * x) * np.cos(3 * y), np.nan)

    return height


@pytest.fixture(scope="session")
def hill_campaign(hill, square, threads, tmp_path_factory):
    def simulator(point):
        if np.isnan(value := hill([point["x1"], point["x2"]])):
            raise RuntimeError(f"<script>alert({point['x1']:.2f})</script> diverged")
        return value

    path = tmp_path_factory.mktemp("hill") / "hill.db"
    return mx.Campaign(square, path).run(simulator, budget=44, executor=threads)


@pytest.fixture(scope="session")
def soon():
    def soon(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return soon


@pytest.fixture
def all_gone(soon):
    """Waits for the processes whose numbers are the names of the files in a folder."""

    def all_gone(folder):
        numbers = [int(path.name) for path in folder.iterdir()]
        assert numbers
        soon(lambda: not any(map(is_running, numbers)), seconds=10)

    return all_gone

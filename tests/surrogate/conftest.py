"""Few shapes, since each is compiled: at most 32 runs, in up to 2 inputs or in 3 to 6."""

import numpy as np
import pandas as pd
import pytest

import maximin_jax as mx

GAINS = {"steel": 1.0, "brass": 1.5, "tin": 0.7}


class Oven:
    """A simulator with a Log variable, a constraint, a category and two outputs."""

    domain = mx.Domain({"rate": mx.Log(1e-3, 1), "heat": (20, 80)}, ["heat <= 80 - 20 * rate"])

    @classmethod
    def points(cls, count, key):
        frame = pd.DataFrame(cls.domain.sample(count, key), columns=cls.domain.names)
        return frame.assign(alloy=np.resize(list(GAINS), count))

    @staticmethod
    def run(points):
        gain = points["alloy"].map(GAINS).astype(float)
        wear = gain * points["rate"] ** 0.7 * np.exp(points["heat"] / 30)
        return pd.DataFrame({"wear": wear, "drift": np.sin(points["heat"] / 12) + gain - 1})


@pytest.fixture(scope="session")
def oven():
    return Oven


@pytest.fixture(scope="session")
def oven_model():
    points = Oven.points(28, key=0)
    results = Oven.run(points)
    results.loc[[3, 11], "drift"] = np.nan
    return mx.Surrogate(Oven.domain).fit(points, results)


@pytest.fixture(scope="session")
def wave():
    return lambda x: np.sin(5 * x[:, 0]) * np.cos(2 * x[:, 1]) + np.abs(x[:, 1] - 0.4)


@pytest.fixture(scope="session")
def wave_model(wave, square):
    points = mx.baselines.sobol(square, 24)
    return mx.Surrogate(square).fit(points, wave(points))

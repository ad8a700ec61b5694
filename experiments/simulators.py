"""Simulators that fail, in two groups. Only `TUNING` shaped the way a campaign chooses its runs.

Each maps an (m, d) array to m results, with NaN for a failure.
"""

import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

import maximin_jax as mx
from experiments import aircraft, turbojet
from experiments.more_functions import HELD_OUT
from experiments.more_functions import TUNING as FUNCTIONS
from maximin_jax.campaign.runner.program import Program

EXAMPLES = Path(__file__).parents[1] / "examples"


class Simulator(NamedTuple):
    domain: Callable[[], mx.Domain]
    run: Callable[[np.ndarray], np.ndarray]
    budget: int
    flakiness: float = 0  # The chance that a run in the working region fails all the same.
    tests: int = 20_000

    def attempt(self, points):
        luck = np.array([zlib.crc32(point.tobytes()) / 2**32 for point in np.array(points, float)])
        return np.where(luck < self.flakiness, np.nan, self.run(points))


def cut(name, budget, works=None, flakiness=0):
    """A function of the literature on the unit cube, which fails where `works` does not hold."""
    function = (FUNCTIONS | HELD_OUT)[name]

    def run(points):
        values = function(function.from_unit_cube(points))
        return np.where(works(points), values, np.nan) if works else values

    return Simulator(lambda: mx.Domain([(0, 1)] * function.dimension), run, budget, flakiness)


def balls(centres, radii):
    return lambda x: (np.linalg.norm(x[:, None] - np.array(centres), axis=2) < radii).any(axis=1)


def fly(points):
    with np.errstate(all="ignore"):
        return np.where(aircraft.is_feasible(points), aircraft.fuel_flow(points), np.nan)


def ignition_domain():
    from examples.ignition import BOUNDS

    return mx.Domain(BOUNDS)


def ignite(points):
    from examples.ignition import BOUNDS, ignition_delay

    delays = np.full(len(points), np.nan)
    for row, point in enumerate(points):
        with suppress(RuntimeError):
            [delays[row]] = ignition_delay(dict(zip(BOUNDS, point, strict=True))).values()
    return delays


def ring_domain():
    return mx.Domain.from_file(EXAMPLES / "ring.toml")


def oscillate(points):
    names, deck = ring_domain().names, [EXAMPLES / "ring.cir"]
    with tempfile.TemporaryDirectory() as folder:
        command = mx.Command("ngspice -b ring.cir", "period", templates=deck, folder=folder)
        job = Program(command, names, None)
        runs = (dict(zip(names, point, strict=True)) for point in points.tolist())
        return np.array([job(*run).outputs.get("period", np.nan) for run in enumerate(runs)])


TUNING = {
    "bent borehole": cut(
        "borehole",
        200,
        lambda x: (x[:, 0] * x[:, 3] + x[:, 5] ** 2 < 0.5) & (x[:, [0, 1, 6]].sum(1) > 1.2),
    ),
    "three discs": cut(
        "franke", 80, balls([[0.2, 0.25], [0.8, 0.7], [0.3, 0.85]], [0.22, 0.17, 0.1])
    ),
    "three balls": cut(
        "friedman",
        150,
        balls(
            [[0.2, 0.8, 0.2, 0.5, 0.2], [0.8, 0.2, 0.7, 0.8, 0.3], [0.7, 0.8, 0.8, 0.2, 0.8]],
            [0.5, 0.45, 0.4],
        ),
    ),
    "thin circuit": cut("otl_circuit", 120, lambda x: x[:, :4].sum(1) + x[:, 4] ** 2 < 1.45),
    "half ishigami": cut("ishigami", 100, lambda x: x[:, 0] + np.sin(3 * x[:, 1]) * x[:, 2] < 0.9),
    "sound peak": cut("genz_continuous", 80),
}
JUDGED = {
    "aircraft": Simulator(lambda: mx.Domain(aircraft.BOUNDS), fly, 300),
    "Cantera": Simulator(ignition_domain, ignite, 120, tests=3000),
    "ngspice": Simulator(ring_domain, oscillate, 100, tests=1500),
    "separate regions": cut(
        "park",
        120,
        balls(
            [[0.2, 0.2, 0.3, 0.3], [0.85, 0.8, 0.3, 0.7], [0.3, 0.8, 0.9, 0.8]], [0.4, 0.35, 0.3]
        ),
    ),
    "fails on 90%": cut(
        "dette_pepelyshev_8", 200, lambda x: (x[:, :3].sum(1) > 1.7) & (x[:, 3] * x[:, 4] < 0.07)
    ),
    "never fails": cut("piston", 100),
    "fails at random": cut("wing_weight", 120, flakiness=0.25),
}
# In the plane, what counts is the share that is misjudged. These enter no mean of errors.
PLANE = {
    "two discs": cut("lim", 60, balls([[0.28, 0.72], [0.74, 0.27]], [0.25, 0.22])),
    "two corners": cut("currin", 60, lambda x: (x[:, 0] - 0.45) * (x[:, 1] - 0.55) > 0.03),
    "disc and band": cut(
        "goldstein_price",
        60,
        lambda x: balls([[0.35, 0.3]], [0.22])(x) | (x[:, 1] > 0.78 + 0.1 * np.sin(6 * x[:, 0])),
    ),
}
# At seconds a run, this one gets a single key and few tests.
SLOW = {
    "pyCycle": Simulator(lambda: mx.Domain(turbojet.BOUNDS), turbojet.fuel_flow, 200, tests=250)
}

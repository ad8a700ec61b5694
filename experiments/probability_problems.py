"""Reliability problems, whose event is g ≤ 0: four classic ones, and those of otbenchmark."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

MOST_INPUTS = 20


class Problem(NamedTuple):
    inputs: dict[str, Any]
    limit_state: Callable[[np.ndarray], np.ndarray]  # Of points (m, d).
    reference: float
    budget: int
    group: str = "classic"
    event: Any = None  # For OpenTURNS.


def four_branches(x, k):
    """A series system, two of whose branches are k / 2 from the origin."""
    across, along = x[:, 0] - x[:, 1], (x[:, 0] + x[:, 1]) / np.sqrt(2)
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), k / np.sqrt(2) - np.abs(across))


def oscillator(x):
    """An undamped spring under a rectangular pulse."""
    mass, first, second, yielding, force, duration = x.T
    frequency = np.sqrt((first + second) / mass)
    return 3 * yielding - np.abs(2 * force * np.sin(frequency * duration / 2) / (first + second))


def truss(x):
    """The deflection of 23 bars under six loads."""
    chords = x[:, 4:] @ [36, 100, 140, 140, 100, 36] / (x[:, 0] * x[:, 2])
    diagonals = np.sqrt(2) * x[:, 4:] @ [2, 6, 10, 10, 6, 2] / (x[:, 1] * x[:, 3])
    return 0.12 - chords - diagonals


_TWO_NORMALS = dict.fromkeys("ab", "normal(0, 1)")
_SPRING = {
    "m": (1, 0.05),
    "c1": (1, 0.1),
    "c2": (0.1, 0.01),
    "r": (0.5, 0.05),
    "F": (1, 0.2),
    "t": (1, 0.2),
}
_BARS = {"E1": 2.1e11, "E2": 2.1e11, "A1": 2e-3, "A2": 1e-3}
CLASSIC = {
    "four branches, k = 6": Problem(_TWO_NORMALS, partial(four_branches, k=6), 4.457e-3, 80),
    "four branches, k = 7": Problem(_TWO_NORMALS, partial(four_branches, k=7), 2.223e-3, 80),
    "oscillator": Problem(
        {name: f"normal{each}" for name, each in _SPRING.items()}, oscillator, 2.857e-2, 40
    ),
    "truss": Problem(
        {name: f"lognormal({mean}, {mean / 10})" for name, mean in _BARS.items()}
        | {f"P{j}": "gumbel(5e4, 7.5e3)" for j in range(1, 7)},
        truss,
        1.52e-3,
        50,
    ),
}


class Marginal(NamedTuple):
    """One of OpenTURNS' distributions, with SciPy's names."""

    own: Any

    def ppf(self, below):
        return np.vectorize(lambda chance: self.own.computeScalarQuantile(chance))(below)

    def isf(self, above):
        return np.vectorize(lambda chance: self.own.computeScalarQuantile(chance, True))(above)


# OpenTURNS 1.28 cannot parse the "if" in these two.
_WITH_BRANCHES = {
    "RP110": lambda a, b: np.minimum(
        np.where(a <= 3.5, 0.85 - 0.1 * a, 4 - a), np.where(b <= 2, 2.3 - b, 0.5 - 0.1 * b)
    ),
    "RP77": lambda a, b, c: np.where(c <= 5, a - b - c, c - b),
}


def of_otbenchmark():
    """Every other one in its list was used to choose the recipe."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.ComposedDistribution = ot.JointDistribution
    import otbenchmark

    problems = {}
    for each in otbenchmark.ReliabilityBenchmarkProblemList():
        joint = (event := each.getEvent()).getAntecedent().getDistribution()
        if formula := _WITH_BRANCHES.get(each.getName()):
            function = ot.PythonFunction(
                joint.getDimension(), 1, func_sample=partial(_of_sample, formula)
            )
            event = ot.ThresholdEvent(
                ot.CompositeRandomVector(function, event.getAntecedent()), ot.Less(), 0.0
            )
        if joint.getDimension() <= MOST_INPUTS:
            inputs = {
                f"x{j + 1}": Marginal(joint.getMarginal(j)) for j in range(joint.getDimension())
            }
            group = "held out" if len(problems) % 2 else "tuning"
            limit_state = partial(_limit_state, event)
            problems[each.getName()] = Problem(
                inputs, limit_state, each.getProbability(), 200, group, event
            )
    return problems


def _limit_state(event, points):
    return np.ravel(event.getFunction()(points)) - event.getThreshold()


def _of_sample(formula, points):
    return formula(*np.array(points).T)[:, None]

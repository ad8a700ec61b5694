"""Problems with a known optimum. Each gives its objectives, then limits that must be at most 0.

The hidden constraints are those of SBArchOpt (Bussemaker, 2023), and the three structures and
C2-DTLZ2 have the forms and bounds of BoTorch's test functions. NaN is a failed run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_HARTMANN_RATES = [
    [10, 3, 17, 3.5, 1.7, 8],
    [0.05, 10, 17, 0.1, 8, 14],
    [3, 3.5, 1.7, 10, 17, 8],
    [17, 8, 0.05, 10, 0.1, 14],
]
_HARTMANN_CENTERS = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
# Of the hypervolume.
REFERENCE = 1.1


@dataclass(frozen=True)
class Problem:
    function: Callable
    bounds: list  # A pair for a number, or a count for a category.
    budget: int
    least: float  # With two objectives, minus the greatest hypervolume.
    limits: int = 0
    objectives: int = 1
    noise: float = 0.0
    fails: bool = False
    is_mixture: bool = False

    def __call__(self, point):
        with np.errstate(all="ignore"):
            return np.atleast_1d(np.array(self.function(*np.asarray(point, float)), float))

    def from_cube(self, cube):
        """Uniform points of the cube become uniform points of the domain."""
        if self.is_mixture:
            kept = np.cumprod([1, *(u ** (1 / (len(cube) - k)) for k, u in enumerate(cube)), 0])
            return -np.diff(kept)
        return np.array(
            [
                min(int(u * side), side - 1) if np.isscalar(side) else np.interp(u, (0, 1), side)
                for u, side in zip(cube, self.bounds, strict=True)
            ]
        )

    @property
    def dimension(self):
        return len(self.bounds) - self.is_mixture

    @cached_property
    def spread(self):
        """The objective's standard deviation where runs work. For a front, its hypervolume."""
        cube = np.random.default_rng(0).random((4000, self.dimension))
        values = [self(self.from_cube(each))[0] for each in cube]
        return -self.least if self.objectives > 1 else np.nanstd(values)

    def reached(self, points):
        """The best true objective among points that meet the limits, or minus their hypervolume."""
        results = np.reshape([self(each) for each in points], (-1, self.objectives + self.limits))
        is_good = (results[:, self.objectives :] <= 0).all(axis=1) & ~np.isnan(results[:, 0])
        values = results[is_good, : self.objectives]
        if self.objectives == 1:
            return values.min(initial=np.inf)
        first, second = np.minimum(values[np.argsort(values[:, 0])], REFERENCE).T
        return -np.diff(first, append=REFERENCE) @ (REFERENCE - np.minimum.accumulate(second))

    def gap(self, points):
        return (self.reached(points) - self.least) / self.spread


def branin(a, b):
    """On the unit square, with Forrester's coefficient 5, and standardised."""
    x, y = 15 * a - 5, 15 * b
    valley = (y - 5 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6) ** 2
    return (valley + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10 - 54.8104) / 51.9496


def branin_in_a_disk(a, b):
    return branin(a, b) if (a - 0.5) ** 2 + (b - 0.5) ** 2 <= 0.22 else np.nan


def branin_in_strips(a, b):
    return np.nan if abs(a - 0.5) < 0.5 and abs(b - 0.5) < 0.4 else branin(a, b)


def _is_on_an_island(*place):
    gaps = np.array(place) - 0.7
    return 1 / 6 + 0.1 * np.sum(4 * gaps**2 - 2 * np.cos(4 * np.pi * gaps)) < 0.25


def alimo(a, b):
    return branin(a, b) if _is_on_an_island(a + 0.15, 1 - b) else np.nan


def alimo_edge(a, b):
    return branin(a, b) if _is_on_an_island(a - 0.05, b + 0.05) else np.nan


def waves_around_an_ellipse(a, b):
    x = np.array([a, b])
    waves = np.exp(-((x - 1) ** 2)) + np.exp(-0.8 * (x + 1) ** 2) - 0.5 * np.sin(8 * (x + 0.1))
    return np.nan if (a + b) ** 2 / 8 + (a - b) ** 2 / 2 < 1 else -waves.prod()


def ackley_in_pieces(*x):
    x = np.array(x)
    if np.abs(x).min() <= 0.2 or x @ (np.sin(x) + 0.1) > 0:
        return np.nan
    bowl, ripples = np.exp(-0.2 * np.sqrt(np.mean(x**2))), np.exp(np.mean(np.cos(2 * np.pi * x)))
    return 20 * (1 - bowl) + np.e - ripples


def bird(*x):
    a, b, x = x[0], x[1], np.array(x)
    less, more = np.sqrt(np.abs(a - x + 1)), np.sqrt(np.abs(a + x + 1))
    if np.sum(x * np.sin(less) * np.cos(more) + (a + 1) * np.sin(more) * np.cos(less)) > 5:
        return np.nan
    wings = np.exp((1 - np.sin(a)) ** 2) * np.cos(b) + np.exp((1 - np.cos(b)) ** 2) * np.sin(a)
    return (a - b) ** 2 + wings


def pressure_vessel(shell, head, radius, length):
    """Only the cost sees the plates in sixteenths of an inch, so it goes below the usual 6,060."""
    s, h = np.round(16 * shell) / 16, np.round(16 * head) / 16
    cost = s * (0.6224 * radius * length + s * (3.1661 * length + 19.84 * radius))
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    walls = 0.0193 * radius - shell, 0.00954 * radius - head
    return cost + 1.7781 * h * radius**2, *walls, 1_296_000 - volume, length - 240


def welded_beam(weld, seam, height, width):
    load, span, stiffness = 6000, 14, 30e6
    arm_squared = (seam**2 + (weld + height) ** 2) / 4
    polar = np.sqrt(8) * weld * seam * (arm_squared - seam**2 / 6)
    direct, twist = load / (np.sqrt(2) * weld * seam), load * (span + seam / 2) / polar
    shear = np.sqrt(direct**2 + direct * twist * seam + twist**2 * arm_squared)
    buckling = 24.078 * stiffness * height * width**3 / span**2 * (1 - height * 2.5**0.5 / 56)
    bar = 0.04811 * height * width * (span + seam)
    return (
        1.10471 * weld**2 * seam + bar,
        shear - 13_600,
        6 * load * span / (width * height**2) - 30_000,
        weld - width,
        0.10471 * weld**2 + bar - 5,
        4 * load * span**3 / (stiffness * height**3 * width) - 0.25,
        load - buckling,
    )


def spring(wire, coil, turns):
    shear = coil * (4 * coil - wire) / (12_566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    limits = [
        1 - coil**3 * turns / (71_785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (turns * coil**2),
        (wire + coil) / 1.5 - 1,
    ]
    return wire**2 * coil * (turns + 2), *np.minimum(limits, 100)


def c2_dtlz2(angle, *others):
    radius = 1 + np.sum((np.array(others) - 0.5) ** 2)
    f = radius * np.array([np.cos(np.pi * angle / 2), np.sin(np.pi * angle / 2)])
    ends = np.sum((f - np.eye(2)) ** 2, axis=1).min() - 0.04
    return *f, min(ends, np.sum((f - 0.5**0.5) ** 2) - 0.08)


def hartmann(*x):
    squares = np.sum(_HARTMANN_RATES * (np.array(x) - _HARTMANN_CENTERS) ** 2, axis=1)
    return -np.exp(-squares) @ [1, 1.2, 3, 3.2]


def branin_by_kind(a, b, kind):
    scale, lift, tilt = [(1, 0.3, 0.2), (0.6, -0.2, -0.1), (1.4, 0.35, 0.15), (-0.3, 1, 0)][
        int(kind)
    ]
    return scale * branin(a, b) + lift + tilt * a


def blend(*shares):
    """Wilson's excess energy of a liquid of five parts, with its entropy of mixing and a price."""
    x = np.maximum(shares, 1e-300)
    affinity = np.exp(np.sin(np.arange(25).reshape(5, 5) * 2.0) * (1 - np.eye(5)))
    return x @ (0.3 * np.log(x) - np.log(affinity @ x) + [0.1, 0.5, 0.2, 0.9, 0.0])


_SQUARE, _BRANIN = [(0, 1)] * 2, (10 / (8 * np.pi) - 54.8104) / 51.9496
_HARTMANN = hartmann, [(0, 1)] * 6, 100, -3.32236801141551
# The recipe was chosen on these,
TUNING = {
    "HCBranin": Problem(branin_in_a_disk, _SQUARE, 60, _BRANIN, fails=True),
    "AlimoEdge": Problem(alimo_edge, _SQUARE, 60, -1.047094976, fails=True),
    "Tfaily02": Problem(branin_in_strips, _SQUARE, 60, -1.03780663, fails=True),
    "Mueller02": Problem(bird, [(-3 * np.pi, 3 * np.pi)] * 4, 70, -106.7645367, fails=True),
    "welded beam": Problem(
        welded_beam, [(0.125, 10)] + [(0.1, 10)] * 3, 120, 1.587077512, limits=6
    ),
    "C2-DTLZ2": Problem(c2_dtlz2, [(0, 1)] * 4, 50, -0.39964063, limits=1, objectives=2),
    "Hartmann": Problem(*_HARTMANN),
    "noisy Hartmann": Problem(*_HARTMANN, noise=0.1),
}
# and these only judge it.
HELD_OUT = {
    "Alimo": Problem(alimo, _SQUARE, 60, _BRANIN, fails=True),
    "Tfaily01": Problem(waves_around_an_ellipse, [(-2, 2)] * 2, 60, -2.184338891, fails=True),
    "Mueller01": Problem(ackley_in_pieces, [(-10, 10)] * 5, 75, 6.015470941, fails=True),
    "pressure vessel": Problem(
        pressure_vessel, [(0, 10), (0, 10), (10, 50), (150, 200)], 120, 5633.95024, limits=4
    ),
    "spring": Problem(spring, [(0.01, 1), (0.01, 1), (0.01, 20)], 90, 0.0126652328, limits=4),
    "Branin by kind": Problem(branin_by_kind, [*_SQUARE, 4], 60, -1.097982691),
    "mixture": Problem(blend, [(0, 1)] * 5, 60, -0.706966286, is_mixture=True),
}
PROBLEMS = TUNING | HELD_OUT

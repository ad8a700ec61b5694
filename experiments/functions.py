"""Standard test functions of computer experiments, from 2 to 10 dimensions.

Each maps NumPy points (m, d) in its own units to values (m,).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Function:
    """A function on a box. It is `smooth` if it has derivatives of every order there."""

    evaluate: Callable[[np.ndarray], np.ndarray]
    bounds: list[tuple[float, float]]
    smooth: bool = True
    noise: float = 0.0  # The standard deviation that a benchmark adds to each run.

    def __call__(self, points):
        return self.evaluate(np.asarray(points, float))

    @property
    def dimension(self):
        return len(self.bounds)

    def from_unit_cube(self, points):
        lower, upper = np.transpose(self.bounds)
        return lower + points * (upper - lower)


def branin(points):
    """Three equal minima of 0.397887."""
    x, y = points.T
    valley = y - 5.1 * x**2 / (4 * np.pi**2) + 5 * x / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10


def franke(points):
    """Two peaks and a dip on a slope."""
    x, y = 9 * points.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def ackley(points):
    """Ripples on a cone, whose tip of 0 is at the origin."""
    cone = np.exp(-0.2 * np.sqrt(np.mean(points**2, axis=1)))
    return 20 + np.e - 20 * cone - np.exp(np.mean(np.cos(2 * np.pi * points), axis=1))


def ishigami(points):
    """Strongly non-linear, with a variable that acts only through an interaction."""
    x, y, z = points.T
    return np.sin(x) * (1 + 0.1 * z**4) + 7 * np.sin(y) ** 2


def dette_pepelyshev(points):
    """A curved valley, with a square root that is singular on one face."""
    x, y, z = points.T
    return (
        4 * (x - 2 + 8 * y - 8 * y**2) ** 2 + (3 - 4 * y) ** 2 + 16 * np.sqrt(z) * (2 * z - 1) ** 2
    )


def sobol_g(points):
    """A product of kinks, of falling importance."""
    damping = np.arange(points.shape[1]) / 2
    return np.prod((np.abs(4 * points - 2) + damping) / (1 + damping), axis=1)


def genz_continuous(points):
    """A peak with a crease along every axis."""
    return np.exp(-2 * np.abs(points - 0.4).sum(axis=1))


def friedman(points):
    """One interaction, one square and two linear terms."""
    a, b, c, d, e = points.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def otl_circuit(points):
    """The midpoint voltage of an output-transformerless push-pull circuit."""
    base1, base2, feedback, collector1, collector2, gain = points.T
    load = gain * (collector2 + 9)
    share = load / (load + feedback)
    bias = 12 * base2 / (base1 + base2)
    return (bias + 0.74 + 0.74 * feedback / collector1) * share + 11.35 * (1 - share)


def piston(points):
    """The cycle time of a piston, in seconds."""
    mass, area, volume, spring, pressure, ambient, filling = points.T
    force = pressure * area + 19.62 * mass - spring * volume / area
    gas = pressure * volume * ambient / filling
    swept = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / swept**2))


def borehole(points):
    """The flow of water through a borehole between two aquifers, in m³ a year."""
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = points.T
    spread = np.log(reach / radius)
    resistance = 1 + 2 * length * upper / (spread * radius**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (spread * resistance)


def robot_arm(points):
    """The reach of an arm of four segments: four angles, then four lengths."""
    headings = np.cumsum(points[:, :4], axis=1)
    return np.abs(np.sum(points[:, 4:] * np.exp(1j * headings), axis=1))


def wing_weight(points):
    """The weight of a light aircraft's wing, in pounds."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = points.T
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


def box(lower, upper):
    return list(zip(lower, upper, strict=True))


FUNCTIONS = {
    "branin": Function(branin, [(-5, 10), (0, 15)]),
    "franke": Function(franke, [(0, 1)] * 2),
    "ackley": Function(ackley, [(-2, 2)] * 2, smooth=False),
    "ishigami": Function(ishigami, [(-np.pi, np.pi)] * 3),
    "dette_pepelyshev": Function(dette_pepelyshev, [(0, 1)] * 3, smooth=False),
    "sobol_g": Function(sobol_g, [(0, 1)] * 4, smooth=False),
    "genz_continuous": Function(genz_continuous, [(0, 1)] * 4, smooth=False),
    "friedman": Function(friedman, [(0, 1)] * 5),
    "otl_circuit": Function(
        otl_circuit, box([50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300])
    ),
    "piston": Function(
        piston,
        box([30, 0.005, 0.002, 1e3, 9e4, 290, 340], [60, 0.02, 0.01, 5e3, 11e4, 296, 360]),
    ),
    "borehole": Function(
        borehole,
        box(
            [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855],
            [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045],
        ),
    ),
    "robot_arm": Function(robot_arm, [(0, 2 * np.pi)] * 4 + [(0, 1)] * 4, smooth=False),
    "wing_weight": Function(
        wing_weight,
        box(
            [150, 220, 6, -10, 16, 0.5, 0.08, 2.5, 1700, 0.025],
            [200, 300, 10, 10, 45, 1, 0.18, 6, 2500, 0.08],
        ),
    ),
}

"""The functions of the surrogate benchmark, in two halves. Only `TUNING` shaped `mx.Surrogate`.

Each bears the name by which the literature of computer experiments and of optimisation knows it.
"""

from itertools import combinations

import numpy as np

from experiments.functions import FUNCTIONS, Function, box, friedman


def cliff(points):
    """Franke's second function: two plateaus, and a steep slope along the diagonal."""
    x, y = points.T
    return (np.tanh(9 * y - 9 * x) + 1) / 9


def terraces(points):
    """The second step function of the optimisers' collections: a bowl of flat rings."""
    return np.sum(np.floor(points + 0.5) ** 2, axis=1)


def genz_oscillatory(points):
    """A plane wave."""
    return np.cos(1 + points @ np.linspace(0.5, 2.5, points.shape[1]))


def welch(points):
    """Twenty inputs, of which six matter."""
    x = dict(enumerate(points.T, 1))
    slopes = {2: 0.05, 3: 0.08, 5: 1, 6: -0.03, 7: 0.03, 9: -0.09, 10: -0.01, 11: -0.07}
    slopes |= {14: -0.04, 15: 0.06, 17: -0.01, 18: -0.03, 19: -5}
    curved = 5 * x[12] / (1 + x[1]) + 5 * (x[4] - x[20]) ** 2 + 40 * x[19] ** 3 + x[13] ** 2 / 4
    return curved + sum(slope * x[number] for number, slope in slopes.items())


def currin(points):
    """A rational function, damped away from one edge."""
    x, y = points.T
    ratio = np.polyval([2300, 1900, 2092, 60], x) / np.polyval([100, 500, 4, 20], x)
    return -np.expm1(-0.5 / np.maximum(y, 1e-9)) * ratio


def lim(points):
    """The non-polynomial function of Lim, Sacks, Studden and Welch."""
    x, y = points.T
    return ((30 + 5 * x * np.sin(5 * x)) * (4 + np.exp(-5 * y)) - 100) / 6


def goldstein_price(points):
    """Six decades, with a least value of 3 at (0, -1)."""
    x, y = points.T
    first = 19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2
    second = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    return (1 + (x + y + 1) ** 2 * first) * (30 + (2 * x - 3 * y) ** 2 * second)


def gramacy_lee_2(points):
    """A peak and a dip in one corner of a plain."""
    return points[:, 0] * np.exp(-np.sum(points**2, axis=1))


def gramacy_lee_6(points):
    """A chirp in the first input. The last two do nothing."""
    a, b, c, d = points.T[:4]
    return np.exp(np.sin((0.9 * (a + 0.48)) ** 10)) + b * c + d


def hartmann_3(points):
    """Four wells, the deepest of -3.86278."""
    widths = [[3, 10, 30], [0.1, 10, 35]] * 2
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return _wells(points, widths, centres)


def hartmann_6(points):
    """Four wells, the deepest of -3.32237."""
    widths = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return _wells(points, widths, centres)


def _wells(points, widths, centres):
    gaps = points[:, None] - np.array(centres) / 1e4
    return -np.exp(-np.sum(widths * gaps**2, axis=2)) @ [1, 1.2, 3, 3.2]


def de_jong_step(points):
    """A staircase along every axis."""
    return np.floor(points).sum(axis=1)


def genz_discontinuous(points):
    """An exponential that drops to 0 past a step in each of two inputs."""
    inside = (points[:, 0] < 0.7) & (points[:, 1] < 0.6)
    return inside * np.exp(points.sum(axis=1))


def genz_corner_peak(points):
    """A peak at the origin."""
    dimension = points.shape[1]
    return (1 + points @ np.linspace(0.2, 0.6, dimension)) ** -(dimension + 1)


def alpine(points):
    """A sum of arches, with a kink between each two."""
    return np.abs(points * np.sin(points) + 0.1 * points).sum(axis=1)


def roos_arnold(points):
    """A product of kinks, all of the same importance."""
    return np.prod(np.abs(4 * points - 2), axis=1)


def park(points):
    """The first function of Park (1991)."""
    a, b, c, d = points.T
    return (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def circuit_phase(points):
    """Friedman's third problem: the phase shift of an alternating current."""
    resistance, frequency, inductance, capacitance = points.T
    return np.arctan2(frequency * inductance - 1 / (frequency * capacitance), resistance)


def rosenbrock(points):
    """A curved valley, with a least value of 0."""
    head, tail = points[:, :-1], points[:, 1:]
    return np.sum(100 * (tail - head**2) ** 2 + (head - 1) ** 2, axis=1)


def dette_pepelyshev_8(points):
    """A curved valley in three inputs, and logarithms of running sums in the rest."""
    x, y, z = points.T[:3]
    valley = 4 * (x - 2 + 8 * y - 8 * y**2) ** 2 + (3 - 4 * y) ** 2
    sums = np.cumsum(points[:, 2:], axis=1)[:, 1:]
    return valley + 16 * np.sqrt(z + 1) * (2 * z - 1) ** 2 + np.log1p(sums) @ np.arange(4, 9)


def steel_column(points):
    """A column's margin of stress, over two standard deviations each side of the usual means."""
    strength, dead, first, second, breadth, thickness, height, bow, modulus = points.T
    load, area = dead + first + second, breadth * thickness
    buckling = np.pi**2 * modulus * area * height**2 / (2 * 7500**2)
    return strength - load * (0.5 / area + bow * buckling / (area * height * (buckling - load)))


def morris(points):
    """Morris's screening function, with alternating signs for its random coefficients."""
    w = 2 * points - 1
    w[:, [2, 4, 6]] = 2.2 * points[:, [2, 4, 6]] / (points[:, [2, 4, 6]] + 0.1) - 1
    total = w @ [20 if i < 10 else (-1) ** (i + 1) for i in range(20)]
    for i, j in combinations(range(20), 2):
        total += (-15 if j < 6 else (-1) ** (i + j)) * w[:, i] * w[:, j]
    for triple in combinations(range(5), 3):
        total -= 10 * w[:, triple].prod(axis=1)
    return total + 5 * w[:, :4].prod(axis=1)


def _cube(dimension):
    return [(0, 1)] * dimension


_COLUMN_MEANS = np.array([400, 5e5, 6e5, 6e5, 300, 20, 300, 30, 2.1e5])
_COLUMN_REACH = 2 * np.array([35, 5e4, 9e4, 9e4, 3, 2, 5, 10, 4200])

TUNING = FUNCTIONS | {
    "cliff": Function(cliff, _cube(2)),
    "terraces": Function(terraces, [(-2, 3)] * 3, smooth=False),
    "genz_oscillatory": Function(genz_oscillatory, _cube(6)),
    "noisy_friedman": Function(lambda x: friedman(x[:, :5]), _cube(10), noise=1.0),
    "welch": Function(welch, [(-0.5, 0.5)] * 20),
}
HELD_OUT = {
    "currin": Function(currin, _cube(2)),
    "lim": Function(lim, _cube(2)),
    "goldstein_price": Function(goldstein_price, [(-2, 2)] * 2),
    "gramacy_lee_2": Function(gramacy_lee_2, [(-2, 6)] * 2),
    "hartmann_3": Function(hartmann_3, _cube(3)),
    "genz_discontinuous": Function(genz_discontinuous, _cube(3), smooth=False),
    "alpine": Function(alpine, [(0, 10)] * 3, smooth=False),
    "park": Function(park, _cube(4)),
    "noisy_circuit_phase": Function(
        circuit_phase, box([0, 40 * np.pi, 0, 1], [100, 560 * np.pi, 1, 11]), noise=0.1
    ),
    "roos_arnold": Function(roos_arnold, _cube(4), smooth=False),
    "de_jong_step": Function(de_jong_step, [(-5.12, 5.12)] * 5, smooth=False),
    "genz_corner_peak": Function(genz_corner_peak, _cube(5)),
    "rosenbrock": Function(rosenbrock, [(-2.048, 2.048)] * 5),
    "hartmann_6": Function(hartmann_6, _cube(6)),
    "noisy_gramacy_lee_6": Function(gramacy_lee_6, _cube(6), noise=0.05),
    "dette_pepelyshev_8": Function(dette_pepelyshev_8, _cube(8)),
    "steel_column": Function(
        steel_column, box(_COLUMN_MEANS - _COLUMN_REACH, _COLUMN_MEANS + _COLUMN_REACH)
    ),
    "morris": Function(morris, _cube(20)),
}

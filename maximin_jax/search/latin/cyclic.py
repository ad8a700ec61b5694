"""Latin hypercubes whose columns count in steps, modulo a number near n.

In few dimensions they beat what annealing finds (Husslage, Rennen, van Dam and den Hertog, 2011).
The steps are chosen for the lattice that they make on a torus. Each column is then shifted at
random, and replaced by its ranks.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from maximin_jax.geometry.distances import separation


@dataclass(frozen=True)
class Tuning:
    # A larger modulus drops its last points, and a smaller one repeats its first.
    moduli: tuple[int, int] = (-1, 5)
    # The entries of the table of steps and lags that the search for one modulus may read.
    entries: float = 4e7
    most_starts: int = 400
    most_steps: int = 512
    sweeps: int = 2
    # The best lattices are each tried so often, and then the best of those are refined.
    lattices: int = 48
    tries: int = 12
    finalists: int = 6
    refinements: int = 120
    # Those counts are for so many coordinates. A smaller design gets up to so many times more.
    coordinates: int = 1200
    most_share: float = 6


TUNING = Tuning()


def cyclic_hypercube(
    n: int, dimension: int, effort: float, pause: Callable[[], None], rng: np.random.Generator
) -> np.ndarray:
    """The ranks (n, dimension) of the best one found."""
    lattices = []
    for modulus in range(max(n + TUNING.moduli[0], 2), n + TUNING.moduli[1]):
        pause()
        lattices += _lattices(n, modulus, dimension, effort, rng)
    share = effort * min(TUNING.coordinates / (n * dimension), TUNING.most_share)
    trials = []
    for _, modulus, steps in sorted(lattices, reverse=True)[
        : 1 + int(share**0.5 * TUNING.lattices)
    ]:
        pause()
        for _ in range(1 + int(share**0.5 * TUNING.tries)):
            ranks = np.column_stack([np.arange(n), *(_column(n, modulus, p, rng) for p in steps)])
            trials.append((separation(ranks), modulus, steps, ranks))
    trials.sort(key=lambda trial: -trial[0])
    finals = []
    for delta, modulus, steps, ranks in trials[: TUNING.finalists]:
        pause()
        for turn in range(int(min(share, 1) * TUNING.refinements)):
            other, axis = ranks.copy(), turn % len(steps)
            other[:, axis + 1] = _column(n, modulus, steps[axis], rng)
            if (reached := separation(other)) >= delta:
                delta, ranks = reached, other
        finals.append((delta, ranks))
    return max(finals, key=lambda final: final[0])[1]


def _lattices(
    n: int, modulus: int, dimension: int, effort: float, rng: np.random.Generator
) -> list[tuple[float, int, tuple[int, ...]]]:
    """Good steps for the later columns, each with the squared δ that it promises."""
    # Two points that are further apart in the first column cannot be the closest pair.
    lags = np.arange(1, min(int(1.3 * n ** (1 - 1 / dimension)) + 2, n))
    steps = 1 + rng.permutation(modulus // 2)[: TUNING.most_steps]
    turns = steps[:, None] * lags % modulus
    table = (np.minimum(turns, modulus - turns) * np.float32(n / modulus)).astype(np.float32) ** 2
    affordable = effort * TUNING.entries / (table.size * TUNING.sweeps * dimension)
    count = int(np.clip(affordable, 1, TUNING.most_starts))
    chosen = rng.integers(len(steps), size=(count, dimension - 1))
    squared = lags.astype(np.float32) ** 2 + table[chosen].sum(axis=1)
    for axis in [*range(dimension - 1)] * TUNING.sweeps:
        squared -= table[chosen[:, axis]]
        chosen[:, axis] = [(table + row).min(axis=1).argmax() for row in squared]
        squared += table[chosen[:, axis]]
    if dimension == 2:  # Every start has found the same step, and the runners-up may do as well.
        chosen, squared = np.arange(len(steps))[:, None], lags**2 + table
    found = dict(zip(map(tuple, np.sort(steps[chosen]).tolist()), squared.min(axis=1), strict=True))
    return [(float(promise), modulus, each) for each, promise in found.items()]


def _column(n: int, modulus: int, step: int, rng: np.random.Generator) -> np.ndarray:
    """If the step shares a factor with the modulus, each lap is offset so as not to repeat."""
    laps = np.arange(n) // (modulus // np.gcd(modulus, step))
    # Starts near the step put an end of the sequence at the edge, where it has fewest neighbours.
    start = rng.choice(np.append([step, step - 1], rng.integers(modulus, size=2)))
    offset = rng.choice(np.append([1, -1, 1 - step], rng.integers(modulus)))
    values = (start + step * np.arange(n) + offset * laps) % modulus
    return np.argsort(np.argsort(values, kind="stable"))

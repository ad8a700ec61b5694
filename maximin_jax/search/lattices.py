"""Lattices fitted to a space at run time.

Each is the set of grid points whose coordinates, taken modulo 2, form a word of a binary code
(Conway and Sloane's Construction A). All words give the cubic lattice, the even ones D_n, the two
constant ones its dual, and the greedy code of distance 4 gives E7 and E8. The hexagonal lattice is
D_2 stretched by √3.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from maximin_jax.search.problem import Problem

_HIGHEST_DIMENSION = 16


class Lattice(NamedTuple):
    """About n feasible points, and the distance between neighbours."""

    points: np.ndarray
    gap: float


class _Shape(NamedTuple):
    words: np.ndarray
    aspect: np.ndarray
    rotation: np.ndarray
    phase: np.ndarray
    stretched: bool


def fit_lattices(problem: Problem, count: int, rng: np.random.Generator) -> list[Lattice]:
    """Different lattices from `count` attempts, the most promising first."""
    space, n = problem.space, problem.n
    enumerated = n * np.prod(space.upper - space.lower) / max(space.sampler.volume, 1e-300)
    if space.dimension > _HIGHEST_DIMENSION or enumerated > max(1e5, 8 * n):
        return []
    found: dict[tuple[int, float], Lattice] = {}
    for attempt in range(min(count, max(6, int(2e6 / enumerated / space.dimension)))):
        problem.pause()
        shape = _draw_shape(problem, attempt, rng)
        target = n if attempt < 12 or attempt % 2 else round(n - rng.uniform(-1, 1) * 0.3 * n**0.5)
        if lattice := _fit(problem, shape, target):
            found.setdefault((len(lattice.points), round(lattice.gap, 9)), lattice)

    def promise(lattice: Lattice) -> float:
        shortage = min(len(lattice.points) / n, 1)
        return lattice.gap * shortage ** max(1.5 / space.dimension, 0.75)

    return sorted(found.values(), key=promise, reverse=True)


def _draw_shape(problem: Problem, attempt: int, rng: np.random.Generator) -> _Shape:
    """First each code squarely in the box, then with random turns, phases and stretches."""
    dimension, codes = problem.space.dimension, _codes(problem.space.dimension)
    words, aspect, rotation = codes[attempt % len(codes)], np.ones(dimension), np.eye(dimension)
    plain = attempt < len(codes)
    if dimension == 2 and attempt > 1 and rng.random() < 0.9:
        words, aspect = codes[0], rng.permutation([1, 3**0.5])
    if plain:
        return _Shape(words, aspect, rotation, np.zeros(dimension), True)
    if 1 < dimension <= 4 and rng.random() < (0.2 if problem.space.is_box else 0.6):
        axes, walls = rng.normal(size=(dimension, dimension)), problem.space.polytope.normals
        if len(walls) and rng.random() < 0.7:
            axes[:, 0] = rng.choice(walls)
        rotation = np.linalg.qr(axes)[0]
    stretched = rng.random() < (0.9 if problem.space.is_box else 0.5)
    phase = rng.random(dimension) if stretched or rng.random() < 0.7 else np.zeros(dimension)
    if stretched:
        aspect = aspect * rng.uniform(0.96, 1.04, dimension)
    return _Shape(words ^ int(rng.integers(2)), aspect, rotation, phase, stretched)


def _fit(problem: Problem, shape: _Shape, target: int) -> Lattice | None:
    """The coarsest lattice of this shape with `target` points in the space, by bisection."""
    space, dimension = problem.space, problem.space.dimension
    low, high = space.lower, space.upper
    if not np.array_equal(shape.rotation, np.eye(dimension)):
        turned = space.pool @ shape.rotation
        low, high = turned.min(axis=0), turned.max(axis=0)
    cell = space.sampler.volume / target * len(shape.words) / 2**dimension / shape.aspect.prod()
    fine, coarse = 0.5 * cell ** (1 / dimension), 4 * cell ** (1 / dimension)
    best, tried = None, {}
    for _ in range(7 + int(np.log2(target) / 1.5)):
        step = np.sqrt(fine * coarse)
        axes = _axes(low, high, step * shape.aspect, shape)
        signature = tuple(len(axis) if shape.stretched else step for axis in axes)
        if signature not in tried:
            tried[signature] = _points(problem, axes, shape)
        points = tried[signature]
        if points is not None and len(points) < target:
            coarse = step
            continue
        fine, best = step, best if points is None else points
        if best is not None and len(best) == target:
            break
    if best is None or len(best) < 2:
        return None
    from scipy.spatial import KDTree

    return Lattice(best, float(KDTree(best).query(best[:: 1 + len(best) // 64], k=[2])[0].min()))


def _axes(low: np.ndarray, high: np.ndarray, steps: np.ndarray, shape: _Shape) -> list[np.ndarray]:
    axes = []
    for start, end, step, phase in zip(low, high, steps, shape.phase, strict=True):
        if shape.stretched:
            count = int((end - start) / step + phase) + 1
            axes.append(
                np.linspace(start, end, count) if count > 1 else np.array([(start + end) / 2])
            )
        else:
            reach = 2 * int((end - start) / step / 4 + 2)
            axes.append((start + end) / 2 + step * (np.arange(-reach, reach + 1) + phase))
            axes[-1][(axes[-1] < start) | (axes[-1] > end)] = np.nan
    return axes


def _points(problem: Problem, axes: list[np.ndarray], shape: _Shape) -> np.ndarray | None:
    """The feasible points of the lattice, or None if there are too many to list."""
    points, words = np.zeros((1, 0)), np.zeros(1, int)
    for number, axis in enumerate(axes):
        levels = np.flatnonzero(np.isfinite(axis))
        if len(words) * len(levels) > max(6e5, 40 * problem.n):
            return None
        allowed = np.zeros(2 << number, bool)
        allowed[shape.words & ((2 << number) - 1)] = True
        longer = words[:, None] | (levels % 2) << number
        rows, columns = np.nonzero(allowed[longer])
        points, words = (
            np.column_stack([points[rows], axis[levels[columns]]]),
            longer[rows, columns],
        )
    points = points @ shape.rotation.T
    # A row that lies exactly on a strict boundary belongs to the lattice.
    points = points[problem.space.surrounds(points + 1e-9 * (problem.cloud[0] - points))]
    return points[problem.clearance(points) > 0.7 * problem.spacing]


@cache
def _codes(dimension: int) -> list[np.ndarray]:
    """The greedy binary codes of several distances, each word as an integer."""
    distances = dict.fromkeys(min(distance, dimension) for distance in (2, 4, 1, 3, 8, dimension))
    weights = np.bitwise_count(np.arange(2**dimension))
    codes = []
    for distance in distances:
        words, covered = np.zeros(1, int), weights < distance
        while not covered.all():
            word = covered.argmin()
            words = np.concatenate([words, words ^ word])
            covered |= covered[np.arange(len(covered)) ^ word]
        codes.append(words)
    return codes

"""Lattices fitted to a space at run time.

Each is the set of grid points whose coordinates, taken modulo 2, form a word of a binary code
(Conway and Sloane's Construction A). All words give the cubic lattice, the even ones D_n, the two
constant ones its dual, and the greedy code of distance 4 gives E7 and E8. The hexagonal lattice is
D_2 stretched by √3.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from maximin_jax.geometry.polytope import SEAM
from maximin_jax.geometry.problem import Problem


@dataclass(frozen=True)
class Limits:
    """Fitting a lattice lists its points in the whole box, which these keep cheap."""

    # A code has 2^dimension words to go through.
    highest_dimension: int = 16
    # Lattices are skipped if the box would hold more points than both of these.
    most_in_box: float = 1e5
    most_in_box_per_point: int = 8
    # The coordinates that all attempts may list, though the first few are always made.
    coordinates: float = 2e6
    fewest_attempts: int = 6
    # A step that would list more points than both of these counts as too fine.
    most_listed: float = 6e5
    most_listed_per_point: int = 40
    # The step is sought between these multiples of the one that the volume suggests. A larger
    # lattice changes its count at smaller changes of the step, so it gets more bisections.
    step_range: tuple[float, float] = (0.5, 4)
    fewest_bisections: int = 7
    doublings_per_bisection: float = 1.5
    # A lattice is regular, so a few points give its gap.
    gap_samples: int = 64


@dataclass(frozen=True)
class Variety:
    """How the attempts differ. Pairs of chances are for a box, and for any other space."""

    # Those of D_n, E8, the cubic lattice, and the Hamming and Reed-Muller codes.
    code_distances: tuple[int, ...] = (2, 4, 1, 3, 8)
    # After these, every other attempt aims within a share of √n of n, since the best design is
    # often a lattice with a few points more or fewer.
    exact_attempts: int = 12
    count_spread: float = 0.3
    # In the plane, the hexagonal lattice is the densest.
    hexagonal_chance: float = 0.9
    # A box favours its own axes. In many dimensions, a random turn hardly ever fits.
    turn_chances: tuple[float, float] = (0.2, 0.6)
    highest_turned_dimension: int = 4
    # Rows along a wall waste the least room.
    along_wall_chance: float = 0.7
    # Stretching puts the outer rows on the faces of the box. The aspect varies their number.
    stretch_chances: tuple[float, float] = (0.9, 0.5)
    aspect_range: tuple[float, float] = (0.96, 1.04)
    # The rest stay centred, which suits a symmetric domain.
    shift_chance: float = 0.7
    # In spacings: a lattice point nearer to an earlier run is taken.
    clearance: float = 0.7
    # Points added to a lattice are defects, which cost more δ than their share of the volume.
    shortage_power: float = 1.5
    least_shortage_power: float = 0.75


LIMITS, VARIETY = Limits(), Variety()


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
    if not space.is_solid or space.metric.categories:
        return []
    enumerated = n * np.prod(space.upper - space.lower) / max(space.sampler.volume, 1e-300)
    most = max(LIMITS.most_in_box, LIMITS.most_in_box_per_point * n)
    if space.dimension > LIMITS.highest_dimension or enumerated > most:
        return []
    found: dict[tuple[int, float], Lattice] = {}
    affordable = int(LIMITS.coordinates / enumerated / space.dimension)
    for attempt in range(min(count, max(LIMITS.fewest_attempts, affordable))):
        problem.pause()
        shape, target = _draw_shape(problem, attempt, rng), n
        if attempt >= VARIETY.exact_attempts and attempt % 2 == 0:
            target = round(n - rng.uniform(-1, 1) * VARIETY.count_spread * n**0.5)
        if lattice := _fit(problem, shape, target):
            found.setdefault((len(lattice.points), round(lattice.gap, 9)), lattice)

    def promise(lattice: Lattice) -> float:
        shortage = min(len(lattice.points) / n, 1)
        power = max(VARIETY.shortage_power / space.dimension, VARIETY.least_shortage_power)
        return lattice.gap * shortage**power

    return sorted(found.values(), key=promise, reverse=True)


def _draw_shape(problem: Problem, attempt: int, rng: np.random.Generator) -> _Shape:
    """First each code squarely in the box, then with random turns, phases and stretches."""
    dimension, codes = problem.space.dimension, _codes(problem.space.dimension)
    words, aspect, rotation = codes[attempt % len(codes)], np.ones(dimension), np.eye(dimension)
    plain, kind = attempt < len(codes), 0 if problem.space.is_box else 1
    if dimension == 2 and attempt > 1 and rng.random() < VARIETY.hexagonal_chance:
        words, aspect = codes[0], rng.permutation([1, 3**0.5])
    if plain:
        return _Shape(words, aspect, rotation, np.zeros(dimension), True)
    can_turn = 1 < dimension <= VARIETY.highest_turned_dimension and problem.space.metric.is_plain
    if can_turn and rng.random() < VARIETY.turn_chances[kind]:
        axes, walls = rng.normal(size=(dimension, dimension)), problem.space.polytope.normals
        if len(walls) and rng.random() < VARIETY.along_wall_chance:
            axes[:, 0] = rng.choice(walls)
        rotation = np.linalg.qr(axes)[0]
    stretched = rng.random() < VARIETY.stretch_chances[kind]
    shifted = stretched or rng.random() < VARIETY.shift_chance
    phase = rng.random(dimension) if shifted else np.zeros(dimension)
    if stretched:
        aspect = aspect * rng.uniform(*VARIETY.aspect_range, dimension)
    return _Shape(words ^ int(rng.integers(2)), aspect, rotation, phase, stretched)


def _fit(problem: Problem, shape: _Shape, target: int) -> Lattice | None:
    """The coarsest lattice of this shape with `target` points in the space, by bisection."""
    space, dimension = problem.space, problem.space.dimension
    low, high = space.lower, space.upper
    if not np.array_equal(shape.rotation, np.eye(dimension)):
        turned = space.pool @ shape.rotation
        low, high = turned.min(axis=0), turned.max(axis=0)
    cell = space.sampler.volume / target * len(shape.words) / 2**dimension / shape.aspect.prod()
    fine, coarse = (multiple * cell ** (1 / dimension) for multiple in LIMITS.step_range)
    best, tried = None, {}
    for _ in range(
        LIMITS.fewest_bisections + int(np.log2(target) / LIMITS.doublings_per_bisection)
    ):
        step = np.sqrt(fine * coarse)
        axes = _axes(low, high, step * shape.aspect, shape, space.metric.periodic)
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
    some = best[:: 1 + len(best) // LIMITS.gap_samples]
    return Lattice(best, float(space.metric.tree(best).query(some, k=[2])[0].min()))


def _axes(
    low: np.ndarray, high: np.ndarray, steps: np.ndarray, shape: _Shape, periodic: tuple[int, ...]
) -> list[np.ndarray]:
    axes: list[np.ndarray] = []
    for start, end, step, phase in zip(low, high, steps, shape.phase, strict=True):
        if len(axes) in periodic:
            count = max(int((end - start) / step + phase), 1)
            axes.append(np.linspace(start, end / (1 - SEAM), count, endpoint=False))
        elif shape.stretched:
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
    most = max(LIMITS.most_listed, LIMITS.most_listed_per_point * problem.n)
    for number, axis in enumerate(axes):
        levels = np.flatnonzero(np.isfinite(axis))
        if len(words) * len(levels) > most:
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
    return points[problem.clearance(points) > VARIETY.clearance * problem.spacing]


@cache
def _codes(dimension: int) -> list[np.ndarray]:
    """The greedy binary codes of several distances, each word as an integer."""
    distances = dict.fromkeys(min(each, dimension) for each in (*VARIETY.code_distances, dimension))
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

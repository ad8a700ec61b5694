"""The last digits of δ, in float64, by a sequence of linear programs."""

from dataclasses import dataclass

import numpy as np

from maximin_jax.geometry.boundary import Boundary, Walls
from maximin_jax.geometry.polytope import Limits
from maximin_jax.geometry.problem import Problem, lift
from maximin_jax.geometry.repair import nearest_feasible
from maximin_jax.search.programs import TrustRegion, best_step, sparse_rows


@dataclass(frozen=True)
class Tuning:
    """Work is in units of `_size`, at default effort."""

    # Above this, one program takes longer than a whole relaxation.
    largest_size: int = 2500
    # The work of all polishes. Each has an overhead, and more on a surface or with probes.
    work: int = 4000
    overhead: int = 100
    probing_factor: int = 3
    # A few points have few optima to tell apart.
    most_runs_per_point: int = 2
    # The work of the programs of one polish, and the limits on their number.
    program_work: int = 12_000
    program_limits: tuple[int, int] = (4, 50)
    # Walls must be exact to a small share of the gain, or their error would undo it.
    wall_share: float = 0.05
    wall_tolerances: tuple[float, float] = (1e-9, 1e-3)
    # A relative gain below this is rounding.
    no_gain: float = 1e-13


TUNING = Tuning()


def runs(problem: Problem, effort: float) -> int:
    """How many polishes the effort pays for; none if the programs would be too large."""
    if _size(problem) > TUNING.largest_size:
        return 0
    is_probed = problem.space.feasible.has_opaque_tests and not problem.space.polygon
    probing = TUNING.probing_factor if is_probed or problem.space.surface else 1
    cost = (_size(problem) + TUNING.overhead) * probing
    most = 1 + TUNING.most_runs_per_point * effort * problem.n
    return int(np.clip(TUNING.work * effort / cost, 1, most))


def _size(problem: Problem) -> int:
    # The cost of a program climbs fast with the dimension, as its factors fill in.
    return problem.n * problem.space.freedom**2


def polish(
    problem: Problem, points: np.ndarray, effort: float, rng: np.random.Generator
) -> np.ndarray:
    """A feasible design whose δ is at least that of the feasible `points`."""
    space = problem.space
    boundary = Boundary(space, problem.spacing, space.continuous)
    region, limits = TrustRegion(problem), space.limits(points, rng)
    delta, walls = problem.delta(points), boundary.around(points, limits, rng)
    programs = TUNING.program_work * effort / _size(problem)
    for _ in range(int(np.clip(programs, *TUNING.program_limits))):
        problem.pause()
        solution = _linear_step(problem, points, walls, limits, delta, region.radius)
        if solution is None or solution[1] < TUNING.no_gain * delta:
            break
        moved, expected = solution
        tolerance = TUNING.wall_share * expected / problem.spacing
        tolerance = float(np.clip(tolerance, *TUNING.wall_tolerances))
        moved, new_walls = boundary.settle(moved, walls, limits, tolerance)
        moved = nearest_feasible(space, moved)
        gained = problem.delta(moved) - delta
        if region.accepts(gained, expected):
            points, delta, walls = moved, delta + gained, new_walls
        else:
            # A wall met on a failed step still stands, but a tangent belongs to the point it left.
            walls = boundary.settle(points, new_walls, limits, tolerance)[1]
        if region.is_last(expected, delta):
            break
    return points


def _linear_step(
    problem: Problem, points: np.ndarray, walls: Walls, limits: Limits, delta: float, radius: float
) -> tuple[np.ndarray, float] | None:
    """The move of at most `radius` on each axis that raises the linearised δ most, and that gain.

    Distance is convex, so each pair ends at least as far apart as its linearisation says.
    """
    space, everything = problem.space, np.vstack([lift(points), problem.lifted])
    reach = 2 * radius * space.dimension**0.5
    pairs = space.metric.tree(everything).query_pairs(delta + 2 * reach, output_type="ndarray")
    one, other = pairs[pairs[:, 0] < len(points)].T
    gaps = space.metric.gaps(everything[one] - everything[other])
    lengths = np.linalg.norm(gaps, axis=1)
    directions = gaps[:, :-1] / (lengths[:, None] + 1e-300)
    slopes = sparse_rows(one, directions, len(points)) - sparse_rows(other, directions, len(points))
    return best_step(points, slopes, lengths - delta, walls, limits, radius, space.continuous)

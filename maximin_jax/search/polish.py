"""The last digits of δ, in float64, by a sequence of linear programs."""

from dataclasses import dataclass

import numpy as np

from maximin_jax.geometry.boundary import Boundary, Walls
from maximin_jax.geometry.distances import kd_tree
from maximin_jax.geometry.problem import Problem, lift
from maximin_jax.geometry.repair import nearest_feasible


@dataclass(frozen=True)
class Tuning:
    """Work is in units of `_size`, at default effort. Radii are in spacings."""

    # Above this, one program takes longer than a whole relaxation.
    largest_size: int = 2500
    # The work of all polishes. Each has an overhead, and more if walls must be probed for.
    work: int = 4000
    overhead: int = 100
    probing_factor: int = 3
    # A few points have few optima to tell apart.
    most_runs_per_point: int = 2
    # The work of the programs of one polish, and the limits on their number.
    program_work: int = 12_000
    program_limits: tuple[int, int] = (4, 50)
    # So that one degenerate program cannot hang the search.
    most_iterations: int = 20_000
    # The trust region starts near the error that relaxation leaves, and stays where a
    # linearisation is fair.
    first_radius: float = 0.01
    largest_radius: float = 0.1
    # It grows after a step that gave a good share of the expected gain, and shrinks after a poor.
    good_share: float = 0.8
    poor_share: float = 0.3
    growth: float = 1.5
    shrinkage: float = 0.3
    # Walls must be exact to a small share of the gain, or their error would undo it.
    wall_share: float = 0.05
    wall_tolerances: tuple[float, float] = (1e-9, 1e-3)
    # Relative gains: below the first a step is the last, and below the second it is rounding.
    last_gain: float = 1e-11
    no_gain: float = 1e-13


TUNING = Tuning()


def runs(problem: Problem, effort: float) -> int:
    """How many polishes the effort pays for; none if the programs would be too large."""
    if _size(problem) > TUNING.largest_size:
        return 0
    probing = TUNING.probing_factor if problem.space.feasible.has_opaque_tests else 1
    cost = (_size(problem) + TUNING.overhead) * probing
    most = 1 + TUNING.most_runs_per_point * effort * problem.n
    return int(np.clip(TUNING.work * effort / cost, 1, most))


def _size(problem: Problem) -> int:
    # The cost of a program climbs fast with the dimension, as its factors fill in.
    return problem.n * problem.space.dimension**2


def polish(
    problem: Problem, points: np.ndarray, effort: float, rng: np.random.Generator
) -> np.ndarray:
    """A feasible design whose δ is at least that of the feasible `points`."""
    space = problem.space
    boundary = Boundary(space, problem.spacing, space.continuous)
    radius = TUNING.first_radius * problem.spacing / space.dimension**0.5
    delta, walls = problem.delta(points), boundary.around(points, rng)
    programs = TUNING.program_work * effort / _size(problem)
    for _ in range(int(np.clip(programs, *TUNING.program_limits))):
        problem.pause()
        solution = _linear_step(problem, points, walls, delta, radius)
        if solution is None or solution[1] < TUNING.no_gain * delta:
            break
        moved, expected = solution
        tolerance = TUNING.wall_share * expected / problem.spacing
        tolerance = float(np.clip(tolerance, *TUNING.wall_tolerances))
        moved, new_walls = boundary.settle(moved, walls, tolerance)
        moved = nearest_feasible(space, moved)
        gained = problem.delta(moved) - delta
        if gained > 0:
            points, delta = moved, delta + gained
        # A wall met on a failed step still stands, while a tangent belongs to the point it left.
        walls = new_walls if gained > 0 else boundary.settle(points, new_walls, tolerance)[1]
        if gained > TUNING.good_share * expected:
            radius *= TUNING.growth
        elif gained <= TUNING.poor_share * expected:
            radius *= TUNING.shrinkage
        radius = min(radius, TUNING.largest_radius * problem.spacing / space.dimension**0.5)
        if expected < TUNING.last_gain * delta:
            break
    return points


def _linear_step(
    problem: Problem, points: np.ndarray, walls: Walls, delta: float, radius: float
) -> tuple[np.ndarray, float] | None:
    """The move of at most `radius` on each axis that raises the linearised δ most, and that gain.

    Distance is convex, so each pair ends at least as far apart as its linearisation says.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    space, (n, dimension) = problem.space, points.shape
    everything, reach = np.vstack([lift(points), problem.lifted]), 2 * radius * dimension**0.5
    pairs = kd_tree(everything).query_pairs(delta + 2 * reach, output_type="ndarray")
    one, other = pairs[pairs[:, 0] < n].T
    gaps = everything[one] - everything[other]
    lengths = np.linalg.norm(gaps, axis=1)
    directions = gaps[:, :-1] / (lengths[:, None] + 1e-300)

    def rows(owners: np.ndarray, vectors: np.ndarray) -> sparse.csr_array:
        moving = np.flatnonzero(owners < n)
        columns = (owners[moving, None] * dimension + np.arange(dimension)).ravel()
        entries = vectors[moving].ravel(), (np.repeat(moving, dimension), columns)
        return sparse.csr_array(entries, shape=(len(owners), n * dimension))

    slack = walls.slack(points)
    near = np.nonzero(slack < reach)
    matrix = sparse.block_array(
        [
            [rows(other, directions) - rows(one, directions), np.ones((len(one), 1))],
            [rows(near[0], walls.normals[near]), np.zeros((len(near[0]), 1))],
        ]
    )
    # Unknowns are in units of the radius, so that the solver's tolerance shrinks with it.
    limits = np.concatenate([lengths - delta, np.maximum(slack[near], 0)]) / radius
    low = np.clip((space.lower - points) / radius, -1, 0) * space.continuous
    high = np.clip((space.upper - points) / radius, 0, 1) * space.continuous
    bounds = np.vstack([np.column_stack([low.ravel(), high.ravel()]), [0, 2 * dimension**0.5]])
    cost = np.append(np.zeros(n * dimension), -1)
    options = {"maxiter": TUNING.most_iterations}
    result = linprog(cost, A_ub=matrix, b_ub=limits, bounds=bounds, options=options)
    if not result.success:
        return None
    moved = points + radius * result.x[:-1].reshape(n, dimension)
    return np.clip(moved, space.lower, space.upper), radius * result.x[-1]

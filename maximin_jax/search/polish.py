"""The last digits of δ, in float64, by a sequence of linear programs."""

import numpy as np

from maximin_jax.domains.boundary import Boundary, Walls
from maximin_jax.domains.repair import nearest_feasible
from maximin_jax.search.problem import Problem, lift


def runs(problem: Problem, effort: float) -> int:
    """How many polishes the effort pays for; none if the programs would be too large."""
    if _size(problem) > 2500:
        return 0
    cost = (_size(problem) + 100) * (3 if problem.space.has_opaque_tests else 1)
    return int(np.clip(4000 * effort / cost, 1, 1 + 2 * effort * problem.n))


def _size(problem: Problem) -> int:
    # The cost of a program climbs fast with the dimension, as its factors fill in.
    return problem.n * problem.space.dimension**2


def polish(
    problem: Problem, points: np.ndarray, effort: float, rng: np.random.Generator
) -> np.ndarray:
    """A feasible design whose δ is at least that of the feasible `points`."""
    space = problem.space
    boundary = Boundary(space, problem.spacing, space.continuous)
    delta, radius = problem.delta(points), 0.01 * problem.spacing / space.dimension**0.5
    walls = boundary.around(points, rng)
    for _ in range(int(np.clip(12_000 * effort / _size(problem), 4, 50))):
        problem.pause()
        solution = _linear_step(problem, points, walls, delta, radius)
        if solution is None or solution[1] < 1e-13 * delta:
            break
        moved, expected = solution
        tolerance = float(np.clip(0.05 * expected / problem.spacing, 1e-9, 1e-3))
        moved, new_walls = boundary.settle(moved, walls, tolerance)
        moved = nearest_feasible(space, moved)
        gained = problem.delta(moved) - delta
        if gained > 0:
            points, delta = moved, delta + gained
        # A wall met on a failed step still stands, while a tangent belongs to the point it left.
        walls = new_walls if gained > 0 else boundary.settle(points, new_walls, tolerance)[1]
        radius *= 1.5 if gained > 0.8 * expected else 1 if gained > 0.3 * expected else 0.3
        radius = min(radius, 0.1 * problem.spacing / space.dimension**0.5)
        if expected < 1e-11 * delta:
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
    from scipy.spatial import KDTree

    space, (n, dimension) = problem.space, points.shape
    everything, reach = np.vstack([lift(points), problem.lifted]), 2 * radius * dimension**0.5
    pairs = KDTree(everything).query_pairs(delta + 2 * reach, output_type="ndarray")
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
    result = linprog(cost, A_ub=matrix, b_ub=limits, bounds=bounds, options={"maxiter": 20_000})
    if not result.success:
        return None
    moved = points + radius * result.x[:-1].reshape(n, dimension)
    return np.clip(moved, space.lower, space.upper), radius * result.x[-1]

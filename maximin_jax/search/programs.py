"""The linear program of one step: move the points so as to raise the least of many gaps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from maximin_jax.geometry.boundary import Walls
from maximin_jax.geometry.polytope import Limits
from maximin_jax.geometry.problem import Problem


@dataclass(frozen=True)
class Tuning:
    """Radii are in spacings."""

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
    # A step that promises a smaller relative gain is the last.
    last_gain: float = 1e-11


TUNING = Tuning()


class TrustRegion:
    """How far a step may go on each axis, which follows how well the steps keep their promises."""

    def __init__(self, problem: Problem) -> None:
        self._unit = problem.spacing / problem.space.freedom**0.5
        self.radius = TUNING.first_radius * self._unit

    def accepts(self, gained: float, expected: float) -> bool:
        if gained > TUNING.good_share * expected:
            self.radius = min(self.radius * TUNING.growth, TUNING.largest_radius * self._unit)
        elif gained <= TUNING.poor_share * expected:
            self.radius *= TUNING.shrinkage
        return gained > 0

    def is_last(self, expected: float, value: float) -> bool:
        return expected < TUNING.last_gain * value


def sparse_rows(owners: np.ndarray, vectors: np.ndarray, n: int) -> Any:
    """A row for each vector, in the columns of its owner among n points. Later owners are fixed."""
    from scipy import sparse

    moving, dimension = np.flatnonzero(owners < n), vectors.shape[1]
    columns = (owners[moving, None] * dimension + np.arange(dimension)).ravel()
    entries = vectors[moving].ravel(), (np.repeat(moving, dimension), columns)
    return sparse.csr_array(entries, shape=(len(owners), n * dimension))


def best_step(
    points: np.ndarray,
    slopes: Any,
    gaps: np.ndarray,
    walls: Walls,
    limits: Limits,
    radius: float,
    mobile: np.ndarray,
) -> tuple[np.ndarray, float] | None:
    """The points after the move that makes min(gaps + slopes · move) largest, and that value.

    The least gap is 0, and the move is at most `radius` on each axis.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    n, dimension = points.shape
    slack = walls.slack(points)
    near = np.nonzero(slack < 2 * radius * dimension**0.5)
    matrix = sparse.block_array(
        [
            [-slopes, np.ones((len(gaps), 1))],
            [sparse_rows(near[0], walls.normals[near], n), np.zeros((len(near[0]), 1))],
        ]
    )
    # Unknowns are in units of the radius, so that the solver's tolerance shrinks with it.
    room = np.concatenate([gaps, np.maximum(slack[near], 0)]) / radius
    low = np.clip((limits.lower - points) / radius, -1, 0) * mobile
    high = np.clip((limits.upper - points) / radius, 0, 1) * mobile
    bounds = np.vstack([np.column_stack([low.ravel(), high.ravel()]), [0, 2 * dimension**0.5]])
    cost, options = np.append(np.zeros(n * dimension), -1), {"maxiter": TUNING.most_iterations}
    result = linprog(cost, A_ub=matrix, b_ub=room, bounds=bounds, options=options)
    if not result.success:
        return None
    moved = points + radius * result.x[:-1].reshape(n, dimension)
    return np.clip(moved, *limits), radius * result.x[-1]

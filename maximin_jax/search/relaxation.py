"""Relaxing a batch of designs: compiled legs, with the walls renewed between them."""

from typing import Any, NamedTuple

import numpy as np

from maximin_jax.domains.boundary import Boundary, Walls
from maximin_jax.runtime.chains import map_chains
from maximin_jax.search import forces
from maximin_jax.search.problem import Problem, lift
from maximin_jax.search.spheres import BLOCK, Leg, Motion, Swarm, pressure_at, run_leg

_LEG_SECONDS = 0.4


class Population(NamedTuple):
    """Designs with the δ that each promises, and how hard each of their points is squeezed."""

    points: np.ndarray
    promise: np.ndarray
    stress: np.ndarray

    def take(self, rows: Any) -> "Population":
        return Population(*(part[rows] for part in self))

    def join(self, other: "Population") -> "Population":
        return Population(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))


class Relaxer:
    """Moves the `mobile` axes of designs towards a local maximum of δ."""

    def __init__(self, problem: Problem, mobile: np.ndarray) -> None:
        self.problem, self.boundary = problem, Boundary(problem.space, problem.spacing, mobile)
        self.mobile = mobile
        self.latest: np.ndarray | None = None
        self._total = problem.n + len(problem.fixed)
        self._length = forces.list_length(self._total, problem.space.dimension)
        self._uses_tree = self._total > forces.MOST_POINTS_FOR_ALL_PAIRS
        self._centre = problem.cloud.mean(axis=0)

    @property
    def step_cost(self) -> float:
        """A model of the core-seconds that one step of one chain takes, to size the work."""
        n, dimension, walls = self.problem.n, self.problem.space.dimension, self.boundary.count
        each = self._total * (2.5 + 0.08 * dimension)
        if self._length:
            listing = 80 * dimension if self._uses_tree else 0.15 * self._total
            each = self._length * (1.3 * dimension + 2 + listing / BLOCK)
        each += 4 * dimension * (1 + walls)
        if not self.boundary.is_constant:
            each += 15 * dimension * walls**0.5
        if self.boundary.is_probed:
            test = 1e9 * sum(indicator.cost for indicator in self.problem.space.indicators)
            each += (100 + test) * (0.1 + 0.1 * dimension) + 4000 / n
        each += 30 * self._uses_tree * self._total / n
        return 1e-9 * (n * each + (1000 if self._length else 15_000))

    def relax(
        self,
        points: np.ndarray,
        steps: int,
        pressures: tuple[Any, float],
        heat: Any,
        rng: np.random.Generator,
        dtype: Any = np.float32,
    ) -> Population:
        """`points` of shape (chains, n, m), `steps` later. Pressure and heat may vary by chain."""
        problem, chains, spacing = self.problem, len(points), self.problem.spacing
        blocks = max(steps // BLOCK, 1)
        stride = max(int(_LEG_SECONDS / (self.step_cost * BLOCK * chains)), 1)
        stride = 1 if self._uses_tree else stride if self.boundary.is_constant else min(stride, 2)
        ends = np.column_stack([np.broadcast_to(end, chains) for end in pressures]).astype(dtype)
        heat = np.broadcast_to(heat, chains).astype(dtype)
        keys = rng.integers(2**32, size=(chains, 2), dtype=np.uint32)
        walls = self.boundary.around(points, rng)
        points, walls = self.boundary.settle(points, walls, _tolerance(ends.max()))
        ones = np.ones(chains, dtype)
        motion = Motion(self._shrink(points, dtype), self._shrink(points, dtype) * 0, ones, ones)
        for first in range(0, blocks, stride):
            problem.pause()
            last = min(first + stride, blocks)
            pressure = float(np.median(pressure_at(ends, heat > 0, last / blocks, np)))
            limits = self._box(motion.points, pressure), *self._walls(walls, dtype)
            swarm = Swarm(motion, *limits, self._lists(points), keys, ends, heat)
            motion, promise, stress = map_chains(
                *(run_leg, self._leg(first, last, blocks, dtype), swarm),
                float64=dtype == np.float64,
                scalar_loop=bool(self._length),
                chain_bytes=32 * problem.n * (self._length if self._uses_tree else self._total),
            )
            moved = self._expand(motion.points)
            points, walls = self.boundary.settle(moved, walls, _tolerance(pressure), points)
            self.latest = points[promise.argmax()]
            motion = motion._replace(points=self._shrink(points, dtype))
        return Population(points, promise.astype(float) * spacing, stress)

    def _shrink(self, points: np.ndarray, dtype: Any) -> np.ndarray:
        """Centred, in units of the spacing and one axis a row, which is what float32 needs."""
        shrunk = (points - self._centre) / self.problem.spacing
        return np.ascontiguousarray(shrunk.swapaxes(-1, -2), dtype)

    def _expand(self, shrunk: np.ndarray) -> np.ndarray:
        """Back to search coordinates. A point on a face of the box lands on it exactly."""
        space, rows = self.problem.space, shrunk.swapaxes(1, 2)
        lower, upper = self._shrink(np.stack([space.lower, space.upper]), rows.dtype).T
        points = np.clip(
            rows * np.float64(self.problem.spacing) + self._centre, *space.polytope[:2]
        )
        return np.where(rows <= lower, space.lower, np.where(rows >= upper, space.upper, points))

    def _box(self, shrunk: np.ndarray, pressure: float) -> tuple[np.ndarray, np.ndarray]:
        """Where each point may go in one leg: not so far that a curved wall bends away from it."""
        space = self.problem.space
        reach = np.inf if self.boundary.is_constant else 2 * (pressure / space.dimension) ** 0.5
        lower, upper = (
            self._shrink(side[None], shrunk.dtype) for side in (space.lower, space.upper)
        )
        return np.maximum(shrunk - reach, lower), np.minimum(shrunk + reach, upper)

    def _walls(self, walls: Walls, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        offsets = (walls.offsets - walls.normals @ self._centre) / self.problem.spacing
        normals = np.ascontiguousarray(walls.normals.transpose(0, 2, 3, 1), dtype)
        return normals, np.ascontiguousarray(offsets.swapaxes(1, 2), dtype)

    def _lists(self, points: np.ndarray) -> np.ndarray | None:
        if not self._uses_tree:
            return None
        others = self.problem.lifted
        return np.stack([forces.neighbours_by_tree(lift(x), others, self._length) for x in points])

    def _leg(self, first: int, last: int, blocks: int, dtype: Any) -> Leg:
        problem = self.problem
        heights = np.concatenate([np.zeros(problem.n), problem.heights / problem.spacing**2])
        return Leg(
            mobile=self.mobile[:, None].astype(dtype),
            fixed=self._shrink(problem.fixed, dtype),
            heights=heights.astype(dtype) if heights.any() else None,
            first=np.int32(first),
            last=np.int32(last),
            blocks=np.int32(blocks),
            list_length=self._length,
        )


def _tolerance(pressure: float) -> float:
    """Walls need be no more exact than the spheres are hard."""
    return min(0.3 * float(pressure), 0.02)

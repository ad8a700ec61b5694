"""Relaxing a batch of designs: compiled legs, with the walls renewed between them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from maximin_jax.geometry.boundary import Boundary, Walls
from maximin_jax.geometry.polytope import Limits
from maximin_jax.geometry.problem import Problem, lift
from maximin_jax.runtime.chains import map_chains
from maximin_jax.search import forces, spheres
from maximin_jax.search.costs import step_cost
from maximin_jax.search.spheres import Leg, Motion, Swarm, pressure_at, run_leg


@dataclass(frozen=True)
class Tuning:
    # Signals are noticed only between two legs.
    leg_seconds: float = 0.4
    # Flat walls stand in for a curved boundary only nearby, so they are renewed this often.
    blocks_between_walls: int = 2
    # For the same reason a point moves at most this many times √(pressure / dimension) in a leg.
    leg_reach: float = 2
    # Walls need be no more exact than the spheres are hard. Both are in spacings.
    tolerance_per_pressure: float = 0.3
    loosest_tolerance: float = 0.02


TUNING = Tuning()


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
        self._total = problem.total
        self._length = forces.list_length(self._total, problem.space)
        self._uses_tree = self._total > forces.TUNING.most_points_for_all_pairs
        self._centre = problem.cloud.mean(axis=0)
        self.cost = step_cost(problem, self.boundary, self._length, self._uses_tree)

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
        blocks, stride = max(steps // spheres.TUNING.block, 1), self._blocks_per_leg(chains)
        ends = np.column_stack([np.broadcast_to(end, chains) for end in pressures]).astype(dtype)
        heat = np.broadcast_to(heat, chains).astype(dtype)
        keys = rng.integers(2**32, size=(chains, 2), dtype=np.uint32)
        limits = problem.space.limits(points, rng)
        walls = self.boundary.around(points, limits, rng)
        points, walls = self.boundary.settle(points, walls, limits, _tolerance(ends.max()))
        ones = np.ones(chains, dtype)
        motion = Motion(self._shrink(points, dtype), self._shrink(points, dtype) * 0, ones, ones)
        for first in range(0, blocks, stride):
            problem.pause()
            last = min(first + stride, blocks)
            pressure = float(np.median(pressure_at(ends, heat > 0, last / blocks, np)))
            bounds = self._box(motion.points, limits, pressure), *self._walls(walls, dtype)
            swarm = Swarm(motion, *bounds, self._lists(points), keys, ends, heat)
            motion, promise, stress = map_chains(
                *(run_leg, self._leg(first, last, blocks, dtype), swarm),
                batched=problem.batched,
                float64=dtype == np.float64,
                scalar_loop=bool(self._length),
            )
            moved = self._expand(motion.points, limits)
            points, walls = self.boundary.settle(moved, walls, limits, _tolerance(pressure), points)
            self.latest = points[promise.argmax()]
            motion = motion._replace(points=self._shrink(points, dtype))
        return Population(points, promise.astype(float) * spacing, stress)

    def _blocks_per_leg(self, chains: int) -> int:
        if self._uses_tree:
            return 1  # The host lists the neighbours.
        if self.problem.batched:
            block = self.cost.side_by_side(chains) * spheres.TUNING.block
        else:
            block = self.cost.total * spheres.TUNING.block * chains
        blocks = max(int(TUNING.leg_seconds / block), 1)
        return blocks if self.boundary.is_constant else min(blocks, TUNING.blocks_between_walls)

    def _shrink(self, points: np.ndarray, dtype: Any) -> np.ndarray:
        """Centred, in units of the spacing and one axis a row, which is what float32 needs."""
        shrunk = (points - self._centre) / self.problem.spacing
        return np.ascontiguousarray(shrunk.swapaxes(-1, -2), dtype)

    def _expand(self, shrunk: np.ndarray, limits: Limits) -> np.ndarray:
        """Back to search coordinates. A point on a face of its box lands on it exactly."""
        rows = shrunk.swapaxes(1, 2)
        lower, upper = (
            ((side - self._centre) / self.problem.spacing).astype(rows.dtype) for side in limits
        )
        points = np.clip(rows * np.float64(self.problem.spacing) + self._centre, *limits)
        return np.where(rows <= lower, limits.lower, np.where(rows >= upper, limits.upper, points))

    def _box(
        self, shrunk: np.ndarray, limits: Limits, pressure: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where each point may go in one leg: not so far that a curved wall bends away from it."""
        reach = TUNING.leg_reach * (pressure / self.problem.space.freedom) ** 0.5
        reach = np.inf if self.boundary.is_constant else reach
        lower, upper = (self._shrink(np.atleast_2d(side), shrunk.dtype) for side in limits)
        return np.maximum(shrunk - reach, lower), np.minimum(shrunk + reach, upper)

    def _walls(self, walls: Walls, dtype: Any) -> tuple[np.ndarray, np.ndarray]:
        offsets = (walls.offsets - walls.normals @ self._centre) / self.problem.spacing
        normals = np.ascontiguousarray(walls.normals.transpose(0, 2, 3, 1), dtype)
        return normals, np.ascontiguousarray(offsets.swapaxes(1, 2), dtype)

    def _lists(self, points: np.ndarray) -> np.ndarray | None:
        if not self._uses_tree:
            return None
        shared = self.problem.lifted, self._length, self.problem.space.metric
        return np.stack([forces.neighbours_by_tree(lift(each), *shared) for each in points])

    def _leg(self, first: int, last: int, blocks: int, dtype: Any) -> Leg:
        problem = self.problem
        heights = np.concatenate([np.zeros(problem.n), problem.heights / problem.spacing**2])
        return Leg(
            mobile=self.mobile[:, None].astype(dtype),
            fixed=self._shrink(problem.fixed, dtype),
            heights=heights.astype(dtype) if heights.any() else None,
            metric=problem.space.metric.in_units_of(problem.spacing, dtype),
            first=np.int32(first),
            last=np.int32(last),
            blocks=np.int32(blocks),
            list_length=self._length,
        )


def _tolerance(pressure: float) -> float:
    return min(TUNING.tolerance_per_pressure * float(pressure), TUNING.loosest_tolerance)

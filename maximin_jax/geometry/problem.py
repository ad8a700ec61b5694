"""The problem of placing n points in a space: what every criterion and search is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from maximin_jax.arguments import Key, generator
from maximin_jax.geometry.distances import farthest_first, separation
from maximin_jax.geometry.space import SearchSpace

# Points closer than this, in search coordinates, differ by rounding alone.
SAME_PLACE = 1e-13
# A run this far out is nobody's neighbour, and its square would overflow float32.
_FARTHEST = 1e3
# The cloud must show the shape of the space, and leave a choice for every point.
_SMALLEST_CLOUD, _CLOUD_PER_POINT = 8192, 3


@dataclass(frozen=True, eq=False)
class Problem:
    """n points to place in `space`, all in search coordinates.

    Attributes:
        earlier: the earlier runs, in scaled coordinates.
        fixed: the same, projected onto the space.
        heights: their squared distances from it, which only an equality constraint makes positive.
        cloud: many different feasible points, in random order.
        greedy: a quick design, taken from the cloud.
        spacing: its δ, which sets the size of every move.
        pause: called often; it raises `Stopped` when it is time to stop.
        batched: whether a search plans for an accelerator, and runs its chains side by side.
    """

    space: SearchSpace
    n: int
    earlier: np.ndarray
    fixed: np.ndarray
    heights: np.ndarray
    cloud: np.ndarray
    greedy: np.ndarray
    spacing: float
    key: Key
    pause: Callable[[], None]
    batched: bool = False

    @property
    def total(self) -> int:
        """The number of points, earlier runs included."""
        return self.n + len(self.fixed)

    @property
    def lifted(self) -> np.ndarray:
        """The earlier runs, with their height as one more coordinate."""
        return np.column_stack([self.fixed, np.sqrt(self.heights)])

    def generator(self, *stream: int) -> np.random.Generator:
        return generator(self.key, *stream)

    def scaled(self, points: np.ndarray) -> np.ndarray:
        """A design in scaled coordinates, followed by the earlier runs."""
        return np.vstack([self.space.chart.embed(points), self.earlier])

    def delta(self, points: np.ndarray) -> float:
        return separation(lift(points), self.lifted, self.space.metric)

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """The distance from each point to the nearest earlier run."""
        if not len(self.fixed):
            return np.full(len(points), np.inf)
        return self.space.metric.tree(self.lifted).query(lift(points))[0]

    def farthest(
        self, points: np.ndarray, count: int, room: np.ndarray, first: int = 0
    ) -> np.ndarray:
        """`count` of the points, each the farthest from those before. `room` is each one's own."""
        return points[farthest_first(points, count, room, first, self.space.metric)]


def pose(
    space: SearchSpace, n: int, earlier: np.ndarray, key: Key, pause: Callable[[], None]
) -> Problem:
    """The problem of adding n points to the `earlier` ones, which are in the user's units."""
    scaled = np.clip(space.chart.scaled(earlier), -_FARTHEST, _FARTHEST)
    fixed = space.chart.project(scaled)
    heights = ((scaled - space.chart.embed(fixed)) ** 2).sum(axis=1)
    heights[heights < 1e-24] = 0
    size, rng = max(_SMALLEST_CLOUD, _CLOUD_PER_POINT * (n + len(fixed))), generator(key)
    cloud = space.distinct_sample(size, n, rng) if space.is_finite else space.scatter(size, rng)
    problem = Problem(space, n, scaled, fixed, heights, cloud, cloud[:n], 1.0, key, pause)
    clearance = problem.clearance(cloud)
    if (unused := int((clearance > SAME_PLACE).sum())) < n:
        raise ValueError(
            f"Only {unused:,} points of the domain are not among the existing ones, and n is "
            f"{n:,}; ask for fewer or add levels."
        )
    greedy = problem.farthest(cloud, n, clearance)
    spacing = min(problem.delta(greedy), float(np.linalg.norm(space.upper - space.lower)))
    return replace(problem, greedy=greedy, spacing=spacing)


def lift(points: np.ndarray) -> np.ndarray:
    """The points with a height of 0, to be measured against `Problem.lifted`."""
    return np.column_stack([points, np.zeros(len(points))])

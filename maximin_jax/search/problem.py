"""What every stage of a search is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from maximin_jax.arguments import Key, generator
from maximin_jax.criteria import separation
from maximin_jax.domains.repair import nearest_feasible
from maximin_jax.domains.space import SearchSpace
from maximin_jax.search.farthest import farthest_first

Round = Callable[[np.random.Generator], None]


class Stopped(Exception):
    """Raised between two pieces of work when the run must end with its best so far."""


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

    @property
    def lifted(self) -> np.ndarray:
        """The earlier runs, with their height as one more coordinate."""
        return np.column_stack([self.fixed, np.sqrt(self.heights)])

    def generator(self, *stream: int) -> np.random.Generator:
        return generator(self.key, *stream)

    def delta(self, points: np.ndarray) -> float:
        return separation(lift(points), self.lifted)

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """The distance from each point to the nearest earlier run."""
        from scipy.spatial import KDTree

        if not len(self.fixed):
            return np.full(len(points), np.inf)
        return KDTree(self.lifted).query(lift(points))[0]


def pose(
    space: SearchSpace, n: int, earlier: np.ndarray, key: Key, pause: Callable[[], None]
) -> Problem:
    """The problem of adding n points to the `earlier` ones, which are in the user's units."""
    # A run this far out is nobody's neighbour, and its square would overflow float32.
    scaled = np.clip(space.chart.scaled(earlier), -1e3, 1e3)
    fixed = space.chart.project(scaled)
    heights = ((scaled - space.chart.embed(fixed)) ** 2).sum(axis=1)
    heights[heights < 1e-24] = 0
    size, rng = max(8192, 3 * (n + len(fixed))), generator(key)
    if space.continuous.any():
        cloud = space.scatter(size, rng)
    else:
        cloud = space.distinct_sample(size, n, rng)
    problem = Problem(space, n, scaled, fixed, heights, cloud, cloud[:n], 1.0, key, pause)
    clearance = problem.clearance(cloud)
    if (unused := int((clearance > 1e-13).sum())) < n:
        raise ValueError(
            f"Only {unused:,} points of the domain are not among the existing ones, and n is "
            f"{n:,}; ask for fewer or add levels."
        )
    greedy = cloud[farthest_first(cloud, n, clearance, 0)]
    spacing = min(problem.delta(greedy), float(np.linalg.norm(space.upper - space.lower)))
    return replace(problem, greedy=greedy, spacing=spacing)


class Search(ABC):
    """A list of rounds that improve `state`, a dict of arrays which they replace but never edit."""

    fingerprint: str | None = None

    def __init__(self, problem: Problem, effort: float) -> None:
        self.problem, self.effort = problem, effort
        # The work allowed, in core-seconds of the stages' cost models; never read from a clock.
        size = problem.n * problem.space.dimension
        self.seconds = effort * float(np.clip(15 * (size / 200) ** 0.4, 4, 100))
        self.state: dict[str, np.ndarray] = {"best": problem.greedy, "round": np.array(0)}

    @property
    def best(self) -> np.ndarray:
        """The best feasible design so far."""
        return self.state["best"]

    def offer(self, points: np.ndarray) -> None:
        """Make `points` feasible, and keep them if they are distinct and beat the best."""
        if np.isfinite(points).all():
            points = nearest_feasible(self.problem.space, points)
            distinct = self.problem.delta(points) > max(1e-9 * self.problem.spacing, 1e-13)
            if distinct and self.merit(points) > self.merit(self.best):
                self.state["best"] = points

    def resume(self, saved: dict[str, np.ndarray] | None, rounds: int) -> None:
        """Go on from a checkpoint. One made to another plan of rounds still gives its best."""
        plan = np.array([rounds, self.seconds])
        if saved is not None and np.array_equal(saved["plan"], plan):
            self.state = saved
        elif saved is not None:
            self.offer(saved["best"])
        self.state["plan"] = plan

    @abstractmethod
    def rounds(self) -> list[Round]: ...

    @abstractmethod
    def merit(self, points: np.ndarray) -> float:
        """Larger is better."""

    @abstractmethod
    def salvage(self) -> None:
        """Offer what an interrupted search has in hand."""


def lift(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points, np.zeros(len(points))])

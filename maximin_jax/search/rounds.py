"""What all searches share: a budget, a list of rounds, and the best design so far."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from maximin_jax.geometry.problem import SAME_PLACE, Problem
from maximin_jax.geometry.repair import nearest_feasible

Round = Callable[[np.random.Generator], None]

# A δ below this share of the spacing means that repair has merged two points.
_MERGED = 1e-9


@dataclass(frozen=True)
class Budget:
    """The work at default effort, in core-seconds of the stages' cost models. No clock is read."""

    # What a typical problem gets: 100 points in the plane.
    typical_seconds: float = 15
    typical_coordinates: int = 200
    # Far slower than the cost of a step, since nobody waits in proportion to the size.
    growth: float = 0.4
    # Tiny problems still need many starts, and huge ones must end within minutes.
    limits: tuple[float, float] = (4, 100)

    def seconds(self, problem: Problem) -> float:
        size = problem.n * problem.space.freedom / self.typical_coordinates
        return float(np.clip(self.typical_seconds * size**self.growth, *self.limits))


BUDGET = Budget()


class Search(ABC):
    """A list of rounds that improve `state`, a dict of arrays which they replace but never edit."""

    fingerprint: str | None = None

    def __init__(self, problem: Problem, effort: float) -> None:
        self.problem, self.effort = problem, effort
        self.seconds = effort * BUDGET.seconds(problem)
        self.state: dict[str, np.ndarray] = {"best": problem.greedy, "round": np.array(0)}
        self._judged: tuple[np.ndarray, Any] | None = None  # A merit may take a search of its own.

    @property
    def best(self) -> np.ndarray:
        """The best feasible design so far."""
        return self.state["best"]

    def offer(self, points: np.ndarray) -> None:
        """Make `points` feasible, and keep them if they are distinct and beat the best."""
        if np.isfinite(points).all():
            points = nearest_feasible(self.problem.space, points)
            distinct = self.problem.delta(points) > max(_MERGED * self.problem.spacing, SAME_PLACE)
            if distinct and (merit := self.merit(points)) > self._best_merit():
                self.state["best"], self._judged = points, (points, merit)

    def resume(self, saved: dict[str, np.ndarray] | None, rounds: int) -> None:
        """Go on from a checkpoint. One made to another plan of rounds still gives its best."""
        plan = np.array([rounds, self.seconds])
        if saved is not None and np.array_equal(saved["plan"], plan) and self._can_use(saved):
            self.state = saved
        elif saved is not None:
            self.offer(saved["best"])
        self.state["plan"] = plan

    def _best_merit(self) -> Any:
        if self._judged is None or self._judged[0] is not self.best:
            self._judged = self.best, self.merit(self.best)
        return self._judged[1]

    def _can_use(self, saved: dict[str, np.ndarray]) -> bool:
        """Whether a state with the same plan is this kind of search's own."""
        return True

    @abstractmethod
    def rounds(self) -> list[Round]: ...

    @abstractmethod
    def merit(self, points: np.ndarray) -> Any:
        """A number, or several that count in turn. Larger is better."""

    def misses(self, points: np.ndarray) -> np.ndarray | None:
        """In a Latin design, how many runs of each variable lie outside their strata."""
        return None

    @abstractmethod
    def salvage(self) -> None:
        """Offer what an interrupted search has in hand."""

"""The chance of an event, from what a model believes of the outputs.

A margin says by how many of the model's standard deviations a point lies inside the event. The
estimate is the chance of a positive one. The interval's ends let the model be wrong the same way
everywhere at once (Dubourg, Sudret and Bourinet, 2011), and add the sampling error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from maximin_jax.analysis.chance import LEAST_BOUND, Chance
from maximin_jax.analysis.importance import Effort, importance_sample
from maximin_jax.analysis.inputs import Inputs
from maximin_jax.domains import expressions
from maximin_jax.domains.expressions import Node
from maximin_jax.kriging.report import HALF_WIDTH_95

QUICK, THOROUGH = Effort(4, 2048, 4096), Effort(8, 4096, 65_536)
# Errors along the edge where runs fail go together, so its 95% bound is some times their mean.
_EDGE_ERRORS = 3

# From a quantity's column and a bound at each point: how many standard deviations it lies below.
Room = Callable[[int, np.ndarray], np.ndarray]


class Margins(NamedTuple):
    """At each point. Outside the domain the first two are −∞."""

    event: np.ndarray
    works: np.ndarray  # The same for a run that does not fail.
    deciders: np.ndarray  # The column of the quantity that has the last word on the event.

    def targets(self) -> list[np.ndarray]:
        """Positive where the event is predicted, or possible, where runs fail, and outside."""
        is_inside = self.works > -np.inf
        predicted = np.minimum(self.event, self.works)
        failing = np.where(is_inside & (self.works < np.inf), -self.works, -np.inf)
        return [predicted, predicted + HALF_WIDTH_95, failing, np.where(is_inside, -np.inf, 1)]


@dataclass(frozen=True)
class Judge:
    """All that is known of a point. `room` and `works` get only those that the domain contains."""

    event: Node
    room: Callable[[np.ndarray], Room]
    contains: Callable[[np.ndarray], np.ndarray]
    works: Callable[[np.ndarray], np.ndarray]
    runs_alike: int = 0  # Their number, if all gave the same results, which tell a model nothing.

    def __call__(self, points: np.ndarray) -> Margins:
        inside = np.flatnonzero(self.contains(points))
        event, works = np.full((2, len(points)), -np.inf)
        deciders, own = np.full(len(points), -1), points[inside]
        if len(inside):
            with np.errstate(all="ignore"):
                event[inside], deciders[inside] = _margins(self.event, own, self.room(own))
            works[inside] = self.works(own)
        return Margins(event, works, deciders)


@dataclass(frozen=True)
class Assessment:
    """A weighted sample of the inputs, which crowds where the event or a failure may happen."""

    inputs: Inputs
    judge: Judge
    normals: np.ndarray
    weights: np.ndarray

    @cached_property
    def points(self) -> np.ndarray:
        return self.inputs.at(self.normals)

    @cached_property
    def margins(self) -> Margins:
        return self.judge(self.points)

    @cached_property
    def happens(self) -> np.ndarray:
        return (self.margins.event > 0) & (self.margins.works > 0)

    @cached_property
    def chance(self) -> Chance:
        event, works, _ = self.margins
        doubts = np.minimum(_EDGE_ERRORS * ndtr(-np.abs(works)), 1)
        sure = (event > HALF_WIDTH_95) * np.where(works > 0, 1 - doubts, 0)
        possible = (event > -HALF_WIDTH_95) * np.where(works > 0, 1, doubts)
        (least, _), (most, its_error) = self._mean(sure), self._mean(possible)
        middle, error = self._mean(self.happens)
        low = middle - np.hypot(middle - least, HALF_WIDTH_95 * error)
        # A sum of few terms is skewed, as a Poisson count k is, whose bound is near k + 2 √k + 2.
        skew = 2 * its_error**2 / most if most else 0
        high = middle + np.hypot(most - middle, HALF_WIDTH_95 * its_error + skew)
        # The rule of three, for what none of the runs has shown, or no row of a table.
        trials = self.judge.runs_alike or (0 if middle else self.inputs.row_count)
        unseen = 3 / trials if trials else 0
        low, high = min(low, 1 - unseen), np.clip(high, max(LEAST_BOUND, unseen), 1)
        unknown, outside = self._mean(works <= 0)[0], self._mean(works == -np.inf)[0]
        return Chance(*map(float, (middle, max(low, 0), high, max(unknown, outside), outside)))

    def drivers(self) -> np.ndarray:
        """Each input's share of how far the event moves the inputs from their usual values.

        That is a Kullback-Leibler divergence, between normals fitted to their normal scores. If the
        limit is a plane, the shares are near FORM's importance factors.
        """
        moves = np.zeros(len(self.inputs.names))
        scores = self.inputs.standardised(self.points).T
        for column, own in zip(self.inputs.uncertain, scores, strict=True):
            (usual, spread), (mean, variance) = (
                _moments(own, weights) for weights in (self.weights, self.weights * self.happens)
            )
            ratio = max(variance / spread, 0.01)
            moves[column] = (mean - usual) ** 2 / spread + ratio - 1 - np.log(ratio)
        return moves / (moves.sum() + 1e-300)

    def _mean(self, shares: np.ndarray) -> tuple[float, float]:
        """With its standard error. That includes a table's, which is itself only a sample."""
        is_usual = self.weights @ shares > 0.5  # Then the rest is the better known.
        terms = self.weights * (1 - shares if is_usual else shares)
        variance = len(terms) * terms.var()
        if rows := self.inputs.row_count:
            by_row = np.bincount(self.inputs.places(self.normals[:, -1]), terms, rows)
            variance = max(variance, rows * by_row.var())
        return 1 - terms.sum() if is_usual else terms.sum(), np.sqrt(variance)


def assess(inputs: Inputs, judge: Judge, effort: Effort, rng: np.random.Generator) -> Assessment:
    def targets(normals: np.ndarray) -> list[np.ndarray]:
        return judge(inputs.at(normals)).targets()

    return Assessment(inputs, judge, *importance_sample(targets, inputs.dimension, effort, rng))


def _margins(node: Node, points: np.ndarray, room: Room) -> tuple[np.ndarray, np.ndarray]:
    """Of a condition in which each comparison has at most one quantity, alone on its side."""
    column = max(expressions.columns(node), default=-1)
    if column < points.shape[1]:
        holds = np.broadcast_to(expressions.holds(node, points, np), len(points))
        return np.where(holds, np.inf, -np.inf), np.full(len(points), -1)
    if node.operation in ("and", "or"):
        margins, deciders = np.stack([_margins(part, points, room) for part in node.operands], 1)
        last = (np.argmin if node.operation == "and" else np.argmax)(margins, axis=0)
        return margins[last, range(len(points))], deciders[last, range(len(points))]
    is_capped = column in expressions.columns(node.operands[0])
    bound = expressions.value(node.operands[is_capped], points, np)
    # An output that sits on the bound, as on a plateau, meets <= and not <.
    outwards = 1 if is_capped == (node.operation == "<=") else -1
    below = room(column, bound + outwards * np.maximum(np.spacing(np.abs(bound)), 1e-300))
    return np.fmax(below if is_capped else -below, -np.inf), np.full(len(points), column)


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights) + 1e-300

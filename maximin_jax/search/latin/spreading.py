"""Raising δ among Latin designs: by compiled swaps in a box, and by trades anywhere else.

Both anneal the energy of `swaps.py`. A `Spreader` keeps no state: it gives and takes arrays.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from maximin_jax.geometry.problem import Problem
from maximin_jax.geometry.starts import uniform_start
from maximin_jax.runtime.chains import map_chains
from maximin_jax.search.latin import swaps
from maximin_jax.search.latin.cyclic import cyclic_hypercube
from maximin_jax.search.latin.strata import Strata
from maximin_jax.search.latin.trades import Trader

State = dict[str, np.ndarray]


@dataclass(frozen=True)
class Schedule:
    """From the first leg to the last. The softness is divided by the dimension."""

    softness: tuple[float, float]
    temperature: tuple[float, float]

    def at(self, progress: float, dimension: int) -> tuple[float, float]:
        softness, temperature = (
            a * (b / a) ** progress for a, b in (self.softness, self.temperature)
        )
        return min(softness / dimension, TUNING.softest), temperature


@dataclass(frozen=True)
class Tuning:
    # A random start must melt, and a cyclic one must keep its order.
    melting: Schedule = Schedule((2.2, 0.15), (0.3, 0.07))
    mending: Schedule = Schedule((0.4, 0.08), (0.3, 0.05))
    softest: float = 0.3
    # Above this dimension, annealing alone does better than any cyclic start.
    most_cyclic: int = 7
    # The longest stride of a swap: a few ranks, and this share of the rest.
    stride: tuple[float, float] = (2, 0.08)
    # Past so many steps for each coordinate, more chains gain more than longer ones.
    steps_per_coordinate: int = 10_000
    trades_per_coordinate: int = 40
    most_chains: int = 24
    # Signals are noticed, and the schedule moves on, only between two legs.
    fewest_legs: int = 24
    leg_seconds: float = 0.6
    # Models of the core-seconds of a swap and of a round of trades: overhead, then each coordinate.
    swap_seconds: tuple[float, float] = (3e-7, 8e-10)
    trade_seconds: tuple[float, float] = (1.2e-3, 1.5e-8)


TUNING = Tuning()


class Spreader(Protocol):
    legs: int

    def start(self, rng: np.random.Generator) -> State: ...

    def advance(self, state: State, progress: float, rng: np.random.Generator) -> State: ...

    def designs(self, state: State) -> np.ndarray:
        """The best of each chain so far."""


class Swapper:
    def __init__(self, problem: Problem, strata: Strata, seconds: float, effort: float) -> None:
        self._problem, self._values, self._effort = problem, strata.aims.lower, effort
        size = problem.n * problem.space.dimension
        steps = seconds / np.dot(TUNING.swap_seconds, [1, problem.total * problem.space.dimension])
        enough = TUNING.steps_per_coordinate * size * min(effort, 1)
        self._chains = 2 * int(np.clip(steps / enough / 2, 1, TUNING.most_chains / 2))
        self.legs = max(TUNING.fewest_legs, int(seconds / TUNING.leg_seconds))
        self._steps = int(min(steps / self._chains, 2 * enough) / self.legs) + 1
        # Lengths count in ranks, as float32 can then tell whole numbers apart.
        self._unit = 1 / max(problem.n - 1, 1)
        has_cycles = 1 < problem.space.dimension <= TUNING.most_cyclic and problem.n > 3
        self._cyclic = has_cycles * (np.arange(self._chains) % 2 == 1)

    def start(self, rng: np.random.Generator) -> State:
        problem, (n, dimension) = self._problem, self._values.shape
        order = rng.permuted(np.tile(np.arange(n), (self._chains, dimension, 1)), axis=2)
        if self._cyclic.any():
            ranks = cyclic_hypercube(n, dimension, self._effort, problem.pause, rng)
            order[self._cyclic] = np.argsort(ranks, axis=0).T
        order = order.astype(np.int32)
        return {"order": order, "best_order": order, "squared": np.zeros(len(order), np.float32)}

    def advance(self, state: State, progress: float, rng: np.random.Generator) -> State:
        problem, (n, dimension) = self._problem, self._values.shape
        earlier = np.broadcast_to(problem.fixed, (self._chains, *problem.fixed.shape))
        points = np.concatenate([self._placed(state["order"]), earlier], axis=1) / self._unit
        schedules = (TUNING.mending if each else TUNING.melting for each in self._cyclic)
        heats = np.array([each.at(progress, dimension) for each in schedules], np.float32)
        chains = swaps.Chain(
            points=np.ascontiguousarray(points.swapaxes(1, 2), np.float32),
            order=state["order"],
            best_order=state["best_order"],
            best=state["squared"],
            softness=heats[:, 0],
            temperature=heats[:, 1],
            stride=np.full(self._chains, min(np.dot(TUNING.stride, [1, n]), n - 1), np.float32),
            key=rng.integers(2**32, size=(self._chains, 2), dtype=np.uint32),
        )
        metric = problem.space.metric.in_units_of(self._unit, np.float32)
        leg = swaps.Leg(metric, np.int32(self._steps))
        chains = map_chains(
            *(swaps.run_leg, leg, chains),
            batched=problem.batched,
            scalar_loop=True,
        )
        return {"order": chains.order, "best_order": chains.best_order, "squared": chains.best}

    def designs(self, state: State) -> np.ndarray:
        return self._placed(state["best_order"])

    def _placed(self, order: np.ndarray) -> np.ndarray:
        ranks = np.argsort(order, axis=2).swapaxes(1, 2)
        return self._values[ranks, np.arange(ranks.shape[2])]


class Dealer:
    """All the trades of a round are judged against the design as it was, which rarely misleads."""

    def __init__(self, problem: Problem, trader: Trader, seconds: float, effort: float) -> None:
        self._problem, self._trader, self._effort = problem, trader, effort
        width = problem.earlier.shape[1]
        overhead, each = np.multiply(TUNING.trade_seconds, [1, min(problem.n, 128) * width])
        overhead += problem.space.snapping_seconds * 2
        each *= problem.total + 200
        self._chains = int(np.clip(overhead / each, 1, TUNING.most_chains))
        rounds = seconds / (overhead + self._chains * each)
        rounds = min(rounds, TUNING.trades_per_coordinate * effort * problem.n * width)
        self.legs = max(TUNING.fewest_legs, int(seconds / TUNING.leg_seconds))
        self._rounds = int(rounds / self.legs) + 1

    def start(self, rng: np.random.Generator) -> State:
        points = self._trader.stratified(uniform_start(self._problem, rng), self._effort, rng)
        points = np.tile(points, (self._chains, 1, 1))
        return {"points": points, "bests": points, "deltas": self._deltas(points)}

    def advance(self, state: State, progress: float, rng: np.random.Generator) -> State:
        problem, points = self._problem, state["points"].copy()
        bests, deltas = state["bests"].copy(), state["deltas"].copy()
        softness, temperature = TUNING.melting.at(progress, problem.space.freedom)
        chains = np.arange(len(points))[:, None, None]
        for _ in range(self._rounds):
            problem.pause()
            rows, places, gains = self._trader.propose(points, rng)
            squared = np.maximum(deltas, 0.1 * problem.spacing)[:, None] ** 2
            target = squared * (1 + softness)
            rises = self._energies(points, rows, places, target)
            rises -= self._energies(points, rows, points[chains, rows], target)
            luck = temperature * (target - squared) ** 2 * rng.exponential(size=rises.shape)
            made = np.nonzero((gains >= 0) & (rises < luck))
            points[made[0][:, None], rows[made]] = places[made]
            reached = self._deltas(points)
            bests[reached >= deltas] = points[reached >= deltas]
            deltas = np.maximum(reached, deltas)
        return {"points": points, "bests": bests, "deltas": deltas}

    def designs(self, state: State) -> np.ndarray:
        return state["bests"]

    def _energies(
        self, points: np.ndarray, rows: np.ndarray, places: np.ndarray, target: np.ndarray
    ) -> np.ndarray:
        """Of each pair of `rows`, if it stood at its `places`."""
        problem, metric = self._problem, self._problem.space.metric
        ends = np.moveaxis(places, -1, 0)[..., None]
        squared = metric.along_rows(ends, np.moveaxis(points, -1, 0)[:, :, None, None], np)
        own = np.broadcast_to(rows[:, :, None], (*rows.shape, 2))
        np.put_along_axis(squared, own, np.inf, axis=3)
        parts = [squared, metric.squared(places[:, :, :1], places[:, :, 1:])[..., None]]
        parts.append(metric.along_rows(ends, problem.fixed.T, np) + problem.heights)
        depths = (np.maximum(target[..., None, None] - part, 0) for part in parts)
        return np.sum([(depth**2).sum(axis=(2, 3)) for depth in depths], axis=0)

    def _deltas(self, points: np.ndarray) -> np.ndarray:
        return np.minimum([self._problem.delta(design) for design in points], 1e3)

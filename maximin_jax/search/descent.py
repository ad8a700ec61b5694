"""The search for the other criteria: descent along the same walls, then moves on the levels."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int, UInt32

from maximin_jax.criteria.objective import Objective
from maximin_jax.geometry.boundary import Boundary, Walls, slide
from maximin_jax.geometry.problem import SAME_PLACE, Problem
from maximin_jax.geometry.repair import nearest_feasible
from maximin_jax.runtime.chains import map_chains
from maximin_jax.runtime.loops import counted_loop
from maximin_jax.runtime.noise import step_key
from maximin_jax.search import moves
from maximin_jax.search.climbing import climb
from maximin_jax.search.exchange import draw_menus
from maximin_jax.search.rounds import Round, Search


@dataclass(frozen=True)
class Tuning:
    # Descent needs some steps however dear they are, and gains little from very many. The floor
    # grows with the effort, and the cap with its root.
    fewest_steps: int = 40
    most_steps: int = 1000
    # A budget that is left buys a few more chains: long descents gain more than many.
    chains: int = 2
    # The part of the budget that the starts may take.
    start_share: float = 0.5
    # Signals are noticed, and walls and losses renewed, only between two legs.
    leg_seconds: float = 0.5
    fewest_legs: int = 20
    wall_tolerance: float = 0.005  # in spacings
    # Adam's two averages, shorter than usual because a whole descent is short.
    momentum: float = 0.8
    size_decay: float = 0.9
    size_weight: float = 0.1
    # Of the mean size. It keeps a point that hardly matters from wandering at full speed.
    size_floor: float = 1e-3
    # In spacings: first long enough to rearrange, at last short enough to settle.
    first_rate: float = 0.25
    last_rate: float = 0.004
    # Rounding to levels spoils the optimum, which moves of single points then mend.
    level_rounds: int = 10
    tries_per_step: int = 2


TUNING = Tuning()


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Leg:
    """Steps `first` to `last` of `steps`, of which an accelerator takes `block` without a wait."""

    loss: Partial
    reach: Float[Any, ""]
    first: Int[Any, ""]
    last: Int[Any, ""]
    steps: Int[Any, ""]
    block: int = field(metadata={"static": True})


class _Chain(NamedTuple):
    points: Float[Any, "n m"]
    direction: Float[Any, "n m"]
    size: Float[Any, "n 1"]
    normals: Float[Any, "n w m"]
    offsets: Float[Any, "n w"]
    key: UInt32[Any, " 2"]


class DescentSearch(Search):
    def __init__(self, problem: Problem, effort: float, objective: Objective) -> None:
        super().__init__(problem, effort)
        self._objective, self.fingerprint = objective, objective.fingerprint
        space, affordable = problem.space, self.seconds / objective.step_cost
        self._boundary = Boundary(space, problem.spacing, space.sliding)
        fewest = TUNING.fewest_steps + TUNING.fewest_steps * effort
        most = TUNING.most_steps * effort**0.5
        self._steps = int(np.clip(affordable / TUNING.chains, fewest, most))
        most_chains = TUNING.chains * max(effort, 1) ** 0.5
        self._chains = int(np.clip(affordable / self._steps, 1, most_chains))
        stride = TUNING.leg_seconds / objective.step_cost / self._chains
        self._stride = int(np.clip(stride, 1, self._steps // TUNING.fewest_legs))

    def rounds(self) -> list[Round]:
        rounds: list[Round] = [self._start]
        rounds += [partial(self._descend, first) for first in range(0, self._steps, self._stride)]
        if self.problem.space.has_pieces:
            rounds += [self._round_to_levels, *[self._try_places] * TUNING.level_rounds]
        return [*rounds, lambda _: self.salvage()]

    def merit(self, points: np.ndarray) -> float:
        return -self._objective.value(points)

    def salvage(self) -> None:
        for points in self.state.get("points", ()):
            self.offer(self._made_valid(points, self.problem.generator(3)))

    def _start(self, rng: np.random.Generator) -> None:
        seconds = self.seconds * TUNING.start_share / self._chains
        points = np.stack([self._objective.start(seconds, rng) for _ in range(self._chains)])
        if self.problem.space.has_pieces:  # Sliding may lead where no level is near.
            self.offer(points[0])
        keys = rng.integers(2**32, size=(self._chains, 2), dtype=np.uint32)
        walls = self._boundary.around(points, self.problem.space.limits(points, rng), rng)
        self.state.update(_Chain(points, 0 * points, 0 * points[..., :1], *walls, keys)._asdict())

    def _descend(self, first: int, rng: np.random.Generator) -> None:
        space, chains = self.problem.space, _Chain(*(self.state[name] for name in _Chain._fields))
        last = min(first + self._stride, self._steps)
        reach = np.float64(self.problem.spacing * self._objective.reach)
        limits = space.limits(chains.points, rng)
        boxes = tuple(np.broadcast_to(side, chains.points.shape) for side in limits)
        loss = self._objective.loss(chains.points, rng)
        block = self._stride if self.problem.batched else 1
        leg = _Leg(loss, reach, np.int32(first), np.int32(last), np.int32(self._steps), block)
        if space.surface:  # Its walls depend on the pieces that the limits have just chosen.
            walls = self._boundary.around(chains.points, limits, rng)
            chains = chains._replace(**walls._asdict())
        before = chains.points if space.surface else None
        chains = map_chains(
            *(_run_leg, leg, (chains, boxes)),
            batched=self.problem.batched,
            float64=True,
        )
        walls = Walls(chains.normals, chains.offsets)
        points, walls = self._boundary.settle(
            chains.points, walls, limits, TUNING.wall_tolerance, before
        )
        self.state.update(chains._replace(points=points, **walls._asdict())._asdict())

    def _round_to_levels(self, rng: np.random.Generator) -> None:
        points = np.stack([self._made_valid(x, rng) for x in self.state["points"]])
        if self.merit(points[-1]) < self._best_merit():
            points[-1] = self.best
        self.state["points"] = points

    def _made_valid(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Feasible and distinct: of two points that were brought to one place, one fills a hole."""
        points = nearest_feasible(self.problem.space, points)
        distinct = np.unique(points[self.problem.clearance(points) > SAME_PLACE], axis=0)
        return moves.resized(self.problem, distinct, rng)

    def _try_places(self, rng: np.random.Generator) -> None:
        points = self.state["points"]
        menus, tries = draw_menus(self.problem, points, rng), TUNING.tries_per_step * self._stride
        rows = rng.integers(points.shape[1], size=(len(points), tries))
        columns = rng.integers(menus.shape[2], size=rows.shape)
        places = menus[np.arange(len(points))[:, None], rows, columns]
        trials = rows[..., None], places[:, :, None], np.ones(rows.shape, bool)
        loss = self._objective.loss(points, rng)
        self.state["points"] = climb(self.problem, loss, points, trials, rng)


def _run_leg(leg: _Leg, start: tuple[_Chain, tuple[Array, Array]]) -> _Chain:
    """Adam with one scale a point, not one a coordinate, so that points slide true along a wall."""
    chain, (lower, upper) = start
    walls, box = (chain.normals.transpose(1, 2, 0), chain.offsets.T), (lower.T, upper.T)

    def step(count: Array, chain: _Chain) -> _Chain:
        progress, key = count / leg.steps, step_key(chain.key, count)
        gradient = (upper > lower) * jnp.nan_to_num(
            jax.grad(leg.loss)(chain.points, progress, key), posinf=0, neginf=0
        )
        direction = TUNING.momentum * chain.direction + (1 - TUNING.momentum) * gradient
        squares = (gradient**2).sum(axis=1, keepdims=True)
        size = TUNING.size_decay * chain.size + TUNING.size_weight * squares
        rate = leg.reach * (TUNING.last_rate + TUNING.first_rate * (1 - progress) ** 2)
        move = direction / jnp.sqrt(size + TUNING.size_floor * size.mean() + 1e-300)
        moved = jnp.clip((chain.points - rate * move).T, *box)
        moved, _ = jax.lax.scan(lambda x, wall: (slide(x, *wall, box, 1, jnp), None), moved, walls)
        return chain._replace(points=moved.T, direction=direction, size=size)

    return counted_loop(leg.first, leg.last, step, chain, block=leg.block)

"""Moves that keep a design Latin in any domain: two runs trade strata, and find places in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from maximin_jax.geometry.equations import Equations
from maximin_jax.geometry.piecewise import PiecewiseSpace
from maximin_jax.geometry.polytope import Limits
from maximin_jax.geometry.problem import Problem
from maximin_jax.search.latin.strata import Strata, outside


@dataclass(frozen=True)
class Tuning:
    # That a pair trades one variable, about half of them, or none and only moves in its strata.
    chances: tuple[float, float, float] = (0.55, 0.15, 0.3)
    # As powers of ten of a stratum's width: from settling to crossing it.
    jiggles: tuple[float, float] = (-2, 0.3)
    most_pairs: int = 64
    # To reach the strata: the pairs tried in a turn, and the turns before and without any gain.
    attempts: int = 512
    most_turns: int = 1500
    patience: int = 150
    # That a stray run starts again from anywhere.
    leap_chance: float = 0.1


TUNING = Tuning()


class Trades(NamedTuple):
    """For each design, pairs of `rows` (pairs, 2) with new `places` (pairs, 2, m).

    `gains` says how much nearer each pair gets to its strata, and is −∞ outside the domain.
    """

    rows: np.ndarray
    places: np.ndarray
    gains: np.ndarray


class Trader:
    def __init__(self, problem: Problem, strata: Strata) -> None:
        self._problem, self._space, self._strata = problem, problem.space, strata
        feasible, self._flat = problem.space.feasible, problem.space.chart.without_basis()
        self._equations = Equations(self._flat, feasible.equations, feasible.resolution)

    def propose(self, designs: np.ndarray, rng: np.random.Generator) -> Trades:
        """Trades between runs that are near in rank. No run of a design is in two of them."""
        scaled = self._space.chart.embed(designs)
        count, n, width = scaled.shape
        axes = rng.integers(width, size=count)
        ranks = np.argsort(np.argsort(scaled[np.arange(count), :, axes], axis=1), axis=1)
        blur = 2 * (n / 2) ** rng.random((count, 1))
        order = np.argsort(ranks + blur * rng.random(ranks.shape), axis=1)
        order = np.resize(order.T, (n + 1, count)).T[:, int(rng.integers(2)) :]
        rows = order[:, : max(n - n % 2, 2)].reshape(count, -1, 2)
        rows = rows[:, rng.permutation(rows.shape[1])[: TUNING.most_pairs]]
        return self._trade(scaled, self._strata.cells(scaled, rng), rows, axes[:, None], rng)

    def stratified(self, points: np.ndarray, effort: float, rng: np.random.Generator) -> np.ndarray:
        """A feasible design near `points`, with one run in each stratum as far as can be."""
        points, least, waited = points.copy(), np.inf, 0
        for _ in range(int(TUNING.most_turns * max(effort, 0.5))):
            self._problem.pause()
            scaled = self._space.chart.embed(points)
            cells = self._strata.cells(scaled, rng)
            gaps = outside(scaled, cells).sum(axis=1)
            least, waited = (gaps.sum(), 0) if gaps.sum() < 0.99 * least else (least, waited + 1)
            if not gaps.any() or waited > TUNING.patience:
                break
            strays = rng.choice(np.flatnonzero(gaps), TUNING.attempts)
            axes = rng.integers(scaled.shape[1], size=len(strays))
            rows = np.column_stack([strays, _neighbours(scaled, strays, axes, rng)])
            cells = Limits(cells.lower[None], cells.upper[None])
            trades = self._trade(scaled[None], cells, rows[None], axes[None], rng, leap=True)
            _, places, gains = (part[0] for part in trades)
            taken = np.zeros(len(points), bool)
            for best in np.argsort(-gains)[: np.sum(gains >= 0)]:
                if not taken[rows[best]].any():
                    points[rows[best]], taken[rows[best]] = places[best], True
        return points

    def _trade(
        self,
        scaled: np.ndarray,
        cells: Limits,
        rows: np.ndarray,
        axes: np.ndarray,
        rng: np.random.Generator,
        leap: bool = False,
    ) -> Trades:
        designs, width = np.arange(len(scaled))[:, None, None], scaled.shape[-1]
        old = [part[designs, rows] for part in (scaled, *cells)]
        kinds = rng.choice(3, (*rows.shape[:2], 1), p=TUNING.chances)
        some = (kinds == 1) & (rng.random((*rows.shape[:2], width)) < 0.5)
        traded = (((np.arange(width) == axes[..., None]) & (kinds < 2)) | some)[:, :, None]
        values, lower, upper = (np.where(traded, part[:, :, ::-1], part) for part in old)
        cells, draws = Limits(lower, upper), rng.random((2, *rows.shape, 1))
        # A run that is outside its strata may be unable to come the whole way.
        allowance = outside(values, cells) * np.clip(2 * draws[0] - 0.5, 0, 1)
        sizes = 10 ** np.interp(draws[1], (0, 1), TUNING.jiggles) * (upper - lower + allowance)
        moved = values + sizes * rng.normal(size=values.shape)
        near = (
            np.where(values < lower, lower - allowance, lower),
            np.where(values > upper, upper + allowance, upper),
        )
        places = self._land(*(part.reshape(-1, width) for part in (moved, *near)))
        places = places.reshape(*rows.shape, -1)
        if leap:
            leaps = rng.random(rows.shape[:2]) < TUNING.leap_chance
            places[leaps, 0] = rng.choice(self._problem.cloud, leaps.sum())
        inside = self._space.contains(places.reshape(-1, places.shape[-1])).reshape(rows.shape)
        gaps = outside(old[0], Limits(*old[1:])) - outside(self._space.chart.embed(places), cells)
        return Trades(rows, places, np.where(inside.all(axis=2), gaps.sum(axis=(2, 3)), -np.inf))

    def _land(self, scaled: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Places of the space near the points: within their boxes, if the equations allow it."""
        space, scaled = self._space, self._flat.snap(np.clip(scaled, lower, upper))
        is_level = np.isin(np.arange(scaled.shape[1]), self._flat.discrete_columns)
        lower, upper = (np.where(is_level, scaled, side) for side in (lower, upper))
        if isinstance(space, PiecewiseSpace):
            boxes = space.pieces.boxes(space.pieces.states(scaled))
            lower, upper = np.clip(lower, *boxes), np.clip(upper, *boxes)
        return space.snap(space.chart.project(self._equations.project(scaled, lower, upper)))


def _neighbours(
    scaled: np.ndarray, rows: np.ndarray, axes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """For each row another, mostly near to it in rank along its axis."""
    n, order = len(scaled), np.argsort(scaled, axis=0)
    strides = np.floor(n ** rng.random(len(rows))).astype(int) * rng.choice([-1, 1], len(rows))
    return order[(np.argsort(order, axis=0)[rows, axes] + strides) % n, axes]

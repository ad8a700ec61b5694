"""Uniform sampling: from a list where the domain is finite, else by rejection or by walks."""

import math
import time
from typing import Protocol

import numpy as np

from maximin_jax.geometry import walks
from maximin_jax.geometry.distances import kd_tree
from maximin_jax.geometry.feasible import FeasibleSet
from maximin_jax.geometry.triangles import Triangles

_LISTABLE = 200_000
_RAREST_FOR_REJECTION = 1e-3
_PATIENCE_SECONDS = 8
_FEWEST_HITS = 20


class Sampler(Protocol):
    @property
    def volume(self) -> float: ...

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray: ...

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray: ...


class Cells:
    """The search box, redrawn so that the levels of a discrete variable have equal cells."""

    def __init__(self, feasible: FeasibleSet) -> None:
        lower, upper = feasible.polytope.lower, feasible.polytope.upper
        self.feasible, self.lower, self.widths = feasible, lower, upper - lower
        self.volume = float(np.prod(self.widths))

    def uniform(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.lower + self.widths * rng.random((count, len(self.widths)))

    def place(self, draws: np.ndarray) -> np.ndarray:
        chart = self.feasible.chart
        if not chart.discrete:
            return draws
        values = np.tile(chart.low, (len(draws), 1))
        for (column, variable), axis in zip(chart.discrete, chart.discrete_axes, strict=True):
            cell = np.floor(
                (draws[:, axis] - self.lower[axis]) / self.widths[axis] * variable.count
            )
            values[:, column] = variable.level(np.clip(cell, 0, variable.count - 1))
        return chart.with_levels(draws, values)

    def locate(self, values: np.ndarray) -> np.ndarray:
        """Draws that land on the given points, which are in the user's units."""
        chart = self.feasible.chart
        draws = chart.encode(values)
        for (column, variable), axis in zip(chart.discrete, chart.discrete_axes, strict=True):
            cell = variable.index(values[:, column]) + 0.5
            draws[:, axis] = self.lower[axis] + self.widths[axis] * cell / variable.count
        return draws

    def in_box(self, draws: np.ndarray) -> np.ndarray:
        return ((draws >= self.lower) & (draws <= self.lower + self.widths)).all(axis=1)

    def inside(self, draws: np.ndarray) -> np.ndarray:
        answers = self.in_box(draws)
        if self.feasible.is_polytope:
            # Far cheaper than the user's own test, which the margin keeps satisfied.
            least = 1e-13 + 4 * self.feasible.resolution
            return answers & (self.feasible.margins(draws) > least).all(axis=1)
        answers[answers.copy()] = self.feasible.contains(self.place(draws[answers]))
        return answers

    def walk(
        self, seeds: np.ndarray, count: int, moves: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The ends of `count` walks that start from the draws `seeds`."""
        starts = np.resize(rng.permutation(seeds), (count, seeds.shape[1]))
        parts = np.array_split(starts, 1 + count // 8192)
        return self.place(
            np.vstack([walks.walk(part, self.inside, seeds, moves, rng) for part in parts])
        )


class CoveredCells(Cells):
    """Draws from triangles that cover the feasible set, in place of the whole box."""

    def __init__(self, feasible: FeasibleSet, cover: Triangles) -> None:
        super().__init__(feasible)
        self.cover, self.volume = cover, float(cover.areas.sum())

    def uniform(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.cover.uniform(count, rng)


class Listed:
    def __init__(self, members: np.ndarray, volume: float) -> None:
        self.members, self.volume = members, volume

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.members[rng.integers(len(self.members), size=count)]

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.members[rng.permutation(len(self.members))[:count]]


class Rejection:
    def __init__(self, cells: Cells, hits: np.ndarray, rate: float) -> None:
        self.cells, self.hits, self.rate, self.volume = cells, hits, rate, rate * cells.volume

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return (
            self.draw(count, rng)
            if self.rate > 0.02
            else self.cells.walk(self.hits, count, 16, rng)
        )

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        found, missing, tried = [np.zeros((0, len(self.cells.widths)))], count, 0
        while missing > 0:
            draws = self.cells.uniform(min(int(1.1 * missing / self.rate) + 16, 2**16), rng)
            found.append(draws[self.cells.inside(draws)])
            missing -= len(found[-1])
            tried = 0 if len(found[-1]) else tried + len(draws)
            if tried > max(200 / self.rate, 2**16):
                raise ValueError(
                    "The indicator now refuses every point; it must give the same answer each time."
                )
        return self.cells.place(np.concatenate(found)[:count])


class Walk:
    def __init__(self, cells: Cells, seeds: np.ndarray, volume: float | None) -> None:
        rng = np.random.default_rng(0)
        self.cells = cells
        self.population = walks.spread(seeds, cells.inside, cells.widths, rng)
        self.volume = volume or self._weigh(rng)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.cells.walk(self.population, count, 20 + 10 * self.population.shape[1], rng)

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.cells.walk(self.population, count, 16, rng)

    def _weigh(self, rng: np.random.Generator) -> float:
        """The volume, by importance sampling from a Gaussian fitted to the population."""
        centre = self.population.mean(axis=0)
        _, deviations, axes = np.linalg.svd(self.population - centre, full_matrices=False)
        deviations *= 1.2 / math.sqrt(len(self.population))
        normal = rng.normal(size=(20_000, len(centre)))
        weights = np.exp((normal**2).sum(axis=1) / 2) * np.prod(math.sqrt(2 * math.pi) * deviations)
        inside = self.cells.inside(centre + normal * deviations @ axes)
        is_reliable = inside.sum() >= _FEWEST_HITS
        return float(np.mean(weights * inside)) if is_reliable else self._weigh_in_parts(rng)

    def _weigh_in_parts(self, rng: np.random.Generator) -> float:
        """The same from many small Gaussians, since one misses scattered parts."""
        centres, dimension = self.population[:256], self.population.shape[1]
        widths = kd_tree(self.population).query(centres, k=[8])[0][:, 0] + 1e-15
        own = rng.integers(len(centres), size=8192)
        draws = centres[own] + widths[own, None] * rng.normal(size=(len(own), dimension))
        found = draws[self.cells.inside(draws)]
        density = np.zeros(len(found))
        for centre, width in zip(centres, widths, strict=True):
            exponents = ((found - centre) ** 2).sum(axis=1) / (2 * width**2)
            density += np.exp(-exponents - dimension * np.log(math.sqrt(2 * math.pi) * width))
        return float(np.sum(len(centres) / density) / len(draws))


def build_sampler(
    feasible: FeasibleSet, known: np.ndarray, cover: Triangles | None = None
) -> Sampler:
    """The best way to sample, or an error that says why not. `known` is in the user's units."""
    cells, rng = Cells(feasible), np.random.default_rng(0)
    if feasible.is_box:
        return Rejection(cells, cells.uniform(0, rng), 1.0)
    counts = [variable.count for _, variable in feasible.chart.discrete]
    if not feasible.continuous.any() and math.prod(counts) <= _LISTABLE:
        values = np.tile(feasible.chart.low, (math.prod(counts), 1))
        for (column, variable), cell in zip(
            feasible.chart.discrete, np.indices(counts), strict=True
        ):
            values[:, column] = variable.level(cell.ravel())
        grid = cells.place(cells.locate(values))
        inside = feasible.contains(grid)
        if not inside.any():
            raise ValueError(why_empty(feasible, grid))
        return Listed(grid[inside], inside.mean() * cells.volume)

    for source in [cells] if cover is None else [CoveredCells(feasible, cover), cells]:
        hits, tried = _probe(source, 2**17, rng)
        if len(hits) >= _RAREST_FOR_REJECTION * tried:
            return Rejection(source, hits, len(hits) / tried)
    closest = cells.uniform(4096, rng)
    if feasible.margins(closest[:1]).size:
        closest, share = _descend(cells, closest, rng)
        inside = cells.inside(closest)
        if inside.any():
            seeds = np.concatenate([closest[inside], hits, cells.locate(known)])
            return Walk(cells, seeds, share * inside.mean() * cells.volume)
    if not len(known) and feasible.indicators:
        hits = np.concatenate([hits, _probe(cells, 2**22, rng)[0]])
    if not len(known) and not len(hits):
        raise ValueError(why_empty(feasible, cells.place(closest)))
    return Walk(cells, np.concatenate([cells.locate(known), hits]), None)


def _probe(cells: Cells, most: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """The feasible ones among up to `most` uniform draws, and the number of draws."""
    hits, tried, began = np.zeros((0, len(cells.widths))), 0, time.monotonic()
    while tried < most and len(hits) < 8192:
        draws = cells.uniform(min(max(tried, 257), 2**15), rng)
        hits, tried = np.concatenate([hits, draws[cells.inside(draws)]]), tried + len(draws)
        # The clock only cuts a fruitless search short, so results stay reproducible.
        if not len(hits) and time.monotonic() - began > _PATIENCE_SECONDS:
            break
    return hits, tried


def _descend(cells: Cells, draws: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    def margins(draws: np.ndarray) -> np.ndarray:
        return cells.feasible.margins(cells.place(draws))

    sizes = np.abs(margins(draws))
    scales = np.median(np.where(np.isfinite(sizes), sizes, 1), axis=0)
    scales[scales == 0] = 1

    def violation(draws: np.ndarray) -> np.ndarray:
        total = np.maximum(-margins(draws) / scales, 0).sum(axis=1)
        return np.where(cells.in_box(draws) & np.isfinite(total), total, np.inf)

    return walks.descend(draws, violation, rng)


def why_empty(feasible: FeasibleSet, closest: np.ndarray) -> str:
    verdicts = feasible.verdicts(closest)
    if verdicts.all(axis=1).any():
        return (
            "The domain seems empty: the indicator refused every point tried. Check it and the "
            "bounds; if the region is very thin, give points inside it as known_points."
        )
    never = ~verdicts.any(axis=0)
    blamed = np.flatnonzero(never if never.any() else ~verdicts.all(axis=0))
    stated = *feasible.conditions, *feasible.equations
    labels = " and ".join(dict.fromkeys(stated[index].label for index in blamed))
    others = " along with the other constraints" if len(blamed) < len(stated) else ""
    return (
        f"The domain is empty: no point within the bounds was found to satisfy {labels}{others}. "
        "Loosen it or widen the bounds, or give a feasible point as known_points."
    )

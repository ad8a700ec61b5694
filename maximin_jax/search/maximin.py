"""The search for a maximin design: a fixed list of rounds over a population of designs."""

from functools import cached_property, partial

import numpy as np

from maximin_jax.domains.repair import nearest_feasible
from maximin_jax.search import exchange, moves, polish
from maximin_jax.search.lattices import Lattice, fit_lattices
from maximin_jax.search.problem import Problem, Round, Search
from maximin_jax.search.relaxation import Population, Relaxer

_RANKING_PRESSURE = 2e-4


class MaximinSearch(Search):
    """Starts, then hops between local optima, then moves on the levels if any, then polish."""

    def __init__(self, problem: Problem, effort: float) -> None:
        super().__init__(problem, effort)
        space, n = problem.space, problem.n
        # At first discrete variables slide too, which finds the arrangement to refine on levels.
        self._relaxer = Relaxer(problem, np.ones(space.dimension, bool))
        self._on_levels = not space.continuous.all()
        seconds = self.seconds / (2 if self._on_levels else 1)
        affordable = seconds / self._relaxer.step_cost
        self._steps = int(max(min(200 + 40 * n**0.5 * space.dimension / 2, affordable / 6), 100))
        relaxations = min(affordable / self._steps, 80 * effort * (n + 2))
        self._chains = 2 * int(np.clip(relaxations / 32, 1, 24))
        self._batches = max(int(relaxations / self._chains), 3)
        self._start_rounds = max(round(0.2 * self._batches), 1)

    def rounds(self) -> list[Round]:
        hops = max(self._batches - 2 * self._start_rounds - 2, 0)
        rounds: list[Round] = [self._try_lattices]
        rounds += [partial(self._start, number) for number in range(self._start_rounds)]
        rounds += [partial(self._hop, (number + 1) / hops) for number in range(hops)]
        rounds.append(self._cool)
        if self._on_levels:
            rounds += [self._round_to_levels, *[self._exchange] * self._exchange_plan[0]]
        if self.problem.space.continuous.any():
            rounds += [self._polish, *[self._jiggle] * (polish.runs(self.problem, self.effort) - 1)]
        return rounds

    def salvage(self) -> None:
        if "elite_points" in self.state:
            self.offer(self.state["elite_points"][0])
        if self._relaxer.latest is not None:
            self.offer(self._relaxer.latest)

    def merit(self, points: np.ndarray) -> float:
        return self.problem.delta(points)

    @cached_property
    def _lattices(self) -> list[Lattice]:
        count = int(np.clip(self._start_rounds * self._chains, 24, 600))
        return fit_lattices(self.problem, count, self.problem.generator(0))

    def _try_lattices(self, rng: np.random.Generator) -> None:
        """A lattice that fits exactly can beat anything that relaxation makes of it."""
        whole = [lattice for lattice in self._lattices if len(lattice.points) >= self.problem.n]
        for lattice in whole[:2]:
            self.offer(moves.resized(self.problem, lattice.points, rng))

    def _start(self, number: int, rng: np.random.Generator) -> None:
        problem, starts = self.problem, []
        heat, pressure = self._random_schedule(rng)
        for chain in range(self._chains):
            turn = (number * self._chains + chain) // 2
            if chain % 2 and turn < 3 * len(self._lattices):
                rank = turn // 2 if turn % 2 else int(rng.integers(turn // 4 + 1))
                lattice = self._lattices[rank % len(self._lattices)]
                starts.append(moves.resized(problem, lattice.points, rng))
                heat[chain] *= rng.uniform(0.05, 1)
            else:
                start = moves.uniform_start if turn % 2 else moves.farthest_start
                starts.append(start(problem, rng))
        ends = pressure, _RANKING_PRESSURE
        self._enrol(self._relaxer.relax(np.stack(starts), 2 * self._steps, ends, heat, rng))
        self._store("current", self._load("elite"))

    def _random_schedule(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Heat near the melting point, where a design orders itself best, and its pressure."""
        pressure = np.exp(rng.uniform(np.log(0.05), np.log(0.5), self._chains))
        melting = 0.16 * np.sqrt(pressure * 2 / self.problem.space.dimension)
        return melting * rng.uniform(0.4, 1.2, self._chains), pressure

    def _hop(self, progress: float, rng: np.random.Generator) -> None:
        """Kick and relax each chain; keep the result unless it is clearly worse."""
        current, (heat, pressure) = self._load("current"), self._random_schedule(rng)
        kicked = current.points.copy()
        for chain, kind in enumerate(rng.choice(3, self._chains, p=(0.55, 0.2, 0.25))):
            if kind < 2:
                kick = (moves.relocated, moves.shaken)[kind]
                kicked[chain] = kick(self.problem, kicked[chain], current.stress[chain], rng)
                heat[chain] *= rng.choice([0, 0.3])
        trial = self._relaxer.relax(kicked, self._steps, (pressure, _RANKING_PRESSURE), heat, rng)
        slack = 0.05 * (1 - progress) / self.problem.n * rng.exponential(size=self._chains)
        kept = trial.promise > current.promise * (1 - slack)
        current = current.join(trial).take(np.arange(self._chains) + self._chains * kept)
        self._enrol(trial)
        # The weakest chains restart from the best designs, more of them as the search goes on.
        weakest = np.argsort(current.promise)[: rng.binomial(self._chains, 0.15 * progress)]
        rows = np.arange(self._chains)
        rows[weakest] = self._chains + rng.integers(1 + self._chains // 4, size=len(weakest))
        self._store("current", current.join(self._load("elite")).take(rows))

    def _cool(self, rng: np.random.Generator) -> None:
        points, pressures = self._load("elite").points, (10 * _RANKING_PRESSURE, 2e-5)
        cooled = self._relaxer.relax(points, 2 * self._steps, pressures, 0, rng)
        cooled = cooled.take(np.argsort(-cooled.promise))
        self.offer(cooled.points[0])
        self._store("elite", cooled)

    @cached_property
    def _exchange_plan(self) -> tuple[int, int, int]:
        """Rounds, chains and steps."""
        n, cost = self.problem.n, exchange.step_cost(self.problem)
        steps = int(min(60 * n + 200, 0.5 / cost))
        each = steps * cost + 1e-5 * n * self.problem.space.dimension
        each += self.problem.space.continuous.any() * self._steps * self._relaxer.step_cost
        runs = min(self.seconds / 2 / each, 30 * self.effort * (n + 2))
        chains = self._chains if self.problem.space.continuous.any() else min(self._chains, 8)
        return max(int(runs / chains), 2), chains, steps

    def _round_to_levels(self, rng: np.random.Generator) -> None:
        points = nearest_feasible(self.problem.space, self._load("elite").points)
        points = points[: self._exchange_plan[1]]
        points[-1] = self.best
        merits = np.array([self.merit(design) for design in points])
        self._store("elite", Population(points, merits, np.ones(points.shape[:2])))

    def _exchange(self, rng: np.random.Generator) -> None:
        problem, current = self.problem, self._load("elite")
        problem.pause()
        points = current.points.copy()
        for chain in np.flatnonzero(rng.random(len(points)) < 0.3):
            points[chain] = moves.relocated(problem, points[chain], current.stress[chain], rng)
        points = exchange.exchange(problem, points, self._exchange_plan[2], rng)
        stress = current.stress
        if problem.space.continuous.any():
            relaxer = Relaxer(problem, problem.space.continuous)
            moved, _, stress = relaxer.relax(points, self._steps, (0.1, 1e-4), 0, rng)
            points = nearest_feasible(problem.space, np.where(relaxer.mobile, moved, points))
        trial = Population(points, np.array([self.merit(design) for design in points]), stress)
        kept = trial.promise >= current.promise * (1 - 0.002 * rng.exponential(size=len(points)))
        current = current.join(trial).take(np.arange(len(points)) + len(points) * kept)
        order = np.argsort(-current.promise)
        order[-1] = order[0] if rng.random() < 0.3 else order[-1]
        self.offer(current.points[order[0]])
        self._store("elite", current.take(order))

    def _polish(self, rng: np.random.Generator) -> None:
        problem, elite = self.problem, self._load("elite")
        if not polish.runs(problem, self.effort):
            if self.effort >= 1:
                relaxer, points = Relaxer(problem, problem.space.continuous), self.best[None]
                cooled = relaxer.relax(points, self._steps, (1e-4, 1e-6), 0, rng, np.float64)
                self.offer(cooled.points[0])
            return
        rivals = elite.points[elite.promise > elite.promise[0] * (1 - 2e-4)]
        rivals = rivals[: 1 + polish.runs(problem, self.effort) // 3]
        if self.merit(self.best) > elite.promise[0]:
            rivals = np.concatenate([self.best[None], rivals[1:]])
        for points in nearest_feasible(problem.space, rivals):
            self.offer(polish.polish(problem, points, self.effort, rng))

    def _jiggle(self, rng: np.random.Generator) -> None:
        """Optima that differ in the sixth digit lie side by side; only the polish sees them."""
        problem, elite = self.problem, self._load("elite")
        points = self.best if rng.random() < 0.6 else elite.points[rng.integers(len(elite.points))]
        size = problem.spacing * 10 ** rng.uniform(-2.5, -0.8) * problem.space.continuous
        points = nearest_feasible(problem.space, points + size * rng.normal(size=points.shape))
        self.offer(polish.polish(problem, points, self.effort, rng))

    def _enrol(self, newcomers: Population) -> None:
        """Keep the best designs, with near copies of a better one last."""
        everyone = (
            self._load("elite").join(newcomers) if "elite_points" in self.state else newcomers
        )
        everyone = everyone.take(np.argsort(-everyone.promise))
        repeats = np.append(False, everyone.promise[1:] > everyone.promise[:-1] * (1 - 5e-6))
        self._store("elite", everyone.take(np.argsort(repeats, kind="stable")[: self._chains]))

    def _load(self, name: str) -> Population:
        return Population(*(self.state[f"{name}_{part}"] for part in Population._fields))

    def _store(self, name: str, population: Population) -> None:
        self.state.update({f"{name}_{part}": array for part, array in population._asdict().items()})

"""The search for a maximin design: a fixed list of rounds over a population of designs."""

from functools import cached_property, partial

import numpy as np

from maximin_jax.geometry.problem import Problem
from maximin_jax.geometry.repair import nearest_feasible
from maximin_jax.geometry.starts import farthest_start, uniform_start
from maximin_jax.search import exchange, moves, polish
from maximin_jax.search.lattices import Lattice, fit_lattices
from maximin_jax.search.plan import Exchanges, Filling, Plan, relaxations_for
from maximin_jax.search.relaxation import Population, Relaxer
from maximin_jax.search.rounds import Round, Search
from maximin_jax.search.symmetry import Group, find_groups, symmetric_start
from maximin_jax.search.tuning import FINISHING, HOPPING, LEVELLING, MELTING, STARTING


class MaximinSearch(Search):
    """Starts, then hops between local optima, then moves on the levels if any, then polish."""

    def __init__(self, problem: Problem, effort: float) -> None:
        super().__init__(problem, effort)
        space = problem.space
        # At first ordered levels slide too, which finds the arrangement to refine on them.
        self._relaxer = Relaxer(problem, space.sliding)
        self._on_levels = not space.continuous.all()
        seconds = self.seconds * (1 - LEVELLING.share if self._on_levels else 1)
        relaxations = relaxations_for(problem)
        plan = relaxations.plan(problem, effort, seconds / self._relaxer.cost.total)
        if problem.batched:
            plan = Filling().plan(problem, effort, seconds, self._relaxer.cost, plan)
        self._batches, self._chains, self._steps = plan
        self._settling = relaxations.settling(problem, self._steps)
        self._start_rounds = max(round(relaxations.start_share * self._batches), 1)
        self._attempts = relaxations.lattices_per_start * self._start_rounds * self._chains

    def rounds(self) -> list[Round]:
        hops = max(self._batches - STARTING.length * (self._start_rounds + 1), 0)
        rounds: list[Round] = [self._try_lattices]
        rounds += [partial(self._start, number) for number in range(self._start_rounds)]
        rounds += [partial(self._hop, (number + 1) / hops) for number in range(hops)]
        rounds.append(self._cool)
        if self._on_levels:
            rounds += [self._round_to_levels, *[self._exchange] * self._exchange_plan.rounds]
        if not self.problem.space.is_finite:
            rounds += [self._polish, *[self._jiggle] * (polish.runs(self.problem, self.effort) - 1)]
        return rounds

    def salvage(self) -> None:
        if "elite_points" in self.state:
            self.offer(self.state["elite_points"][0])
        if self._relaxer.latest is not None:
            self.offer(self._relaxer.latest)

    def merit(self, points: np.ndarray) -> float:
        return self.problem.delta(points)

    def _can_use(self, saved: dict[str, np.ndarray]) -> bool:
        return "current_points" not in saved or len(saved["current_points"]) == self._chains

    @cached_property
    def _lattices(self) -> list[Lattice]:
        count = int(np.clip(self._attempts, *STARTING.lattice_attempts))
        return fit_lattices(self.problem, count, self.problem.generator(0))

    @cached_property
    def _groups(self) -> list[Group]:
        return find_groups(self.problem, self.problem.generator(0))

    def _try_lattices(self, rng: np.random.Generator) -> None:
        """A lattice that fits exactly can beat anything that relaxation makes of it."""
        whole = [lattice for lattice in self._lattices if len(lattice.points) >= self.problem.n]
        for lattice in whole[: STARTING.unrelaxed_lattices]:
            self.offer(moves.resized(self.problem, lattice.points, rng))

    def _start(self, number: int, rng: np.random.Generator) -> None:
        problem, starts = self.problem, []
        heat, pressure = self._random_schedule(rng)
        for chain in range(self._chains):
            turn = (number * self._chains + chain) // 2
            if chain % 2 and turn < STARTING.starts_per_lattice * len(self._lattices):
                # In order of promise, and in between a random one of the better half again.
                rank = turn // 2 if turn % 2 else int(rng.integers(turn // 4 + 1))
                lattice = self._lattices[rank % len(self._lattices)]
                starts.append(moves.resized(problem, lattice.points, rng))
                heat[chain] *= rng.uniform(*STARTING.lattice_heat)
            elif chain % 2 and self._groups:
                starts.append(symmetric_start(problem, self._groups, rng))
                heat[chain] = 0
            else:
                start = uniform_start if turn % 2 else farthest_start
                starts.append(start(problem, rng))
        steps, ends = STARTING.length * self._steps, (pressure, MELTING.ranking_pressure)
        self._enrol(self._relaxer.relax(np.stack(starts), steps, ends, heat, rng))
        self._store("current", self._load("elite"))

    def _random_schedule(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Heat near the melting point, where a design orders itself best, and its pressure."""
        low, high = np.log(MELTING.pressures)
        pressure = np.exp(rng.uniform(low, high, self._chains))
        melting = MELTING.heat * np.sqrt(pressure * 2 / self.problem.space.freedom)
        return melting * rng.uniform(*MELTING.heat_range, self._chains), pressure

    def _hop(self, progress: float, rng: np.random.Generator) -> None:
        """Kick and relax each chain; keep the result unless it is clearly worse."""
        current, (heat, pressure) = self._load("current"), self._random_schedule(rng)
        kicked = current.points.copy()
        for chain, kind in enumerate(rng.choice(3, self._chains, p=HOPPING.chances)):
            if kind < 2:
                kick = (moves.relocated, moves.shaken)[kind]
                kicked[chain] = kick(self.problem, kicked[chain], current.stress[chain], rng)
                heat[chain] *= rng.choice(HOPPING.kick_heats)
            if (space := self.problem.space).has_flat_pieces:  # No slide leads from a dose to none.
                kicked[chain] = space.dropped(kicked[chain], rng.choice(HOPPING.drops), rng)
        ends = pressure, MELTING.ranking_pressure
        trial = self._relaxer.relax(kicked, self._steps, ends, heat, rng)
        slack = HOPPING.slack * (1 - progress) / self.problem.n * rng.exponential(size=self._chains)
        kept = trial.promise > current.promise * (1 - slack)
        current = current.join(trial).take(np.arange(self._chains) + self._chains * kept)
        self._enrol(trial)
        # The weakest chains restart from the best designs, more of them as the search goes on.
        restarts = rng.binomial(self._chains, HOPPING.restart_share * progress)
        weakest, rows = np.argsort(current.promise)[:restarts], np.arange(self._chains)
        leaders = 1 + self._chains // HOPPING.chains_per_leader
        rows[weakest] = self._chains + rng.integers(leaders, size=len(weakest))
        self._store("current", current.join(self._load("elite")).take(rows))

    def _cool(self, rng: np.random.Generator) -> None:
        points = self._load("elite").points[: FINISHING.finalists]
        steps = STARTING.length * self._settling
        cooled = self._relaxer.relax(points, steps, HOPPING.cooling_pressures, 0, rng)
        cooled = cooled.take(np.argsort(-cooled.promise))
        self.offer(cooled.points[0])
        self._store("elite", cooled)

    @cached_property
    def _exchange_plan(self) -> Plan:
        seconds, relaxing = self.seconds * LEVELLING.share, self._steps * self._relaxer.cost.total
        chains = min(self._chains, FINISHING.finalists)
        return Exchanges().plan(self.problem, self.effort, seconds, chains, relaxing)

    def _round_to_levels(self, rng: np.random.Generator) -> None:
        points = nearest_feasible(self.problem.space, self._load("elite").points)
        points = points[: self._exchange_plan.chains]
        points[-1] = self.best
        merits = np.array([self.merit(design) for design in points])
        self._store("elite", Population(points, merits, np.ones(points.shape[:2])))

    def _exchange(self, rng: np.random.Generator) -> None:
        problem, current = self.problem, self._load("elite")
        problem.pause()
        points = current.points.copy()
        for chain in np.flatnonzero(rng.random(len(points)) < LEVELLING.kick_chance):
            points[chain] = moves.relocated(problem, points[chain], current.stress[chain], rng)
        points = exchange.exchange(problem, points, self._exchange_plan.steps, rng)
        stress = current.stress
        if not problem.space.is_finite:
            relaxer = Relaxer(problem, problem.space.continuous)
            moved, _, stress = relaxer.relax(points, self._steps, LEVELLING.pressures, 0, rng)
            points = nearest_feasible(problem.space, np.where(relaxer.mobile, moved, points))
        trial = Population(points, np.array([self.merit(design) for design in points]), stress)
        slack = LEVELLING.slack * rng.exponential(size=len(points))
        kept = trial.promise >= current.promise * (1 - slack)
        current = current.join(trial).take(np.arange(len(points)) + len(points) * kept)
        order = np.argsort(-current.promise)
        order[-1] = order[0] if rng.random() < LEVELLING.restart_chance else order[-1]
        self.offer(current.points[order[0]])
        self._store("elite", current.take(order))

    def _polish(self, rng: np.random.Generator) -> None:
        problem, elite = self.problem, self._load("elite")
        if not polish.runs(problem, self.effort):
            if self.effort >= 1:
                relaxer, points = Relaxer(problem, problem.space.continuous), self.best[None]
                cooled = relaxer.relax(
                    points, self._settling, FINISHING.pressures, 0, rng, np.float64
                )
                self.offer(cooled.points[0])
            return
        rivals = elite.points[elite.promise > elite.promise[0] * (1 - FINISHING.rival_margin)]
        rivals = rivals[: 1 + polish.runs(problem, self.effort) // FINISHING.polishes_per_rival]
        if self.merit(self.best) > elite.promise[0]:
            rivals = np.concatenate([self.best[None], rivals[1:]])
        for points in nearest_feasible(problem.space, rivals):
            self.offer(polish.polish(problem, points, self.effort, rng))

    def _jiggle(self, rng: np.random.Generator) -> None:
        """Optima that differ in the sixth digit lie side by side; only the polish sees them."""
        problem, elite = self.problem, self._load("elite")
        from_best = rng.random() < FINISHING.best_chance
        points = self.best if from_best else elite.points[rng.integers(len(elite.points))]
        size = (
            problem.spacing * 10 ** rng.uniform(*FINISHING.jiggle_sizes) * problem.space.continuous
        )
        points = nearest_feasible(problem.space, points + size * rng.normal(size=points.shape))
        self.offer(polish.polish(problem, points, self.effort, rng))

    def _enrol(self, newcomers: Population) -> None:
        """Keep the best designs, with near copies of a better one last."""
        everyone = (
            self._load("elite").join(newcomers) if "elite_points" in self.state else newcomers
        )
        everyone = everyone.take(np.argsort(-everyone.promise))
        promise = everyone.promise
        repeats = np.append(False, promise[1:] > promise[:-1] * (1 - HOPPING.same_promise))
        self._store("elite", everyone.take(np.argsort(repeats, kind="stable")[: self._chains]))

    def _load(self, name: str) -> Population:
        return Population(*(self.state[f"{name}_{part}"] for part in Population._fields))

    def _store(self, name: str, population: Population) -> None:
        self.state.update({f"{name}_{part}": array for part, array in population._asdict().items()})

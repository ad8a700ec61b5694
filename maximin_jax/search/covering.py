"""The search for a minimax design in the plane or on a line, where every hole is known exactly.

A relaxation takes damped Gauss–Newton steps on ½ Σ (radius − target)₊², with a target that rises
towards the largest radius. Hops go between its optima, and linear programs give the last digits.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from maximin_jax.criteria.minimax import fill_distance
from maximin_jax.geometry.boundary import Boundary
from maximin_jax.geometry.problem import Problem
from maximin_jax.geometry.repair import nearest_feasible
from maximin_jax.geometry.starts import farthest_start, part_of_cloud, uniform_start
from maximin_jax.geometry.voronoi import Holes, exact_holes
from maximin_jax.search.programs import TrustRegion, best_step, sparse_rows
from maximin_jax.search.rounds import Round, Search

# Above this the dense steps take longer than descent does.
MOST_POINTS = 300


@dataclass(frozen=True)
class Tuning:
    # How far the target is below the mean of the large holes, at first and at last.
    softness: tuple[float, float] = (0.15, 0.003)
    steps: int = 24
    # Damping for each unit of softness, since hard holes need whole Newton steps.
    damping: float = 3.0
    longest_move: float = 0.25  # in radii
    # After this share of its steps, a relaxation that is this far behind the best is given up.
    review: tuple[float, float] = (0.5, 0.04)
    # Lloyd's method evens a start out far more cheaply.
    lloyd_steps: int = 12
    places_per_point: int = 24
    # In spacings. Only the polish needs the whole outline.
    outline_tolerance: float = 1e-3
    # The designs that are kept, and the share of the relaxations that start afresh.
    kept: int = 8
    fresh_share: float = 0.4
    same_radius: float = 3e-4
    shake_lengths: tuple[float, float] = (0.1, 0.6)  # in radii
    # A model of a step's core-seconds: overhead, then for each point and each cube of their number.
    step_seconds: tuple[float, float, float] = (6e-4, 1e-5, 1e-9)
    # Relaxations: a few points have few optima, and a checkpoint comes after each round.
    most_per_point: int = 40
    per_round: int = 4
    # Relaxation cannot rank the best few, so each is polished.
    polishes: int = 4
    programs: int = 40
    # A hole within so many steps of the largest could overtake it.
    rival_reach: float = 8
    wall_tolerance: float = 1e-6  # in spacings


TUNING = Tuning()


class CoveringSearch(Search):
    def __init__(self, problem: Problem, effort: float) -> None:
        super().__init__(problem, effort)
        assert problem.space.outline is not None
        self._whole = problem.space.outline
        self._rough = self._whole.simplified(TUNING.outline_tolerance * problem.spacing)
        step = np.dot(TUNING.step_seconds, [1, problem.total, problem.n**3])
        most = TUNING.most_per_point * effort * problem.n ** min(problem.space.dimension - 1, 1)
        count = min(self.seconds / (step * TUNING.steps), most)
        self._rounds = max(round(count / TUNING.per_round), 1)

    def rounds(self) -> list[Round]:
        fresh = max(round(TUNING.fresh_share * self._rounds), 1)
        polishes = int(np.clip(TUNING.polishes * self.effort, 1, TUNING.kept))
        rounds: list[Round] = [*[self._start] * fresh, *[self._hop] * (self._rounds - fresh)]
        return rounds + [partial(self._polish, rank) for rank in range(polishes)]

    def merit(self, points: np.ndarray) -> float:
        return -fill_distance(self.problem.space, self.problem.scaled(points))

    def salvage(self) -> None:
        for points in self.state.get("designs", ())[:1]:
            self.offer(points)

    def _can_use(self, saved: dict[str, np.ndarray]) -> bool:
        return "designs" in saved  # Descent may have planned as many rounds.

    def _start(self, rng: np.random.Generator) -> None:
        for _ in range(TUNING.per_round):
            start = (farthest_start, uniform_start)[rng.integers(2)](self.problem, rng)
            self._relax(_evened(self.problem, start, rng))

    def _hop(self, rng: np.random.Generator) -> None:
        """Shake one of the best designs, or move one of its points into a hole."""
        for _ in range(TUNING.per_round):
            rank = int(len(self.state["radii"]) * rng.random() ** 2)
            points, radius = self.state["designs"][rank].copy(), self.state["radii"][rank]
            if rng.random() < 0.5:
                points[rng.integers(len(points))] = rng.choice(self._holes(points).centres)
                points = _evened(self.problem, points, rng)
            else:
                length = radius * rng.uniform(*TUNING.shake_lengths)
                points += length * rng.normal(size=points.shape)
            self._relax(points)

    def _relax(self, points: np.ndarray) -> None:
        self.problem.pause()
        best, lowest, leader = points, np.inf, self.state.get("radii", [np.inf])[0]
        for step, softness in enumerate(np.geomspace(*TUNING.softness, TUNING.steps)):
            points = self._within(points)
            holes = self._holes(points)
            if (radius := holes.radii.max()) < lowest:
                best, lowest = points, radius
            if step >= TUNING.review[0] * TUNING.steps and lowest > leader * (1 + TUNING.review[1]):
                break
            points = points + _newton_step(self._with_fixed(points), len(points), holes, softness)
        self._enrol(best, lowest)

    def _polish(self, rank: int, rng: np.random.Generator) -> None:
        problem, space = self.problem, self.problem.space
        if rank >= len(self.state["designs"]):
            return
        points = nearest_feasible(space, self.state["designs"][rank])
        boundary, region = Boundary(space, problem.spacing, space.sliding), TrustRegion(problem)
        limits = space.limits(points, rng)
        walls = boundary.around(points, limits, rng)
        holes = exact_holes(self._with_fixed(points), self._whole, space.contains)
        for _ in range(TUNING.programs):
            problem.pause()
            radius = holes.radii.max()
            near = holes.take(holes.radii > radius - TUNING.rival_reach * region.radius)
            arms = near.slopes(self._with_fixed(points))
            slopes = -sum(sparse_rows(near.owners[:, k], arms[:, k], len(points)) for k in range(3))
            gaps = radius - near.radii
            found = best_step(points, slopes, gaps, walls, limits, region.radius, space.sliding)
            if found is None or region.is_last(found[1], radius):
                break
            moved, walls = boundary.settle(found[0], walls, limits, TUNING.wall_tolerance)
            moved = nearest_feasible(space, moved)
            trial = exact_holes(self._with_fixed(moved), self._whole, space.contains)
            if region.accepts(radius - trial.radii.max(), found[1]):
                points, holes = moved, trial
            else:
                walls = boundary.settle(points, walls, limits, TUNING.wall_tolerance)[1]
        self.offer(points)

    def _enrol(self, points: np.ndarray, radius: float) -> None:
        """Keep the best designs that differ."""
        designs = np.concatenate([self.state.get("designs", points[None][:0]), points[None]])
        radii = np.append(self.state.get("radii", []), radius)
        order = np.argsort(radii)
        order = order[np.append(True, np.diff(radii[order]) > TUNING.same_radius * radius)]
        self.state.update(designs=designs[order[: TUNING.kept]], radii=radii[order[: TUNING.kept]])

    def _holes(self, points: np.ndarray) -> Holes:
        return exact_holes(self._with_fixed(points), self._rough, self.problem.space.contains)

    def _with_fixed(self, points: np.ndarray) -> np.ndarray:
        return np.vstack([points, self.problem.fixed])

    def _within(self, points: np.ndarray) -> np.ndarray:
        if (outside := ~self.problem.space.contains(points)).any():
            planar = np.pad(points[outside], ((0, 0), (0, 2 - points.shape[1])))
            points = points.copy()
            points[outside] = self._rough.nearest(planar)[0][:, : points.shape[1]]
        return points


def _newton_step(everything: np.ndarray, n: int, holes: Holes, softness: float) -> np.ndarray:
    """The move of the first n points."""
    typical = np.sort(holes.radii)[-n:].mean()
    holes = holes.take(holes.radii > typical * (1 - softness))
    jacobian = np.zeros((len(holes.radii), *everything.shape))
    rows = np.arange(len(jacobian))[:, None]
    np.add.at(jacobian, (rows, holes.owners), np.clip(holes.slopes(everything), -2, 2))
    jacobian = jacobian[:, :n].reshape(len(jacobian), -1)
    normal = jacobian.T @ jacobian + TUNING.damping * softness * np.eye(jacobian.shape[1])
    step = np.linalg.solve(normal, (typical * (1 - softness) - holes.radii) @ jacobian)
    limit = TUNING.longest_move * typical
    return np.clip(step, -limit, limit).reshape(n, -1)


def _evened(problem: Problem, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each point moved to the centre of its cell, a few times (Lloyd, 1982)."""
    cloud = part_of_cloud(problem, TUNING.places_per_point * problem.total, rng)
    for _ in range(TUNING.lloyd_steps):
        everything = np.vstack([points, problem.fixed])
        owners = ((everything**2).sum(axis=1) - 2 * cloud @ everything.T).argmin(axis=1)
        sums = [np.bincount(owners, row, problem.total)[: problem.n] for row in cloud.T]
        counts = np.bincount(owners, minlength=problem.total)[: problem.n, None]
        points = np.where(counts > 0, np.column_stack(sums) / np.maximum(counts, 1), points)
    return points

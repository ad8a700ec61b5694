"""Choosing runs for the best design, by their expected improvement and their chance to work.

They take turns (Diouane and others, 2023). One is sought in the whole domain. The next is sought in
a trust region, by models of the runs there alone, which poles and cliffs elsewhere cannot spoil.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from maximin_jax.analysis.evolution import climb
from maximin_jax.analysis.probit import Probit, fit_probit
from maximin_jax.campaign.learner.emulators import MOST_RUNS, emulators_near, telling_rows
from maximin_jax.campaign.learner.feasibility import distances_to
from maximin_jax.campaign.learner.improvement import CAUTION, Improvement
from maximin_jax.campaign.learner.rounding import Rounding
from maximin_jax.campaign.learner.trust_regions import TrustRegion, trust_region
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.campaign.ranking import Ranking
from maximin_jax.geometry.sampling import Listed
from maximin_jax.surrogate.emulator import Emulator

# Climbers start from the best of so many points near the leading runs, and so many from all over.
_NEARBY, _SCATTERED = 256, 768
# A start rules out the nearest share of those points, so that the climbers differ.
_CLIMBERS, _CROWDING = 4, 0.15
_GENERATIONS = 24  # And one more for each dimension.
# None is the whole domain. A number is a trust region, which leaves a basin once its best runs are
# that near to each other, as a share of the objective's spread. So one polishes, and one moves on.
_TURNS = (None, 1e-6, None, 1e-3)
# A trust region that promises less than this gives its turn to the whole domain.
_LOG_NEGLIGIBLE = np.log(1e-10)
# A batch's runs are believed to work, so each goes nearer to the edge than the last. If the first
# failed, so would all. So the first is up to this many times as cautious as the last.
_MOST_RUNGS = 8
# Nearer than this to a run, a point is that run again.
_SAME = 1e-8

Score = Callable[[np.ndarray], np.ndarray]


class Scope(NamedTuple):
    """The whole domain or a trust region, with its models."""

    region: TrustRegion | None
    rows: np.ndarray  # Of the runs that the models have seen.
    emulators: Mapping[int, Emulator]
    probit: Probit | None


class Optimiser:
    """For one batch. `emulators` are those of the whole domain, by their quantity's column."""

    def __init__(
        self,
        ledger: Ledger,
        ranking: Ranking,
        emulators: Mapping[int, Emulator],
        rounding: Rounding | None,
        rng: np.random.Generator,
    ) -> None:
        self._ledger, self._ranking, self._rounding, self._rng = ledger, ranking, rounding, rng
        self._emulators, self._space = emulators, ledger.domain.space
        self._scopes: dict[int | None, Scope] = {}  # By the row at the center.

    def choose(self, earlier: np.ndarray, count: int) -> np.ndarray:
        """`count` points beside the `earlier` ones of the batch, or as many as there are."""
        chosen = earlier
        for left in range(count, 0, -1):
            caution = CAUTION * min(left, _MOST_RUNGS)
            settled = _TURNS[(len(self._ledger) + len(chosen)) % len(_TURNS)]
            point = self._propose(self._scope(settled), chosen, caution)
            if settled and not len(point):
                point = self._propose(self._scope(None), chosen, caution)
            if not len(point):
                break
            chosen = np.vstack([chosen, point])
        return chosen[len(earlier) :]

    def _scope(self, settled: float | None) -> Scope:
        ledger, region = self._ledger, None
        if settled:
            objective = self._emulators.get(ledger.formulas.objectives[0])
            region = trust_region(ledger, self._ranking, objective, settled, self._rng)
        if (row := region and region.row) not in self._scopes:
            rows = region.rows[:MOST_RUNS] if region else telling_rows(ledger)
            emulators = emulators_near(ledger, rows) if region else self._emulators
            worked, features = ledger.has("ok")[rows], self._features(ledger.points[rows])
            probit = None if worked.all() else fit_probit(features, worked)
            self._scopes[row] = Scope(region, rows, emulators, probit)
        return self._scopes[row]

    def _propose(self, scope: Scope, earlier: np.ndarray, caution: int) -> np.ndarray:
        """One point, or none if the scope has no new one, or is a region with nothing to gain."""
        score, pool = self._score(scope, earlier, caution), self._pool(scope)
        scores, starts = score(pool), []
        if not np.isfinite(scores).any():
            return earlier[:0]
        for _ in range(_CLIMBERS):
            starts.append(pool[np.argmax(scores)])
            gaps = np.linalg.norm(pool - starts[-1], axis=1)
            scores = np.where(gaps <= np.quantile(gaps, _CROWDING), -np.inf, scores)
        lengths = distances_to(self._space.chart.encode(self._ledger.points), np.array(starts)) / 2
        generations = _GENERATIONS + self._space.dimension
        tops, heights = climb(self._space, score, np.array(starts), lengths, generations, self._rng)
        if scope.region and heights.max() < _LOG_NEGLIGIBLE:
            return earlier[:0]
        return self._as_made(tops[[np.argmax(heights)]])

    def _score(self, scope: Scope, earlier: np.ndarray, caution: int) -> Score:
        """The acquisition, of points of the search space. It is −∞ where no run may go.

        The chance to work counts to the power `caution`.
        """
        ledger = self._ledger
        pending = np.vstack([ledger.pending, earlier])[-MOST_RUNS:]
        if scope.region:
            pending = pending[scope.region.holds(self._features(pending))]
        improvement = self._improvement(scope, pending)
        taken = self._features(np.vstack([ledger.taken, earlier]))

        def score(points: np.ndarray) -> np.ndarray:
            made = self._as_made(points.reshape(-1, points.shape[-1]))
            features = self._features(made)
            room, merits = distances_to(taken, features), improvement.log_value(made)
            if scope.probit:
                merits += caution * scope.probit.log_chances(features)
            if improvement.is_flat:
                merits += np.log(room + 1e-300)
            is_allowed = (room > _SAME) | ledger.has_differing_repeats
            if scope.region:
                is_allowed &= scope.region.holds(features)
            if self._rounding:
                is_allowed &= ledger.domain.contains(made)
            merits = np.where(is_allowed, np.fmax(merits, -1e300), -np.inf)
            return merits.reshape(points.shape[:-1])

        return score

    def _improvement(self, scope: Scope, pending: np.ndarray) -> Improvement:
        """Pending runs are believed to give the predictions (Ginsbourger and others, 2010)."""
        ledger, ranking, region = self._ledger, self._ranking, scope.region
        table = ranking.judged.copy()
        believed = np.tile(table[ranking.order[0]], (len(pending), 1))
        believed[:, : pending.shape[1]] = pending
        for column, emulator in scope.emulators.items():
            believed[:, column] = emulator.predict(pending)
            if column in ledger.formulas.objectives:  # Or a nugget would put the best out of reach.
                table[scope.rows, column] = emulator.predict(ledger.points[scope.rows])
        counts = ranking.shortfalls == 0
        if region and ranking.costs.shape[1] == 1:  # In a lesser basin, only its own runs count.
            counts &= ranking.costs[:, 0] >= ranking.costs[region.row, 0]
        emulators = {column: each.believing(pending) for column, each in scope.emulators.items()}
        formulas, known = ledger.formulas, table[np.isfinite(ranking.shortfalls)]
        reached = np.vstack([table[counts], believed[formulas.meets(believed)]])
        return Improvement(formulas, emulators, formulas.costs(reached), formulas.costs(known))

    def _pool(self, scope: Scope) -> np.ndarray:
        """Points from which to climb."""
        space, rng, ranking = self._space, self._rng, self._ranking
        leaders = [scope.region.row] if scope.region else ranking.order[: len(ranking.best) or 1]
        rows = rng.choice(leaders, _NEARBY), *rng.choice(scope.rows, (2, _NEARBY))
        start, one, other = (space.chart.encode(self._ledger.points[each]) for each in rows)
        nearby = start + np.exp(rng.uniform(np.log(1e-3), 0, (_NEARBY, 1))) * (one - other)
        if isinstance(space.sampler, Listed):  # Enough that a point which is left will be there.
            scattered = space.distinct_sample(len(self._ledger) + _SCATTERED, 1, rng)
        else:
            scattered = rng.permutation(space.pool)[:_SCATTERED]
        if scope.region:
            shares = min(scope.region.radius, 1) * rng.random((len(scattered), 1))
            scattered = start[0] + shares * (scattered - start[0])
        pool = space.snap(np.vstack([nearby, scattered]))
        return pool[space.contains(pool)]

    def _as_made(self, points: np.ndarray) -> np.ndarray:
        points = self._space.to_user(points)
        return self._rounding(points) if self._rounding else points

    def _features(self, points: np.ndarray) -> np.ndarray:
        return self._space.chart.features(points)

"""The quick models of a goal's quantities: over the whole domain, and near some runs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from maximin_jax.analysis.goals import Probability
from maximin_jax.analysis.inputs import Inputs
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.domains import expressions
from maximin_jax.domains.distributions import NORMALS
from maximin_jax.surrogate.box import Box, enclose
from maximin_jax.surrogate.emulator import Emulator, fit_emulator
from maximin_jax.surrogate.workers import working

# No model sees more runs than these, so a choice never takes much longer.
MOST_RUNS = 256
# The kind of model is chosen anew each time that the runs have grown by a tenth.
_CHOICES = np.unique(np.round(1.1 ** np.arange(70)).astype(int))
# The share of its bounds that the middle two thirds of an uncertain input should span.
_LEAST_BULK = 0.02

Emulators = dict[int, Emulator]


@dataclass(frozen=True, kw_only=True)
class _TamedBox(Box):
    """Some of the uncertain inputs are seen as their normal scores.

    Those are the ones whose usual values would be a speck in the box, for their heavy tails or
    their wide bounds.
    """

    inputs: Inputs
    is_tamed: np.ndarray

    @classmethod
    def of(cls, box: Box, inputs: Inputs, runs: np.ndarray) -> Box:
        bulk = np.ptp(box.unit(inputs.quantiles([-1, 1])), axis=0)[inputs.uncertain]
        holds_runs = (np.abs(inputs.standardised(runs)) < NORMALS[-1]).all(axis=0)
        is_tamed = (bulk > 0) & (bulk < _LEAST_BULK) & holds_runs
        return cls(**vars(box), inputs=inputs, is_tamed=is_tamed) if is_tamed.any() else box

    def unit(self, points: Any, xp: Any = np) -> Any:
        unit, scores = super().unit(points), self.inputs.standardised(points)[:, self.is_tamed]
        unit[:, np.array(self.inputs.uncertain)[self.is_tamed]] = (1 + scores / NORMALS[-1]) / 2
        return unit


def telling_rows(ledger: Ledger) -> np.ndarray:
    """The finished runs. Of too many, half are the best, or the nearest to the event's limit."""
    rows = np.flatnonzero(ledger.has("ok", "failed"))
    if len(rows) <= MOST_RUNS:
        return rows
    formulas, table = ledger.formulas, ledger.table[rows]
    if formulas.objectives:
        shortfalls, costs = formulas.shortfalls(table, table), formulas.costs(table)
        ranks = np.min([np.lexsort((each, shortfalls)).argsort() for each in costs.T], axis=0)
    else:
        with np.errstate(all="ignore"):
            ranks = np.abs(expressions.margin(formulas.limits[0].node, table, np))
    best, others = np.split(np.argsort(ranks, kind="stable"), [MOST_RUNS // 2])
    picked = np.sort(others)[np.linspace(0, len(others) - 1, MOST_RUNS // 2).astype(int)]
    return rows[np.sort(np.append(best, picked))]


def choosing_rows(rows: np.ndarray) -> np.ndarray:
    """The first of these runs, on which the kind of each model is chosen."""
    return rows[: _CHOICES[len(rows) >= _CHOICES].max()] if len(rows) < MOST_RUNS else rows


def emulators_of(ledger: Ledger, rows: np.ndarray, like: Emulators | None = None) -> Emulators:
    """By column, for each quantity that varies among these runs."""
    box = _whole_box(ledger, rows)
    if isinstance(ledger.goal, Probability):
        box = _TamedBox.of(box, ledger.uncertain_inputs, ledger.points[rows])
    return _fit(ledger, rows, box, like or {})


def emulators_near(ledger: Ledger, rows: np.ndarray) -> Emulators:
    """The same on the box of these runs, so that the priors suit their scale."""
    box, points = _whole_box(ledger, rows), ledger.points[rows]
    shrinks = box.kinds.is_plain[: points.shape[1]] & (np.ptp(box.unit(points), axis=0) > 1e-12)
    low, high = np.where(shrinks, [points.min(axis=0), points.max(axis=0)], [box.low, box.high])
    return _fit(ledger, rows, replace(box, low=low, high=high), {})


def _whole_box(ledger: Ledger, rows: np.ndarray) -> Box:
    domain, names = ledger.domain, list(ledger.domain.names)
    return enclose(ledger.points[rows], names, list(map(names.index, domain.categories)), domain)


def _fit(ledger: Ledger, rows: np.ndarray, box: Box, like: Emulators) -> Emulators:
    emulators, interpolates = {}, isinstance(ledger.goal, Probability)
    with working(1, len(rows), progress=False) as workers:
        for column in ledger.formulas.quantities.values():
            seen = rows[~np.isnan(ledger.table[rows, column])]
            points, values = ledger.points[seen], ledger.table[seen, column]
            if emulator := fit_emulator(
                box, points, values, workers, like.get(column), interpolates
            ):
                emulators[column] = emulator
    return emulators

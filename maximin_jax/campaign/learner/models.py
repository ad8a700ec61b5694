"""The models of a campaign's runs, each fitted only when it is needed and its runs have changed."""

import copy
import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from maximin_jax.campaign.learner.feasibility import QUICK, THOROUGH, Boundary, FeasibilityModel
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.domains import networks
from maximin_jax.domains.domain import Domain
from maximin_jax.runtime.checkpoints import digest
from maximin_jax.surrogate.likelihood import padded_size
from maximin_jax.surrogate.model import Surrogate, describe_surrogate, restored_surrogate
from maximin_jax.surrogate.process import forget_sizes

Model = TypeVar("Model")
Described = tuple[dict[str, Any], dict[str, np.ndarray]]


@dataclass(frozen=True)
class Tuning:
    # Fewer values than these and half the variables teach a model nothing about where to go.
    fewest_values: int = 6
    # The guide searches for its structure on the first so many runs, and only adds the later ones.
    # That keeps a choice quick, and the number of compiled sizes small.
    searched: tuple[int, ...] = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 640, 1280, 2560)
    # Past this many runs, code for the sizes that a campaign has outgrown would fill the memory.
    most_kept_size: int = 384


TUNING = Tuning()
# Raise this when fits get better, so that campaigns drop the models that they have cached.
_RECIPE = 1


class Guide(NamedTuple):
    """What chooses runs. There is no feasibility model before a run has finished."""

    feasibility: FeasibilityModel | None
    surrogate: Surrogate | None

    def predict(self, points: np.ndarray) -> list[dict[str, float]]:
        if self.surrogate is None or not len(points):
            return [{}] * len(points)
        with warnings.catch_warnings(action="ignore"):
            rows = self.surrogate.predict(points).reshape(len(points), -1).tolist()
        return [dict(zip(self.surrogate.output_names_, row, strict=True)) for row in rows]


class Cache(Protocol):
    """Where models outlast their process. A `stamp` stands for all that one depends on."""

    def get(self, name: str, stamp: str) -> Described | None: ...

    def put(
        self, name: str, stamp: str, header: dict[str, Any], arrays: dict[str, Any]
    ) -> None: ...


class Models:
    """Each depends on the runs, the domain and the key alone, whatever was asked for before."""

    def __init__(self, key: int, cache: Cache) -> None:
        self.key, self._cache, self._size = key, cache, 0
        self._kept: dict[str, tuple[Any, Any]] = {}

    def guide(self, ledger: Ledger) -> Guide:
        feasibility = self._feasibility(ledger, QUICK) if ledger.has("ok", "failed").any() else None
        points, values = ledger.results(TUNING.fewest_values + len(ledger.domain.names) // 2)
        if not len(points):
            return Guide(feasibility, None)
        count = max((size for size in TUNING.searched if size <= len(points)), default=len(points))
        for _, column in values[:count].items():
            if len(np.unique(points[:count][column.notna()], axis=0)) < TUNING.fewest_values:
                count = len(points)

        def search() -> Surrogate:
            model = Surrogate(ledger.domain, key=self.key, progress=False)
            return model.fit(points[:count], values[:count])

        def extend() -> Surrogate:
            self._outgrow(len(points))
            model = self._keep("search", _stamp(ledger, points[:count], values[:count]), search)
            more = points[count:], values[count:]
            return copy.copy(model).update(*more) if count < len(points) else model

        with warnings.catch_warnings(action="ignore"):
            return Guide(feasibility, self._keep("guide", _stamp(ledger, points, values), extend))

    def surrogate(self, ledger: Ledger) -> Surrogate:
        points, values = ledger.results()
        if not len(points):
            raise ValueError(_too_few(ledger, "A surrogate"))

        can_learn = ledger.has("ok").sum() >= 2 and ledger.has("failed").any()
        domain = self.working_domain(ledger) if can_learn else ledger.domain

        def fit() -> Surrogate:
            return Surrogate(domain, key=self.key).fit(points, values.squeeze(axis="columns"))

        stamp = _stamp(ledger, points, values, *_labels(ledger))
        restore = partial(restored_surrogate, domain=domain)
        cached = partial(self._cached, "surrogate", stamp, fit, describe_surrogate, restore)
        return self._keep("surrogate", stamp, cached)

    def working_domain(self, ledger: Ledger) -> Domain:
        if ledger.has("ok").sum() < 2:
            raise ValueError(_too_few(ledger, "A working domain"))
        points, worked = _labels(ledger)
        stamp = _stamp(ledger, points, worked)

        def train() -> Boundary:
            return self._feasibility(ledger, THOROUGH).boundary()

        def learn() -> Domain:
            boundary = self._cached("boundary", stamp, train, Boundary.described, Boundary.restored)
            lesson = boundary.lesson(ledger.domain.space.chart)
            with warnings.catch_warnings(action="ignore"):  # Its bounds may well be too wide.
                return ledger.domain._where_working(lesson, points, worked)

        return self._keep("working domain", stamp, learn)

    def _outgrow(self, count: int) -> None:
        size = padded_size(count)
        if size > max(self._size, TUNING.most_kept_size) and self._size:
            forget_sizes()
        self._size = size

    def _feasibility(self, ledger: Ledger, effort: networks.Effort) -> FeasibilityModel:
        points, worked = _labels(ledger)
        features, seed = ledger.domain.space.chart.features(points), self.key % 2**31
        stamp = _stamp(ledger, points, worked), effort
        return self._keep(
            "feasibility", stamp, lambda: FeasibilityModel(features, worked, seed, effort)
        )

    def _keep(self, name: str, stamp: Any, make: Callable[[], Model]) -> Model:
        if name not in self._kept or self._kept[name][0] != stamp:
            self._kept.pop(name, None)  # The old one may be large.
            self._kept[name] = stamp, make()
        return self._kept[name][1]

    def _cached(
        self,
        name: str,
        stamp: str,
        make: Callable[[], Model],
        describe: Callable[[Model], Described],
        restore: Callable[..., Model],
    ) -> Model:
        if described := self._cache.get(name, stamp):
            with suppress(LookupError, TypeError, ValueError):
                return restore(*described)
        self._cache.put(name, stamp, *describe(model := make()))
        return model


def _labels(ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    is_finished = ledger.has("ok", "failed")
    return ledger.points[is_finished], ledger.has("ok")[is_finished]


def _stamp(ledger: Ledger, *tables: Any) -> str:
    """What a model of these tables depends on. A campaign's key never changes."""
    parts = [(digest(table), list(getattr(table, "columns", ()))) for table in tables]
    return json.dumps([_RECIPE, list(ledger.changes), ledger.domain.has_own_test, parts])


def _too_few(ledger: Ledger, model: str) -> str:
    return (
        f"{model} needs runs that worked at two points or more, and the campaign has "
        f"{ledger.has('ok').sum()} of {len(ledger)}; make more runs, or tell their results."
    )

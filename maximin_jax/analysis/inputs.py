"""Uncertain inputs as a function of independent standard normals, in which all sampling is done."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from maximin_jax.domains.distributions import NORMALS, Distribution
from maximin_jax.domains.domain import Domain
from maximin_jax.domains.naming import label
from maximin_jax.domains.variables import Continuous, Periodic
from maximin_jax.io.names import Named


class Inputs:
    """The columns `names` of a model, of which some are `categories` or belong to a `domain`.

    Each uncertain input has an axis of its own, but the columns of a table share one, which picks
    the row. Rare rows lie at that axis's end, where importance sampling can find them.
    """

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        names: Sequence[str],
        categories: Named,
        domain: Domain | None,
    ) -> None:
        _check_names(distributions, names)
        self.names, self._own = list(names), [distributions[name] for name in names]
        self._values = [_values(name, distributions[name], categories.get(name)) for name in names]
        variables = dict(zip(domain.names, domain.variables, strict=True)) if domain else {}
        self._periods = {names.index(n): v for n, v in variables.items() if isinstance(v, Periodic)}
        for name, variable in variables.items():
            if distributions[name].kind == "continuous" and not isinstance(variable, Continuous):
                raise ValueError(
                    f"The variable {name!r} takes only some values, and {distributions[name]} is "
                    "continuous; give each value its chance, as in {1: 0.3, 2: 0.7}."
                )
        self.uncertain = [j for j, values in enumerate(self._values) if np.ptp(values)]
        self.sampled = [j for j in self.uncertain if self._own[j].kind == "sampled"]
        # For each axis, the columns that it decides.
        self._axes = [[j] for j in self.uncertain if j not in self.sampled]
        self._axes += [self.sampled] if self.sampled else []
        self._rows = np.arange(len(self._values[self.sampled[0]]) if self.sampled else 0)

    @property
    def dimension(self) -> int:
        return len(self._axes)

    @property
    def row_count(self) -> int:
        """Of the table of samples, or 0."""
        return len(self._rows)

    def at(self, normals: np.ndarray) -> np.ndarray:
        """The points (..., inputs) that standard normals (..., `dimension`) stand for."""
        points = np.tile([values[0] for values in self._values], (*normals.shape[:-1], 1))
        for axis, (columns, draw) in enumerate(zip(self._axes, self._draws, strict=True)):
            points[..., columns] = draw(normals[..., axis])
        for column, period in self._periods.items():
            turns = np.floor((points[..., column] - period.low) / (period.high - period.low))
            points[..., column] -= turns * (period.high - period.low)
        return points

    def places(self, normals: np.ndarray) -> np.ndarray:
        """Where in the table one axis's normals lie, from its most usual row to its rarest."""
        return np.minimum(ndtr(normals) * self.row_count, self.row_count - 1).astype(int)

    def quantiles(self, normals: Any) -> np.ndarray:
        """For each of these rising values, each input's value that has the same share below."""
        each = np.repeat(np.reshape(normals, (-1, 1)), len(self.uncertain), axis=1)
        return np.sort(self.independent().at(each), axis=0)

    def standardised(self, points: np.ndarray) -> np.ndarray:
        """Each uncertain input as the normal value that has the same share below it."""
        pairs = zip(points.T[self.uncertain], self._quantiles.T[self.uncertain], strict=True)
        return np.column_stack([np.interp(x, quantiles, NORMALS) for x, quantiles in pairs])

    def independent(self) -> Self:
        """The same, with an axis for each of the table's columns."""
        return self._with([[column] for column in self.uncertain], self._rows)

    def resampled(self, rng: np.random.Generator) -> Self:
        """With a bootstrap sample of the table."""
        return self._with(self._axes, rng.choice(self._rows, self.row_count))

    def correlation(self) -> float:
        """The strongest among the table's columns."""
        table = np.array([self._values[column] for column in self.sampled])
        return float(np.abs(np.triu(np.corrcoef(table), 1)).max()) if len(table) > 1 else 0.0

    @cached_property
    def _draws(self) -> list[Callable[[np.ndarray], np.ndarray]]:
        return [self._draw(columns) for columns in self._axes]

    @cached_property
    def _quantiles(self) -> np.ndarray:
        return self.quantiles(NORMALS)

    def _draw(self, columns: list[int]) -> Callable[[np.ndarray], np.ndarray]:
        own, values = self._own[columns[0]], np.column_stack([self._values[j] for j in columns])
        if own.kind == "continuous":
            smooth = PchipInterpolator(NORMALS, values)
            return lambda normals: smooth(np.clip(normals, NORMALS[0], NORMALS[-1]))
        if own.kind == "listed":
            order = np.argsort(values[:, 0])
            edges = ndtri(np.minimum(np.cumsum(np.array(own.chances)[order])[:-1], 1))
            return lambda normals: values[order[np.searchsorted(edges, normals)]]
        rows, rarity = values[self._rows], values[self._rows, 0]
        if len(columns) > 1:  # Mahalanobis's distance.
            whitened = np.linalg.svd((rows - rows.mean(0)) / values.std(0), full_matrices=False)[0]
            rarity = np.sum(whitened**2, axis=1)
        rows = rows[np.argsort(rarity, kind="stable")]
        return lambda normals: rows[self.places(normals)]

    def _with(self, axes: list[list[int]], rows: np.ndarray) -> Self:
        other = copy.copy(self)
        other._axes, other._rows = axes, rows
        vars(other).pop("_draws", None)
        return other


def spread_normals(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normals from a scrambled Sobol' sequence. `count` is a power of 2."""
    return ndtri(np.clip(qmc.Sobol(dimension, rng=rng).random(count), 1e-10, 1 - 1e-10))


def _check_names(distributions: Mapping[str, Distribution], names: Sequence[str]) -> None:
    if unknown := [name for name in distributions if name not in names]:
        raise ValueError(
            f"{unknown[0]!r:.60} has a distribution, but the variables are {', '.join(names)}; "
            "correct its name, or leave it out."
        )
    if missing := [name for name in names if name not in distributions]:
        raise ValueError(
            f"Nothing is said of {', '.join(missing)}; give each input a distribution, or a "
            "number to hold it fixed."
        )


def _values(name: str, distribution: Distribution, known: Sequence[str] | None) -> np.ndarray:
    """With each category as its position among the `known`."""
    if known is None:
        if distribution.names:
            raise ValueError(
                f"The input {name!r} is a number, but is given as {distribution.names[0]!r:.40}; "
                "correct that."
            )
        return distribution.values
    distinct, where = np.unique(distribution.values, return_inverse=True)
    given = [distribution.names[int(v)] if distribution.names else label(v) for v in distinct]
    if not set(given) <= set(known):
        shown = distribution if distribution.kind == "continuous" else min(set(given) - set(known))
        raise ValueError(
            f"The input {name!r} has the categories {list(known[:20])}, not {shown!r:.40}; give "
            f"those their chances, as in {{{known[0]!r}: 0.3, {known[1]!r}: 0.7}}."
        )
    return np.array(list(map(list(known).index, given)), float)[where]

"""How much each output varies with uncertain inputs, and which input that is due to.

A statistic is worked out from the predictions, on several scrambled Sobol' samples. Its interval
adds three errors in squares: the scatter among those, the change when joint draws of the model
replace its predictions, and that when a table of samples is drawn anew.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from maximin_jax.analysis.inputs import Inputs, spread_normals
from maximin_jax.kriging.report import HALF_WIDTH_95

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
STATISTICS, INDICES = ("mean", "std", *QUANTILES), ("first_order", "total")

_REPLICATES, _BOOTSTRAPS, _DRAWS = 12, 24, 200
# Replicates are skewed, and at 0.975 they held the truth only 92% of the time.
_SAMPLING_LEVEL = 0.9975
# Draws are calibrated point by point, but real errors cancel less in an average. Without this
# factor, the statistics of eight test functions were covered only 88% of the time.
_WIDENING = 2
# The points of one replicate: for the statistics, and for each input's indices.
_POINTS, _POINTS_AN_INPUT = 8192, 2048
# The same for the draws, whose cost grows with the cube of their points.
_DRAWN, _DRAWN_AN_INPUT = 1024, 128
# Enough to find the inputs that are known, where those are few.
_MANY_POINTS = 32_768
# With very many outputs or inputs there are fewer points, to keep within so many values at once.
_MOST_VALUES, _FEWEST_POINTS = 2**24, 32

# From points (m, inputs) to values (..., m, outputs).
Evaluate = Callable[[np.ndarray], np.ndarray]
Statistic = Callable[[Inputs, Evaluate, int, np.random.Generator], np.ndarray]


class Model(NamedTuple):
    outputs: int
    predict: Evaluate
    draw: Callable[[np.ndarray, int], np.ndarray]  # So many joint draws.
    is_known: Callable[[np.ndarray], np.ndarray]  # Whether runs may be made there, and work.


def unknown_share(inputs: Inputs, model: Model, rng: np.random.Generator) -> float:
    return 1 - model.is_known(inputs.at(spread_normals(_MANY_POINTS, inputs.dimension, rng))).mean()


def statistics(inputs: Inputs, model: Model, rng: np.random.Generator) -> np.ndarray:
    """The estimates, lows and highs (3, `STATISTICS`, outputs), over the inputs that are known."""

    def measure(
        inputs: Inputs, evaluate: Evaluate, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        for drawn in (count, _MANY_POINTS):
            points = inputs.at(spread_normals(drawn, inputs.dimension, rng))
            if len(known := points[model.is_known(points)][:count]) > 1:
                break
        else:  # A table that was drawn anew may have lost its few rows that are known.
            return np.full((len(STATISTICS), model.outputs), np.nan)
        values = evaluate(known)
        quantiles = np.quantile(values, list(QUANTILES.values()), axis=-2, method="hazen")
        return np.stack([values.mean(axis=-2), values.std(axis=-2), *quantiles], axis=-2)

    found = _with_intervals(measure, inputs, model, (_POINTS, _DRAWN), rng)
    found[:, STATISTICS.index("std")] = np.maximum(found[:, STATISTICS.index("std")], 0)
    return found


def sobol_indices(
    inputs: Inputs, model: Model, are_pooled: bool, rng: np.random.Generator
) -> np.ndarray:
    """The same (3, inputs, `INDICES`, outputs), by the estimators of Saltelli and others (2010).

    The inputs are taken as independent. Outputs that `are_pooled` share one set of indices.
    """
    measure = partial(_indices, are_pooled)
    counts = _within(_POINTS_AN_INPUT, 2**15 // len(inputs.uncertain)), _DRAWN_AN_INPUT
    return np.clip(_with_intervals(measure, inputs.independent(), model, counts, rng), 0, 1)


def _indices(
    are_pooled: bool, inputs: Inputs, evaluate: Evaluate, count: int, rng: np.random.Generator
) -> np.ndarray:
    one, other = map(inputs.at, np.hsplit(spread_normals(count, 2 * inputs.dimension, rng), 2))
    found = {}
    for column in inputs.uncertain:
        mixed = np.where(np.arange(one.shape[1]) == column, other, one)
        values = evaluate(np.vstack([one, other, mixed]))
        values = values - values.mean(axis=-2, keepdims=True)
        a, b, ab = np.split(values, 3, axis=-2)
        parts = np.stack([b * (ab - a), (a - ab) ** 2 / 2, (a**2 + b**2) / 2], axis=-3).mean(
            axis=-2
        )
        parts = parts.sum(axis=-1, keepdims=True) if are_pooled else parts
        found[column] = parts[..., :2, :] / (parts[..., 2:, :] + 1e-300)
    nothing = np.zeros_like(found[inputs.uncertain[0]])
    return np.stack([found.get(column, nothing) for column in range(one.shape[1])], axis=-3)


def _with_intervals(
    measure: Statistic,
    inputs: Inputs,
    model: Model,
    counts: tuple[int, int],
    rng: np.random.Generator,
) -> np.ndarray:
    count = _within(counts[0], _MOST_VALUES // (4 * model.outputs))
    replicates = np.array([measure(inputs, model.predict, count, rng) for _ in range(_REPLICATES)])
    error = (
        stdtrit(_REPLICATES - 1, _SAMPLING_LEVEL)
        * replicates.std(axis=0, ddof=1)
        / np.sqrt(_REPLICATES)
    )
    if inputs.row_count:
        anew = [
            measure(inputs.resampled(rng), model.predict, count, rng) for _ in range(_BOOTSTRAPS)
        ]
        error = np.hypot(error, HALF_WIDTH_95 * np.nanstd(anew, axis=0, ddof=1))

    def predict_and_draw(points: np.ndarray) -> np.ndarray:
        return np.concatenate([model.predict(points)[None], model.draw(points, _DRAWS)])

    count = _within(counts[1], _MOST_VALUES // (_DRAWS * model.outputs))
    drawn = measure(inputs, predict_and_draw, count, rng)
    below, above = _WIDENING * np.quantile(drawn[1:] - drawn[0], [0.025, 0.975], axis=0)
    center = replicates.mean(axis=0)
    low, high = (
        center - np.hypot(error, np.minimum(below, 0)),
        center + np.hypot(error, np.maximum(above, 0)),
    )
    return np.stack([center, low, high])


def _within(count: int, most: int) -> int:
    """A power of 2, as Sobol' points need."""
    return min(count, 2 ** int(np.log2(max(most, _FEWEST_POINTS))))

"""The acquisition for the best design: the logarithm of the expected improvement.

Improvement is in hypervolume (Emmerich, 2005), which for one objective is the plain kind. With
independent beliefs, a box (l, u) that no run has beaten adds Π_j [EI_j(u_j) − EI_j(l_j)], where
EI_j(t) = E max(t − y_j, 0). The sum is weighed by the chance to meet the limits. Logarithms keep
a slope where all this is tiny (Ament and others, 2023).
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from maximin_jax.analysis import pareto
from maximin_jax.analysis.formulas import Formulas
from maximin_jax.domains import expressions
from maximin_jax.domains.expressions import Node
from maximin_jax.surrogate.emulator import Emulator
from maximin_jax.surrogate.process import Latent

# Each chance counts to this power. A run that fails or misses a limit gains nothing, and at 1 most
# runs near an edge would be such long shots.
CAUTION = 3
# The hypervolume reaches this share of their range past the front, or past most runs.
_BEYOND, _MOST_RUNS = 0.1, 0.75
# A gain below this share of an objective's standard deviation is none, so a search moves on.
_LEAST_GAIN = 1e-7
# The log chance where a limit on the inputs fails. It is finite, to keep a slope towards the limit.
_RULED_OUT = -1e15


class Improvement:
    """Over the costs that have been `reached` within the limits. `known` has those of all runs.

    `emulators` are by column, for the quantities that have one. While nothing has been reached,
    only the chance to meet the limits counts.
    """

    def __init__(
        self,
        formulas: Formulas,
        emulators: Mapping[int, Emulator],
        reached: np.ndarray,
        known: np.ndarray,
    ) -> None:
        self._formulas, self._emulators = formulas, emulators
        modelled = [at for at, column in enumerate(formulas.objectives) if column in emulators]
        self._axes = modelled if len(reached) else []
        if self._axes:
            front, known = reached[:, self._axes], np.vstack([reached, known])[:, self._axes]
            front = front[pareto.undominated(front)] - _LEAST_GAIN * known.std(axis=0)
            worst = np.maximum(front.max(axis=0), np.quantile(known, _MOST_RUNS, axis=0))
            reference = worst + _BEYOND * (worst - known.min(axis=0))
            boxes = np.array(pareto.open_boxes(front, reference))
            self._log_unit = np.log(known.std(axis=0) + 1e-300).sum()
            self._sides = [self._side(at, boxes[..., k]) for k, at in enumerate(self._axes)]

    @property
    def is_flat(self) -> bool:
        """Whether no objective tells one point from another."""
        return not self._axes

    def log_value(self, points: np.ndarray) -> np.ndarray:
        """With each objective in units of its standard deviation among the runs."""
        beliefs = {column: each.at(points) for column, each in self._emulators.items()}
        total = np.zeros(len(points))
        for limit in self._formulas.limits:
            total += CAUTION * self._log_chance(limit.node, points, beliefs)
        if not self._axes:
            return total
        by_box = np.zeros((len(points), 1))
        for at, (levels, (lower, upper), log_slopes) in zip(self._axes, self._sides, strict=True):
            column = self._formulas.objectives[at]
            mean, std = beliefs[column]
            gaps = levels - self._formulas.signs[at] * mean[:, None]
            gains = _log_gain(gaps / std[:, None]) + np.log(std[:, None])
            beyond = np.minimum(gains[:, lower] - gains[:, upper], -1e-300)
            by_box = by_box + gains[:, upper] + np.log(-np.expm1(beyond)) + log_slopes
            # A run teaches little where the function is known better than the noise (Huang, 2006).
            share = std**2 / (whole := np.hypot(std, noise := self._emulators[column].noise))
            total += np.log(share / (whole + noise)) / len(self._axes)
        return total + np.logaddexp.reduce(by_box, axis=1) - self._log_unit

    def _side(self, at: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of one objective: its latent levels, the two of each box, and the log slope between."""
        sign, emulator = self._formulas.signs[at], self._emulators[self._formulas.objectives[at]]
        costs, where = np.unique(ends, return_inverse=True)
        levels, where = sign * emulator.latent(sign * costs), where.reshape(ends.shape)
        high = levels[where[1]]
        low = np.minimum(np.where(where[0] > 0, levels[where[0]], high - 1e-3), high - 1e-6)
        widths = sign * (emulator.values(sign * high) - emulator.values(sign * low))
        return levels, where, np.log(np.maximum(widths / (high - low), 1e-300))

    def _log_chance(
        self, node: Node, points: np.ndarray, beliefs: Mapping[int, Latent]
    ) -> np.ndarray:
        if node.operation in ("and", "or"):
            parts = [self._log_chance(part, points, beliefs) for part in node.operands]
            return np.sum(parts, axis=0) if node.operation == "and" else np.max(parts, axis=0)
        column = max(expressions.columns(node), default=-1)
        with np.errstate(all="ignore"):
            if column < points.shape[1]:
                miss = np.nan_to_num(np.arctan(-expressions.margin(node, points, np)), nan=2)
                return np.where(expressions.holds(node, points, np), 0, _RULED_OUT * (1 + miss))
            if column not in beliefs:  # Its runs are all alike, so they point nowhere.
                return np.zeros(len(points))
            is_capped = column in expressions.columns(node.operands[0])
            bound = expressions.value(node.operands[is_capped], points, np)
            room = self._emulators[column].latent(bound) - beliefs[column].mean
            chance = special.log_ndtr((room if is_capped else -room) / beliefs[column].std)
        return np.fmax(chance, _RULED_OUT)


def _log_gain(z: np.ndarray) -> np.ndarray:
    """log E max(z − Z, 0) for a standard normal Z, which is log[φ(z) + z Φ(z)]."""
    depth = np.clip(np.abs(z), 0, 1e100)
    mills = np.sqrt(np.pi / 2) * special.erfcx(depth / np.sqrt(2))
    # Far out, the difference is lost to rounding, and the first term of its series is exact.
    rest = np.where(depth < 1e4, 1 - depth * mills, 1 / (1 + depth**2))
    tail = np.log(rest) - (depth**2 + np.log(2 * np.pi)) / 2
    return np.where(z > 0, np.log(np.maximum(z, 1e-300) + np.exp(tail)), tail)

"""One prediction and interval from the beliefs of several models, each with its own transform.

The prediction is the weighted mean of their medians. Each side of the interval is the root mean
square of that side in each model and of the models' disagreement. `xp` is NumPy or `jax.numpy`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from maximin_jax.kriging.report import HALF_WIDTH_95
from maximin_jax.surrogate.hyperparameters import output_parts
from maximin_jax.surrogate.process import Latent
from maximin_jax.surrogate.selection import Member
from maximin_jax.surrogate.transforms import backward

# Scores are sought between e^±9, by so many halvings.
_LOG_SCORE_LIMIT, _HALVINGS = 9.0, 20


class Band(NamedTuple):
    """Predictions, and how far their intervals extend below and above them."""

    center: Any
    below: Any
    above: Any

    def std(self, xp: Any) -> Any:
        """That of a normal distribution with as wide a 95% interval."""
        return xp.hypot(self.below, self.above) / (np.sqrt(2) * HALF_WIDTH_95)


@dataclass(frozen=True)
class Pool:
    """Members that speak of the same levels, of which none lies under `floor`."""

    members: Sequence[Member]
    least: float
    floor: float

    def levels(self, member: Member, latent: Any, xp: Any = np) -> Any:
        return xp.maximum(backward(latent, output_parts(member.vector), self.least, xp), self.floor)

    def center(self, latents: Sequence[Latent], xp: Any = np) -> Any:
        return self._average(self._medians(latents, xp), xp)

    def band(self, latents: Sequence[Latent], stds: Any, scatter: Any = 0.0, xp: Any = np) -> Band:
        """The interval that extends `stds` standard deviations in each model and the `scatter`."""
        center = self._average(medians := self._medians(latents, xp), xp)

        def side(sign: int) -> Any:
            total = (stds * scatter) ** 2 + 1e-300  # The root needs a slope at 0.
            for member, (mean, std), median in zip(self.members, latents, medians, strict=True):
                end = self.levels(member, xp.clip(mean, *member.limits) + sign * stds * std, xp)
                total += member.weight * ((end - median) ** 2 + (stds * (median - center)) ** 2)
            return xp.sqrt(total)

        return Band(center, xp.minimum(side(-1), center - self.floor), side(1))

    def scores(self, latents: Sequence[Latent], truth: np.ndarray) -> np.ndarray:
        """The least number of standard deviations at which each interval holds the truth."""
        logs, step = np.zeros(len(truth)), _LOG_SCORE_LIMIT
        for _ in range(_HALVINGS):
            step /= 2
            center, below, above = self.band(latents, np.exp(logs))
            # On the floor itself a side has no more to give, and rounding must not undo that.
            holds = (center - truth <= below * (1 + 1e-12)) & (truth - center <= above)
            logs += np.where(holds, -step, step)
        return np.exp(logs)

    def _medians(self, latents: Sequence[Latent], xp: Any) -> list[Any]:
        pairs = zip(self.members, latents, strict=True)
        return [self.levels(each, xp.clip(latent.mean, *each.limits), xp) for each, latent in pairs]

    def _average(self, medians: list[Any], xp: Any) -> Any:
        pairs = zip(self.members, medians, strict=True)
        return xp.maximum(sum(each.weight * median for each, median in pairs), self.floor)

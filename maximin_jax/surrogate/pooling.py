"""One prediction and interval from the beliefs of several models, each with its own transform.

The prediction is the weighted mean of their medians. Each side of the interval is the root mean
square of that side in each model and of the models' disagreement. `xp` is NumPy or `jax.numpy`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from maximin_jax.surrogate.parameters import unpack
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


@dataclass(frozen=True)
class Pool:
    """Members that speak of the same levels, of which none lies under `floor`."""

    members: Sequence[Member]
    least: float
    floor: float

    def levels(self, member: Member, latent: Any, xp: Any = np) -> Any:
        return xp.maximum(backward(latent, unpack(member.vector), self.least, xp), self.floor)

    def band(self, latents: Sequence[Latent], reach: Any, xp: Any = np) -> Band:
        """The interval that extends `reach` standard deviations in each model."""
        beliefs = [
            (member, Latent(xp.clip(mean, *member.limits), std))
            for member, (mean, std) in zip(self.members, latents, strict=True)
        ]
        medians = [self.levels(member, latent.mean, xp) for member, latent in beliefs]
        center = sum(
            each.weight * median for each, median in zip(self.members, medians, strict=True)
        )
        center = xp.maximum(center, self.floor)

        def side(sign: int) -> Any:
            total = 1e-300  # The root needs a slope at 0.
            for (member, (mean, std)), median in zip(beliefs, medians, strict=True):
                own = self.levels(member, mean + sign * reach * std, xp) - median
                total += member.weight * (own**2 + (reach * (median - center)) ** 2)
            return xp.sqrt(total)

        return Band(center, xp.minimum(side(-1), center - self.floor), side(1))

    def scores(self, latents: Sequence[Latent], truth: np.ndarray) -> np.ndarray:
        """The least reach at which each interval holds the truth."""
        logs, step = np.zeros(len(truth)), _LOG_SCORE_LIMIT
        for _ in range(_HALVINGS):
            step /= 2
            center, below, above = self.band(latents, np.exp(logs))
            # On the floor itself a side has no more to give, and rounding must not undo that.
            holds = (center - truth <= below * (1 + 1e-12)) & (truth - center <= above)
            logs += np.where(holds, -step, step)
        return np.exp(logs)

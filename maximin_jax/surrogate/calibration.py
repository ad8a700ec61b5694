"""How wide an interval must be, judged by the errors on runs that a model never saw.

A score is the multiple of the model's own standard deviation that just reaches the run. The scores
are taken for a scaled Student's t, and its unknown scale and tails are averaged over a grid.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special


@dataclass(frozen=True)
class Tuning:
    # Before any score is seen, a model's own error bars are thought a little too narrow.
    usual_scale: float = 1.2
    scale_doubt: float = 0.4
    log_scales: tuple[float, float, int] = (-4, 5, 241)
    freedoms: tuple[float, ...] = (2, 3, 4, 6, 10, 30, 100)
    # The smaller scores count only as being small, or a plateau would hide the tail.
    censored: float = 0.5


TUNING = Tuning()


class Calibration:
    """`margin` widens the result, for what cross-validation cannot see."""

    def __init__(self, scores: np.ndarray, margin: float) -> None:
        grid = np.meshgrid(np.linspace(*TUNING.log_scales), TUNING.freedoms)
        logs, freedoms = (axis.ravel() for axis in grid)
        density = -(((logs - np.log(TUNING.usual_scale)) / TUNING.scale_doubt) ** 2) / 2
        small = int(TUNING.censored * len(scores))
        large = np.sort(scores)[small:, None] / np.exp(logs)
        if len(large):
            density += small * np.log(2 * special.stdtr(freedoms, large[0]) - 1 + 1e-300)
        density -= (freedoms + 1) / 2 * np.log1p(large**2 / freedoms).sum(axis=0)
        density -= len(large) * (logs + np.log(freedoms) / 2 + special.betaln(0.5, freedoms / 2))
        chances = special.softmax(density)
        kept = chances > 1e-9
        self._chances = chances[kept] / chances[kept].sum()
        self._scales, self._freedoms = margin * np.exp(logs[kept]), freedoms[kept]

    def reach(self, level: float) -> float:
        """The score that a new run exceeds with chance 1 − `level`."""

        def excess(log_reach: float) -> float:
            tails = special.stdtr(self._freedoms, -np.exp(log_reach) / self._scales)
            return 2 * self._chances @ tails - (1 - level)

        return float(np.exp(optimize.bisect(excess, -60, 60, xtol=1e-9))) if excess(-60) > 0 else 0

    def multipliers(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Factors that turn standard normal draws into draws of a signed score."""
        chosen = rng.choice(len(self._chances), count, p=self._chances)
        freedoms = self._freedoms[chosen]
        return self._scales[chosen] * np.sqrt(freedoms / rng.chisquare(freedoms))

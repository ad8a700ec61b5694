"""How wide an interval must be, judged by the errors on runs that a model never saw.

A score is the multiple of the model's own standard deviation that just reaches the run. The scores
are taken for a scaled Student's t, and its unknown scale and tails are averaged over a grid.
"""

import numpy as np
from scipy import optimize, special

# Before any score is seen, a model's own error bars are thought a little too narrow.
_USUAL_SCALE = 1.2
_SCALE_SPREAD = 0.4
_LOG_SCALES = (-4, 5, 241)
_FREEDOMS = (2, 3, 4, 6, 10, 30, 100)
# The smaller scores count only as being small, or a plateau would hide the tail.
_CENSORED = 0.5
# These give the least interval score at which the tuning functions are covered as promised.
_MARGIN, _MARGIN_PER_FREEDOM = 1.05, 0.2
# Of a 95% interval. A model that is exact down to its jitter has tiny scores at the runs, but its
# error still grows away from them.
_LEAST_HALF_WIDTH = 1.0


def margin_for(scores: np.ndarray, freedom: float) -> float:
    """For the edges of a design, and the fitted hyperparameters, which flatter its own runs."""
    usual = _MARGIN + _MARGIN_PER_FREEDOM * freedom / len(scores)
    return max(usual, _LEAST_HALF_WIDTH / Calibration(scores, 1).half_width(0.95))


class Calibration:
    """`margin` widens the result, for what cross-validation cannot see."""

    def __init__(self, scores: np.ndarray, margin: float) -> None:
        grid = np.meshgrid(np.linspace(*_LOG_SCALES), _FREEDOMS)
        logs, freedoms = (axis.ravel() for axis in grid)
        density = -(((logs - np.log(_USUAL_SCALE)) / _SCALE_SPREAD) ** 2) / 2
        small = int(_CENSORED * len(scores))
        large = np.sort(scores)[small:, None] / np.exp(logs)
        if len(large):
            density += small * np.log(2 * special.stdtr(freedoms, large[0]) - 1 + 1e-300)
        density -= (freedoms + 1) / 2 * np.log1p(large**2 / freedoms).sum(axis=0)
        density -= len(large) * (logs + np.log(freedoms) / 2 + special.betaln(0.5, freedoms / 2))
        chances = special.softmax(density)
        kept = chances > 1e-9
        self._chances = chances[kept] / chances[kept].sum()
        self._scales, self._freedoms = margin * np.exp(logs[kept]), freedoms[kept]

    def half_width(self, level: float) -> float:
        """The score that a new run exceeds with chance 1 − `level`."""

        def excess(log_score: float) -> float:
            tails = special.stdtr(self._freedoms, -np.exp(log_score) / self._scales)
            return 2 * self._chances @ tails - (1 - level)

        return float(np.exp(optimize.bisect(excess, -60, 60, xtol=1e-9))) if excess(-60) > 0 else 0

    def multipliers(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Factors that turn standard normal draws into draws of a signed score."""
        chosen = rng.choice(len(self._chances), count, p=self._chances)
        freedoms = self._freedoms[chosen]
        return self._scales[chosen] * np.sqrt(freedoms / rng.chisquare(freedoms))

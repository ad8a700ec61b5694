"""What a campaign's quick models say of its event."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from maximin_jax.analysis.probability import QUICK, THOROUGH, Assessment, Judge, Room, assess
from maximin_jax.analysis.probit import map_failures
from maximin_jax.arguments import generator
from maximin_jax.campaign.learner.emulators import telling_rows
from maximin_jax.campaign.ledger import Ledger
from maximin_jax.surrogate.emulator import Emulator
from maximin_jax.surrogate.uncertainty import Uncertainty

# A campaign makes so many runs, and so many for each uncertain input, before its tolerance counts.
_FEWEST_TO_STOP = (30, 2)
# The most that the quick sample is likely to add to the interval's relative half-width.
_QUICK_ERROR = 0.25
# A run tells only on which side of the edge it lies. That takes 2/π of the variance there.
_SIGN_NOISE = np.pi / 2 - 1


class Outlook:
    """`emulators` are by their quantity's column. One that has never varied has none."""

    def __init__(self, ledger: Ledger, emulators: Mapping[int, Emulator], key: int) -> None:
        self.emulators, self._ledger, self._key = emulators, ledger, key
        rows, self._features = telling_rows(ledger), ledger.domain.space.chart.features
        self._probit = map_failures(self._features(ledger.points[rows]), ledger.has("ok")[rows])

    @cached_property
    def judge(self) -> Judge:
        ledger = self._ledger
        alike = 0 if self.emulators else int(ledger.has("ok").sum())
        return Judge(
            ledger.formulas.limits[0].node, self._room, ledger.domain.contains, self._works, alike
        )

    @cached_property
    def quick(self) -> Assessment:
        """Enough to choose runs by. Its sampling error is a few percent."""
        rng = generator(self._key, self._ledger.finished_count, 1)
        return assess(self._ledger.uncertain_inputs, self.judge, QUICK, rng)

    @cached_property
    def thorough(self) -> Assessment:
        return assess(self._ledger.uncertain_inputs, self.judge, THOROUGH, generator(self._key))

    def is_within(self, tolerance: float) -> bool:
        """Of the interval's half-width over the estimate. Few runs cannot have searched enough."""
        least, per_input = _FEWEST_TO_STOP
        if self._ledger.finished_count < least + per_input * len(
            self._ledger.uncertain_inputs.uncertain
        ):
            return False
        if self.quick.chance.relative_half_width > tolerance + _QUICK_ERROR:
            return False
        return self.thorough.chance.relative_half_width < tolerance

    def uncertainty(self, column: int, points: np.ndarray, stake: float) -> Uncertainty:
        """Of one quantity. At each point, what counts is the share of its variance that goes."""
        covariance, noise = self.emulators[column].covariance(points)
        return Uncertainty(covariance, noise, 1 / (np.abs(np.diag(covariance)) + noise), stake)

    def edge_uncertainty(self, points: np.ndarray, stake: float) -> Uncertainty:
        """The same of the edge where runs fail."""
        assert self._probit is not None
        covariance = self._probit.covariance(self._features(points))
        variances = np.abs(np.diag(covariance)) + 1e-12
        return Uncertainty(covariance, _SIGN_NOISE * variances, 1 / variances, stake)

    def _works(self, points: np.ndarray) -> np.ndarray:
        if self._probit is None:
            return np.full(len(points), np.inf)
        return self._probit.margins(self._features(points))

    def _room(self, points: np.ndarray) -> Room:
        beliefs = {column: each.at(points) for column, each in self.emulators.items()}

        def room(column: int, bounds: np.ndarray) -> np.ndarray:
            if column not in beliefs:
                gaps = bounds - np.nanmedian(self._ledger.table[:, column])
                return gaps * np.full(len(points), np.inf)
            emulator, (mean, std) = self.emulators[column], beliefs[column]
            return (emulator.latent(bounds) - mean) / std

        return room

"""The chance to work, for a search or an event that presses against the edge where runs fail.

A run works where a Gaussian process is positive (Bachoc, Helbert and Picheny, 2020), and its
posterior is found by expectation propagation. A campaign's working domain is a truer map, but
blurs its edge and takes seconds. This edge sharpens with each run near it, at any scale.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

# Over the runs' spread. The evidence chooses, and the shortest serves for failures at random.
_LENGTH_SCALES = (0.3, 0.8, 2.0, 5.0)
# The process is a constant plus a Matérn 5/2, each of variance 1, and all but free of noise.
_PRIOR_VARIANCE, _NOISE_VARIANCE = 2.0, 1e-8
# All sites are updated at once, so each moves only half way.
_SWEEPS, _DAMPING = 20, 0.5
# Of the cavity's variance, the least and the most that one run may take away.
_SHRINKING = (1e-7, 1 - 1e-9)
# In nats. To take a failing region for bad luck would hide it, so that needs some proof.
_PROOF_OF_CHANCE = 3.0


class Probit(NamedTuple):
    features: np.ndarray
    length_scale: float
    precision: np.ndarray
    weights: np.ndarray
    log_evidence: float

    def margins(self, features: np.ndarray) -> np.ndarray:
        """By how many standard deviations each point lies on the side where runs work."""
        across = _kernel(cdist(features, self.features) / self.length_scale)
        variances = _PRIOR_VARIANCE - np.sum(across @ self.precision * across, axis=1)
        return across @ self.weights / np.sqrt(np.maximum(variances, 0) + _NOISE_VARIANCE)

    def log_chances(self, features: np.ndarray) -> np.ndarray:
        return special.log_ndtr(self.margins(features))

    def covariance(self, features: np.ndarray) -> np.ndarray:
        among, across = (
            _kernel(cdist(features, each) / self.length_scale) for each in (features, self.features)
        )
        return among - across @ self.precision @ across.T


def fit_probit(features: np.ndarray, worked: np.ndarray) -> Probit:
    spread = np.sqrt(features.var(axis=0).sum()) + 1e-300
    trials = [_propagate(features, 2.0 * worked - 1, spread * each) for each in _LENGTH_SCALES]
    return max(trials, key=lambda each: each.log_evidence)


def map_failures(features: np.ndarray, worked: np.ndarray) -> Probit | None:
    """None if no run failed, or if a fixed rate of failure explains them far better than places."""
    if worked.all():
        return None
    probit = fit_probit(features, worked)
    at_random = special.betaln(worked.sum() + 1, (~worked).sum() + 1)
    return probit if probit.log_evidence + _PROOF_OF_CHANCE > at_random else None


def _propagate(features: np.ndarray, signs: np.ndarray, length_scale: float) -> Probit:
    """Each sign is replaced by a normal site, held as its precision and precision times mean."""
    kernel = _kernel(cdist(features, features) / length_scale)
    proposed = sites = np.stack([np.ones(len(signs)), signs])
    for _ in range(_SWEEPS):
        sites = sites + _DAMPING * (proposed - sites)
        precision, means = np.linalg.inv(kernel + np.diag(1 / sites[0])), sites[1] / sites[0]
        weights, own = precision @ means, np.diag(precision)
        # The cavity is the belief at a run from all the others.
        cavity_means, cavity_variances = means - weights / own, np.abs(1 / own - 1 / sites[0])
        totals = cavity_variances + _NOISE_VARIANCE
        z = signs * cavity_means / np.sqrt(totals)
        hazards = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        shrinking = np.clip(hazards * (z + hazards), *_SHRINKING)
        site_means = cavity_means + signs * np.sqrt(totals) * hazards / shrinking
        proposed = np.stack([np.ones(len(z)), site_means]) / (totals / shrinking - cavity_variances)
    normal_parts = np.linalg.slogdet(precision)[1] - weights @ means
    normal_parts += np.sum(weights**2 / own - np.log(own))
    log_evidence = special.log_ndtr(z).sum() + normal_parts / 2
    return Probit(features, length_scale, precision, weights, log_evidence)


def _kernel(distances: np.ndarray) -> np.ndarray:
    scaled = np.sqrt(5) * distances
    return 1 + (1 + scaled + scaled**2 / 3) * np.exp(-scaled)

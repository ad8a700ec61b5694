"""The models that compete: which parts each has, and what it believes before it sees the runs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from maximin_jax.surrogate.likelihood import Problem
from maximin_jax.surrogate.parameters import DIRECTIONS, all_off, unpack
from maximin_jax.surrogate.priors import Normal, Penalty, Pooled, Prior, Student


@dataclass(frozen=True)
class Candidate:
    """A kernel with a length for each input and a nugget, and the parts that are added to it."""

    kernel: str
    additive: bool = False  # A term of its own for each input.
    alike: bool = False  # The inputs are believed to play much the same part.
    warped: bool = False
    transform: str = ""  # "power" falls back on "bend" if the output has no natural zero.
    envelope: bool = False
    oblique: int = 0  # So many directions enter the joint term,
    ridges: int = 0  # or have a term of their own.

    @property
    def directions(self) -> int:
        return max(self.oblique, self.ridges)


PLAIN = Candidate("gaussian")
PAPERS = Candidate("power_exponential")
# Enough for what matters little, such as the late components of a curve.
FEW = (PLAIN, PAPERS, Candidate("gaussian", additive=True, alike=True))
ALL = (
    *FEW,
    Candidate("matern52", additive=True, alike=True),
    Candidate("gaussian", additive=True, warped=True, transform="power"),
    Candidate("matern52", additive=True, warped=True, transform="power"),
    Candidate("power_exponential", additive=True, warped=True, transform="power"),
    Candidate("gaussian", warped=True, transform="power", oblique=1),
    Candidate("gaussian", ridges=2),
    Candidate("matern52", transform="bend", ridges=1),
    Candidate("gaussian", additive=True, alike=True, envelope=True),
    Candidate("matern52", additive=True, alike=True, transform="power", envelope=True),
)


class Beliefs(NamedTuple):
    """The priors, for inputs in [0, 1]. Each extra part shrinks to nothing unless it is needed."""

    # Σθ: a function turns about once across the box, give or take a factor of e² in θ.
    total_theta: float = 3.0
    theta_doubt: float = 2.0
    # An own term turns about once along its input.
    phi: Normal = Normal(0.7, 1.5)
    # Σ share: the own terms matter about as much as the joint one, but may dwarf it or vanish.
    total_share: float = 3.0
    share_doubt: float = 2.5
    ridge_share: Normal = Normal(3.0, 4.0)
    # How the logarithms differ between inputs. Heavy tails let a few inputs do all the work.
    weight_spread: Student = Student(1.2, 4)
    phi_spread: Student = Student(0.7, 4)
    alike_spread: Student = Student(0.45, 3, together=True)
    # Most inputs need no warp and no envelope, and a few need much.
    warp: Student = Student(0.7, 2)
    envelope: Student = Student(0.3, 3)
    # The squared length of a direction: about one turn along it.
    direction_size: float = 2.0
    # Between the logarithm and no transform.
    power: Normal = Normal(0.5, 0.7)
    bend: Normal = Normal(0.0, 2.0)
    # ν near 1.6: the Gaussian candidates cover the smooth end.
    log_roughness: Normal = Normal(-1.0, 1.5)
    # From rounding error to pure noise. A search starts high, where the gradient still speaks.
    log_nugget: Normal = Normal(-12.0, 8.0)
    first_log_nugget: float = -6.0
    # The transformed output spans [0, 1].
    log_variance: Normal = Normal(-1.5, 4.0)


BELIEFS = Beliefs()


class Blueprint:
    """A candidate on given inputs: where its search starts, its bounds, and its prior."""

    def __init__(self, candidate: Candidate, problem: Problem) -> None:
        width = len(problem.columns)
        self.start = all_off(width)
        self._priors: list[tuple[np.ndarray, Prior]] = []
        self._limits: list[tuple[float, float]] = []
        self._at = unpack(np.arange(len(self.start)))
        self.numeric = np.flatnonzero(problem.varies & problem.kinds.is_plain)
        self._free_lengths(candidate, np.flatnonzero(problem.varies))
        self._free_shapes(candidate)
        self._free_output(candidate, bool(problem.is_ratio), bool(problem.noise.any()))
        self.bounds = np.stack([self.start, self.start])
        for (places, _), limits in zip(self._priors, self._limits, strict=True):
            self.bounds[:, places] = np.array(limits)[:, None]
        self.free = self.bounds[0] < self.bounds[1]

    def penalty(self, vector: np.ndarray) -> Penalty:
        cost, gradient, curvature = 0.0, np.zeros(len(vector)), np.zeros((len(vector),) * 2)
        for places, prior in self._priors:
            part, gradient[places], curvature[places[:, None], places] = prior(vector[places])
            cost += part
        return Penalty(cost, gradient, curvature)

    def _free_lengths(self, candidate: Candidate, inputs: np.ndarray) -> None:
        def pooled(level: Normal, spread: Student) -> Pooled:
            return Pooled(level, BELIEFS.alike_spread if candidate.alike else spread)

        at, count = self._at, max(len(inputs), 1)
        theta = Normal(np.log(BELIEFS.total_theta / count), BELIEFS.theta_doubt)
        self._free(at.log_theta[inputs], pooled(theta, BELIEFS.weight_spread), (-25, 10))
        if candidate.additive:
            share = Normal(np.log(BELIEFS.total_share / count), BELIEFS.share_doubt)
            self._free(at.log_share[inputs], pooled(share, BELIEFS.weight_spread), (-25, 25))
            self._free(at.log_phi[inputs], pooled(BELIEFS.phi, BELIEFS.phi_spread), (-15, 10))
            self.start[at.log_phi[inputs]] += np.log(2)

    def _free_shapes(self, candidate: Candidate) -> None:
        at, numeric = self._at, self.numeric
        if candidate.warped:
            self._free(at.warp[numeric], BELIEFS.warp, (-8, 8))
        if candidate.envelope:
            self._free(at.envelope[:, numeric].ravel(), BELIEFS.envelope, (-5, 5))
        size = np.sqrt(BELIEFS.direction_size / max(len(numeric), 1))
        for places in at.directions[: candidate.directions, numeric]:
            self._free(places, Student(size, 4, together=True), (-30, 30))
        self.start[at.log_theta[-DIRECTIONS:][: candidate.oblique]] = 0
        ridges = at.log_share[-DIRECTIONS:][: candidate.ridges]
        self._free(ridges, BELIEFS.ridge_share, (-25, 30), start=1.0)

    def _free_output(self, candidate: Candidate, is_ratio: bool, has_noise: bool) -> None:
        at = self._at
        if candidate.transform == "power" and is_ratio:
            self._free(at.power, BELIEFS.power, (-2, 3))
        elif candidate.transform:
            self._free(at.bend, BELIEFS.bend, (-8, 8))
        if candidate.kernel == "power_exponential":
            self._free(at.log_roughness, BELIEFS.log_roughness, (-20, 0.4))
        self._free(at.log_nugget, BELIEFS.log_nugget, (-36, 6), BELIEFS.first_log_nugget)
        if has_noise:
            self._free(at.log_variance, BELIEFS.log_variance, (-25, 25))

    def _free(
        self, places: np.ndarray, prior: Prior, limits: tuple[float, float], start: Any = None
    ) -> None:
        if len(places):
            self.start[places] = prior.center if start is None else start
            self._priors.append((places, prior))
            self._limits.append(limits)

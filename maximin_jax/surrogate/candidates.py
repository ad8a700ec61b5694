"""The models that compete: which parts each has, and what it believes before it sees the runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from maximin_jax.surrogate.hyperparameters import DIRECTIONS, all_off, layout
from maximin_jax.surrogate.priors import Pooled, Student, joint_prior
from maximin_jax.surrogate.problem import Problem


@dataclass(frozen=True)
class Candidate:
    """A kernel with a length scale for each input and a nugget, and the parts that it adds."""

    kernel: str
    additive: bool = False  # A term of its own for each input.
    alike: bool = False  # The inputs are believed to play much the same part.
    warped: bool = False  # Of the inputs.
    transform: str = ""  # "power" falls back on "warp" if the output has no natural zero.
    nonstationary: bool = False  # The variance changes over the box.
    oblique: int = 0  # So many directions enter the joint term,
    ridges: int = 0  # or have a term of their own.

    @property
    def directions(self) -> int:
        return max(self.oblique, self.ridges)

    @property
    def is_matern(self) -> np.bool_:
        return np.bool_(self.kernel == "matern52")


KERNEL_NAMES = {
    "gaussian": "Gaussian",
    "matern52": "Matérn 5/2",
    "power_exponential": "power exponential",
}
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
    Candidate("gaussian", additive=True, warped=True, transform="power", oblique=1),
    Candidate("matern52", transform="warp", ridges=1),
    Candidate("gaussian", additive=True, alike=True, nonstationary=True),
    Candidate("matern52", additive=True, alike=True, transform="power", nonstationary=True),
)

# The priors, for inputs in [0, 1]. Each extra part shrinks to nothing unless it is needed.
# log Σθ: a function turns about once across the box, give or take a factor of e² in θ.
_TOTAL_THETA = Student(np.log(3), 2.0)
# An additive term turns about once along its input.
_PHI = Student(0.7, 1.5)
# log Σ share: those terms matter about as much as the joint one, but may dwarf it or vanish.
_TOTAL_SHARE, _RIDGE_SHARE = Student(np.log(3), 2.5), Student(3.0, 4.0)
# How the logarithms differ between inputs. Heavy tails let a few inputs do all the work.
_WEIGHT_SPREAD, _PHI_SPREAD = Student(0, 1.2, 4), Student(0, 0.7, 4)
_ALIKE_SPREAD = Student(0, 0.45, 3, together=True)
# Most inputs need no warp and leave the variance alone, and a few do much.
_INPUT_WARP, _LOCAL_STD = Student(0, 0.7, 2), Student(0, 0.3, 3)
# The squared length of a direction: about one turn along it.
_DIRECTION_SIZE = 2.0
# Between the logarithm and no transform.
_POWER, _OUTPUT_WARP = Student(0.5, 0.7), Student(0, 2.0)
# ν near 1.6: the Gaussian candidates cover the smooth end.
_LOG_ROUGHNESS = Student(-1.0, 1.5)
# From rounding error to pure noise. A search starts high, where the gradient still speaks.
_LOG_NUGGET, _FIRST_LOG_NUGGET = Student(-12.0, 8.0), -6.0
# The transformed output spans [0, 1].
_LOG_VARIANCE = Student(-1.5, 4.0)


class Blueprint:
    """A candidate on given inputs: where its search starts, its bounds, and its prior."""

    def __init__(self, candidate: Candidate, problem: Problem) -> None:
        self.candidate, self.start = candidate, all_off(problem.width)
        self.numeric = np.flatnonzero(problem.varies & problem.kinds.is_plain)
        self._kernel, self._output = layout(problem.width)
        self.start[self._kernel.log_theta[-DIRECTIONS:][: candidate.oblique]] = 0
        self.bounds = np.stack([self.start, self.start])
        self._beliefs: list[tuple[np.ndarray, Student | Pooled]] = []
        self._free_length_scales(np.flatnonzero(problem.varies))
        self._free_shapes()
        self._free_output(bool(problem.is_ratio), bool(problem.noise.any()))
        self.is_free = self.bounds[0] < self.bounds[1]
        self.prior = joint_prior(self._beliefs, len(self.start))

    def _free_length_scales(self, inputs: np.ndarray) -> None:
        def pooled(level: Student, spread: Student, shared_by: int = 1) -> Pooled:
            level = level._replace(center=level.center - np.log(shared_by))
            return Pooled(level, _ALIKE_SPREAD if self.candidate.alike else spread)

        at, count = self._kernel, max(len(inputs), 1)
        self._free(at.log_theta[inputs], pooled(_TOTAL_THETA, _WEIGHT_SPREAD, count), (-25, 10))
        if self.candidate.additive:
            self._free(at.log_share[inputs], pooled(_TOTAL_SHARE, _WEIGHT_SPREAD, count), (-25, 25))
            start = _PHI.center + np.log(2)
            self._free(at.log_phi[inputs], pooled(_PHI, _PHI_SPREAD), (-15, 10), start)

    def _free_shapes(self) -> None:
        at, candidate, numeric = self._kernel, self.candidate, self.numeric
        if candidate.warped:
            self._free(at.input_warp[numeric], _INPUT_WARP, (-8, 8))
        if candidate.nonstationary:
            self._free(self._output.local_std[:, numeric], _LOCAL_STD, (-5, 5))
        size = np.sqrt(_DIRECTION_SIZE / max(len(numeric), 1))
        for direction in at.directions[: candidate.directions, numeric]:
            self._free(direction, Student(0, size, 4, together=True), (-30, 30))
        ridges = at.log_share[-DIRECTIONS:][: candidate.ridges]
        self._free(ridges, _RIDGE_SHARE, (-25, 30), start=1.0)

    def _free_output(self, is_ratio: bool, has_noise: bool) -> None:
        at, candidate = self._output, self.candidate
        if candidate.transform == "power" and is_ratio:
            self._free(at.power, _POWER, (-2, 3))
        elif candidate.transform:
            self._free(at.output_warp, _OUTPUT_WARP, (-8, 8))
        if candidate.kernel == "power_exponential":
            self._free(at.log_roughness, _LOG_ROUGHNESS, (-20, 0.4))
        self._free(at.log_nugget, _LOG_NUGGET, (-36, 6), _FIRST_LOG_NUGGET)
        if has_noise:
            self._free(at.log_variance, _LOG_VARIANCE, (-25, 25))

    def _free(
        self, where: Any, belief: Student | Pooled, limits: tuple[float, float], start: Any = None
    ) -> None:
        if len(where := np.ravel(where)):
            self.start[where] = belief.center if start is None else start
            self.bounds[:, where] = np.array(limits)[:, None]
            self._beliefs.append((where, belief))

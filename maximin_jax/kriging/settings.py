"""The estimator's options, checked, and their place in the vector that is optimised."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float

from maximin_jax.arguments import Key, check_choice, check_count, check_positive, key_words
from maximin_jax.kriging.kernels import KERNELS
from maximin_jax.kriging.likelihood import Derivatives, Parameters
from maximin_jax.kriging.trends import TRENDS

# A vector holds log θ, then log(2 − ν), then log nugget. On smooth data the likelihood changes
# as much from ν = 2 − 1e-8 to 2 − 1e-6 as from 1.99 to 1, hence the logarithm.
THETA, ROUGHNESS, NUGGET = slice(0, -2), -2, -1
SMOOTH = np.log(1e-12)  # The lower bound of log(2 − ν), which stands for ν = 2 itself.
# Wide enough never to bind a useful model: from an input that is left out to one whose runs are
# uncorrelated, from nearly white noise to smooth, and from below the jitter to pure noise.
_THETA_RANGE, _LOWEST_NU, _NUGGET_RANGE = (1e-12, 1e6), 0.1, (1e-14, 1e4)


@dataclass(frozen=True)
class Settings:
    """What to fit. A parameter that is None is estimated."""

    trend: str
    kernel: str
    theta: np.ndarray | None
    nu: float | None
    isotropic: bool
    nugget: float | None
    starts: int
    key: Key
    batched: bool | None = None

    def bounds(self, dimension: int) -> Float[np.ndarray, "2 size"]:
        """Lower and upper bounds of the vector. They coincide where a parameter is fixed."""
        theta = np.log(_THETA_RANGE) if self.theta is None else (0, 0)
        roughness = (SMOOTH, np.log(2 - _LOWEST_NU)) if self.nu is None else (0, 0)
        nugget = np.log(_NUGGET_RANGE) if self.nugget is None else (0, 0)
        return np.array(
            [*[theta] * (1 if self.isotropic else dimension), roughness, nugget], float
        ).T

    def unpack(self, vectors: Float[np.ndarray, "m size"], dimension: int) -> Parameters:
        """The parameters that each vector stands for."""
        count, roughness = len(vectors), vectors[:, ROUGHNESS]
        theta = np.exp(vectors[:, THETA]) if self.theta is None else self.theta
        nu = np.where(roughness > SMOOTH, 2 - np.exp(roughness), 2) if self.nu is None else self.nu
        nugget = np.exp(vectors[:, NUGGET]) if self.nugget is None else self.nugget
        return Parameters(
            np.full((count, dimension), theta), np.full(count, nu), np.full(count, nugget)
        )

    def chain_rule(self, at: Parameters, found: Derivatives) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and information in the parameters, turned into those in the vectors."""
        rates = np.column_stack([at.theta, at.nu - 2, at.nugget])
        slopes = rates * found.slopes
        information = rates[:, None] * found.information * rates[..., None]
        if not self.isotropic:
            return slopes, information
        tied = np.repeat(np.eye(3), [at.theta.shape[1], 1, 1], axis=0)
        return slopes @ tied, tied.T @ information @ tied


def check_settings(options: dict[str, Any], dimension: int) -> Settings:
    """The options of a `Kriging` for `dimension` inputs, or a ValueError that names the bad one."""
    check_choice("trend", options["trend"], TRENDS)
    check_choice("kernel", options["kernel"], KERNELS)
    check_choice("isotropic", options["isotropic"], (False, True))
    check_choice("progress", options["progress"], (None, False, True))
    check_choice("batched", options.get("batched"), (None, False, True))
    key_words(options["key"])
    kernel, isotropic = options["kernel"], bool(options["isotropic"])
    nu = _check_nu(options["nu"], kernel)
    return Settings(
        trend=options["trend"],
        kernel=effective_kernel(kernel, nu),
        theta=_check_theta(options["theta"], dimension, isotropic),
        nu=nu,
        isotropic=isotropic,
        nugget=_check_nugget(options["nugget"]),
        starts=check_count("starts", options["starts"], 1, 1000),
        key=options["key"],
        batched=options.get("batched"),
    )


def effective_kernel(kernel: str, nu: float | None) -> str:
    """At ν = 2 the Gaussian form is cheaper, and has all its derivatives at a gap of 0."""
    return "gaussian" if kernel == "power_exponential" and nu == 2 else kernel


def _check_nu(nu: Any, kernel: str) -> float | None:
    if nu is None:
        return None if kernel == "power_exponential" else 2.0
    if check_positive("nu", nu) > 2:
        raise ValueError(f"nu must be above 0 and at most 2, or None to estimate it, not {nu!r}.")
    if kernel != "power_exponential" and nu != 2:
        raise ValueError(
            f"nu={nu!r} is the exponent of kernel='power_exponential'; "
            f"leave it out with kernel={kernel!r}."
        )
    return float(nu)


def _check_theta(theta: Any, dimension: int, isotropic: bool) -> np.ndarray | None:
    if theta is None:
        return None
    try:
        values = np.full(dimension, np.asarray(theta, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.all((values >= 0) & (values < 1e100)) or not values.any():
        raise ValueError(
            f"theta must be a positive number, one for each of the {dimension} inputs, "
            f"or None to estimate it, not {theta!r}."
        )
    if isotropic and len(set(values[values > 0])) > 1:
        raise ValueError("isotropic=True takes a single theta; give one, or leave isotropic out.")
    return values


def _check_nugget(nugget: Any) -> float | None:
    if isinstance(nugget, str) and nugget == "estimate":
        return None
    if isinstance(nugget, bool) or not isinstance(nugget, Real) or not 0 <= float(nugget) < np.inf:
        raise ValueError(f"nugget must be 0, a positive number or 'estimate', not {nugget!r}.")
    return float(nugget)

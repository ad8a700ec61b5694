"""The schedules of the inverse temperature β and the variance τ, and section 5's defaults."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from maximin_jax.arguments import check_choice, check_positive
from maximin_jax.geometry.distances import separation
from maximin_jax.geometry.space import SearchSpace

Schedule = str | Callable[[Any], Any]

_COOLING: dict[str, Callable[[Array], Array]] = {
    "sqrt": jnp.sqrt,
    "log": jnp.log,
    "theorem": lambda t: jnp.log(t + math.e),
}
_VARIANCE: dict[str, Callable[[Array, Any], Array]] = {
    "sqrt": lambda t, hold: jax.lax.rsqrt(t),
    "hold": lambda t, hold: jax.lax.rsqrt(jnp.maximum(t - hold, 1)),
    "constant": lambda t, hold: jnp.ones_like(t),
}
# T0 as a fraction of the median δ of uniform designs.
_T0_FRACTIONS = {"sqrt": 0.003, "log": 0.001}
# The share of the steps for which the "hold" variance stays at τ0, as in section 6.
_HELD_SHARE = 0.25
# Up to this size, measuring all the pairs of a design is quicker than searching a tree.
_FEW_POINTS = 500


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Schedules:
    """The numbers are leaves, so changing them compiles nothing. `t0` is in reported distances."""

    t0: np.ndarray
    tau0: np.ndarray
    tau_min: np.ndarray
    hold: np.ndarray
    unit: np.ndarray
    cooling: Schedule = field(metadata={"static": True})
    variance: Schedule = field(metadata={"static": True})

    def beta(self, step: Any) -> Float[Array, ""]:
        """β at step 1, 2, ..., for distances in search coordinates."""
        if isinstance(self.cooling, str):
            return _COOLING[self.cooling](self._real(step)) * (self.unit / self.t0)
        return self._real(self.cooling(step)) * self.unit

    def tau(self, step: Any) -> Float[Array, ""]:
        if isinstance(self.variance, str):
            tau = self.tau0 * _VARIANCE[self.variance](self._real(step), self.hold)
        else:
            tau = self._real(self.variance(step))
        return jnp.fmax(tau, self.tau_min)

    def for_length(self, steps: int) -> "Schedules":
        """The schedules of a chain of this many steps."""
        return replace(self, hold=np.array(_HELD_SHARE * steps, self.t0.dtype))

    def _real(self, value: Any) -> Array:
        return jnp.asarray(value).astype(self.t0.dtype)


def build_schedules(
    space: SearchSpace,
    n: int,
    steps: int,
    dtype: np.dtype,
    *,
    cooling: Schedule,
    variance: Schedule,
    t0: float | None,
    tau0: float | None,
    tau_min: float | None,
) -> Schedules:
    for name, schedule, known in (
        ("cooling", cooling, _COOLING),
        ("variance", variance, _VARIANCE),
    ):
        if callable(schedule):
            _check_callable(name, schedule, steps)
        else:
            check_choice(name, schedule, known)
    t0 = _default_t0(space, n, cooling) if t0 is None else check_positive("t0", t0)
    # The paper allows an upper bound on the volume. Σ already shrinks with a thin domain, whose
    # true volume would leave the chain standing still.
    volume = max(space.sampler.volume, 0.1)
    tau0 = volume / n ** (1 / space.dimension) if tau0 is None else check_positive("tau0", tau0)
    floor = 1e-12 if callable(variance) else 1e-4 * tau0
    tau_min = floor if tau_min is None else check_positive("tau_min", tau_min)
    hold = _HELD_SHARE * steps
    numbers = {"t0": t0, "tau0": tau0, "tau_min": tau_min, "hold": hold, "unit": space.unit}
    leaves = {name: np.array(number, dtype) for name, number in numbers.items()}
    return Schedules(cooling=cooling, variance=variance, **leaves)


def uniform_delta(space: SearchSpace, n: int) -> float:
    """The median δ of uniform designs, in reported distances."""
    from scipy.spatial.distance import pdist

    rng = np.random.default_rng(0)
    pool = space.distinct_sample(max(4096, 4 * n), n, rng)
    designs = [rng.choice(pool, n, replace=False) for _ in range(31 if n < 2000 else 5)]
    deltas = [pdist(each).min() if n <= _FEW_POINTS else separation(each) for each in designs]
    return float(np.median(deltas)) * space.unit


def _default_t0(space: SearchSpace, n: int, cooling: Schedule) -> float:
    if callable(cooling):
        return 1.0
    if cooling == "theorem":
        # C must exceed n osc(U), and osc(U) is at most the diameter.
        return 1.01 * n * float(np.linalg.norm(space.upper - space.lower)) * space.unit
    return _T0_FRACTIONS[cooling] * uniform_delta(space, n)


def schedule_values(schedule: Callable[[Any], Any], steps: int) -> np.ndarray:
    """A user's schedule at a spread of steps."""
    probes = np.geomspace(1, max(steps, 1), 32).astype(np.int32)
    return np.asarray(jax.vmap(lambda step: jnp.asarray(schedule(step)))(probes), float)


def _check_callable(name: str, schedule: Callable[[Any], Any], steps: int) -> None:
    try:
        values = schedule_values(schedule, steps)
    except (TypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(
            f"JAX cannot trace the {name} schedule ({type(error).__name__}); "
            "write it with jax.numpy, as a function of the step number."
        ) from error
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"The {name} schedule must give one finite number, 0 or more, each step.")

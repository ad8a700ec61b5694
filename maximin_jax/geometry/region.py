"""The search space as a pytree, for compiled loops."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float

from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.polytope import Polytope
from maximin_jax.geometry.protocols import Condition
from maximin_jax.runtime.reductions import columns, reduce_last_axis
from maximin_jax.runtime.tracing import default_float


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Region:
    """Membership and rounding in search coordinates. Host tests alone leave the device."""

    polytope: Polytope
    chart: Chart
    indicators: tuple[Any, ...]
    nearest_member: Partial | None
    conditions: tuple[Condition, ...] = field(metadata={"static": True})
    host_test: Callable[[np.ndarray], np.ndarray] | None = field(metadata={"static": True})
    needs_float64: bool = field(metadata={"static": True})

    def snap(self, points: Float[Array, "k m"]) -> Float[Array, "k m"]:
        """The closest points that the variables' levels, or the list of candidates, allow."""
        if self.nearest_member is not None:
            return jax.vmap(self.nearest_member)(points).astype(points.dtype)
        return self.chart.snap(self._widen(points), jnp).astype(points.dtype)

    def contains(self, points: Float[Array, "k m"]) -> Bool[Array, " k"]:
        """Whether each snapped point lies in the domain."""
        if self.nearest_member is not None:
            return jnp.ones(len(points), bool)
        lower, upper, normals, offsets = self.polytope
        # A level on the boundary must not be lost to rounding; `conditions` decide for it.
        slack = 4 * jnp.finfo(points.dtype).eps if self.chart.discrete else 0
        # Axis by axis, because a GPU would launch a kernel for each reduction across them.
        axes = columns(points)
        inside = jnp.ones(len(points), bool)
        for axis, low, high in zip(axes, lower, upper, strict=True):
            inside &= (low - slack <= axis) & (axis <= high + slack)
        if len(offsets):
            heights = sum(axis[:, None] * each for axis, each in zip(axes, normals.T, strict=True))
            inside &= reduce_last_axis(jnp.logical_and, heights <= offsets + slack)
        if self.conditions or self.indicators:
            values = self.chart.decode(self._widen(points), jnp)
            for condition in self.conditions:
                inside &= condition.holds(values, jnp)
            for indicator in self.indicators:
                inside &= jax.vmap(indicator)(values)
        return inside if self.host_test is None else ask_host(self.host_test, points, inside)

    def _widen(self, points: Array) -> Array:
        if not self.needs_float64:
            return points
        if default_float() != np.float64:
            raise ValueError(
                "float32 is too coarse to test this domain; "
                "wrap the whole call in `with jax.enable_x64(True):`."
            )
        return points.astype(np.float64)


def ask_host(test: Callable[[np.ndarray], np.ndarray], points: Array, wanted: Array) -> Array:
    """Whether each point is `wanted` and passes a test that runs on the host."""
    dtype, dimension = points.dtype, points.shape[-1]

    def callback(raw: Array, wanted: Array) -> np.ndarray:
        answers = np.array(wanted)
        rows = np.ascontiguousarray(np.asarray(raw)[answers]).view(dtype)
        if answers.any():
            answers[answers.copy()] = test(rows.reshape(-1, dimension).astype(float))
        return answers

    # Raw words, because the callback's thread would round float64 arguments to float32.
    raw = jax.lax.bitcast_convert_type(points, jnp.uint32).reshape(len(points), -1)
    shape = jax.ShapeDtypeStruct(wanted.shape, bool)
    return jax.pure_callback(callback, shape, raw, wanted, vmap_method="broadcast_all")

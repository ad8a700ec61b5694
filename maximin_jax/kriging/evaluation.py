"""Running the functions of a posterior in float64, for NumPy callers and for JAX callers."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from maximin_jax.gp import posterior
from maximin_jax.gp.posterior import Fit
from maximin_jax.runtime.precision import differentiable_in_float64

# Rows in one call: enough to hide the dispatch, and little padding for a single point.
_BLOCK = 128


def in_blocks(formula: Callable[..., Any], fitted: Any, points: np.ndarray) -> np.ndarray:
    """`formula` at any number of points. One block size bounds memory and compiles once."""
    with jax.enable_x64(True):
        fitted = jax.device_put(fitted) if len(points) > _BLOCK else fitted
        results, zeros = np.empty(0), np.zeros((_BLOCK, points.shape[1]))
        for start in range(0, max(len(points), 1), _BLOCK):
            part = points[start : start + _BLOCK]
            block = np.asarray(formula(fitted, np.vstack([part, zeros[len(part) :]])))
            if start == 0:
                results = np.empty((len(points), *block.shape[1:]))
            results[start : start + _BLOCK] = block[: len(part)]
    if not np.isfinite(results).all():
        raise ValueError("The prediction overflows so far from the data; check the units of X.")
    return results


def jax_predictor(
    posteriors: Sequence[Fit], flat: bool, return_std: bool
) -> Callable[[ArrayLike], Any]:
    """A pure function of points (..., d), with the posteriors as its constants."""
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        held = jax.device_put([p if return_std else p._replace(factor=None) for p in posteriors])

    def moments(point: Array) -> Array:
        rows = [[posterior.mean(p, point[None])[0] for p in held]]
        if return_std:
            rows.append([p.sigma * posterior.power_function(p, point[None])[0] for p in held])
        return jnp.array(rows)

    return as_predictor(moments, posteriors[0].points.shape[1], flat, return_std)


def as_predictor(
    moments: Callable[[Array], Array], dimension: int, flat: bool, return_std: bool
) -> Callable[[ArrayLike], Any]:
    """`moments` maps one point to a row of the outputs' means and, if asked, a row of stds."""

    at_each = jnp.vectorize(differentiable_in_float64(moments), signature="(d)->(moment,output)")

    def predict(points: ArrayLike) -> Any:
        points = jnp.asarray(points)
        if points.shape[-1:] != (dimension,):
            raise ValueError(f"Points must have shape (..., {dimension}), not {points.shape}.")
        found = at_each(points.astype(jnp.result_type(points, float)))
        found = found[..., 0] if flat else jnp.swapaxes(found, -1, -2)
        return (found[..., 0], found[..., 1]) if return_std else found[..., 0]

    return jax.jit(predict)

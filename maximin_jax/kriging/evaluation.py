"""Running the functions of a posterior in float64, for NumPy callers and for JAX callers."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike
from jaxtyping import Array

from maximin_jax.kriging import posterior as formulas
from maximin_jax.kriging.posterior import Posterior

# Rows in one call: enough to hide the dispatch, and little padding for a single point.
_BLOCK = 128


def in_blocks(formula: Callable[..., Any], fitted: Any, points: np.ndarray) -> np.ndarray:
    """`formula` at any number of points. One block size bounds memory and compiles once."""
    if formula in (formulas.mean, formulas.gradient):
        fitted = fitted._replace(factor=None)  # Spares copying n × n numbers.
    with jax.enable_x64(True):
        fitted = jax.device_put(fitted)
        results = np.empty(0)
        for start in range(0, max(len(points), 1), _BLOCK):
            part = points[start : start + _BLOCK]
            block = np.asarray(formula(fitted, np.pad(part, ((0, _BLOCK - len(part)), (0, 0)))))
            if start == 0:
                results = np.empty((len(points), *block.shape[1:]))
            results[start : start + _BLOCK] = block[: len(part)]
    if not np.isfinite(results).all():
        raise ValueError("The prediction overflows so far from the data; check the units of X.")
    return results


def jax_predictor(
    posteriors: Sequence[Posterior], flat: bool, return_std: bool
) -> Callable[[ArrayLike], Any]:
    """A pure function of points (..., d), with the posteriors as its constants."""
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        held = jax.device_put([p if return_std else p._replace(factor=None) for p in posteriors])

    def moments(point: Array) -> Array:
        rows = [[formulas.mean(p, point[None])[0] for p in held]]
        if return_std:
            rows.append([p.sigma * formulas.power_function(p, point[None])[0] for p in held])
        return jnp.array(rows)

    return as_predictor(moments, posteriors[0].points.shape[1], flat, return_std)


def as_predictor(
    moments: Callable[[Array], Array], dimension: int, flat: bool, return_std: bool
) -> Callable[[ArrayLike], Any]:
    """`moments` maps one point to a row of the outputs' means and, if asked, a row of stds."""

    def predict(points: ArrayLike) -> Any:
        points = jnp.asarray(points)
        if points.shape[-1:] != (dimension,):
            raise ValueError(f"Points must have shape (..., {dimension}), not {points.shape}.")
        found = _in_float64(moments)(points.astype(jnp.result_type(points, float)))
        found = found[..., 0] if flat else jnp.swapaxes(found, -1, -2)
        return (found[..., 0], found[..., 1]) if return_std else found[..., 0]

    return jax.jit(predict)


def _in_float64(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """`function` of a point, extended to points (..., d) and kept in float64 in any program.

    Kriging weights are huge and cancel, so float32 would give noise. JAX may batch or
    differentiate a program after our scope has closed, so both rules open it again.
    """

    @custom_vmap
    def scoped(points: Array) -> Array:
        with jax.enable_x64(True):
            found = jax.vmap(function)(points.astype(jnp.float64).reshape(-1, points.shape[-1]))
            return found.reshape(points.shape[:-1] + found.shape[1:]).astype(points.dtype)

    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        jacobian, (tangent,) = _in_float64(jax.jacrev(function))(*primals), tangents
        tangent = jnp.expand_dims(tangent, range(tangent.ndim - 1, jacobian.ndim - 1))
        return differentiable(*primals), jnp.sum(jacobian * tangent, axis=-1)

    scoped.def_vmap(lambda _size, _batched, points: (scoped(points), True))
    differentiable = jax.custom_jvp(lambda points: scoped(points))
    differentiable.defjvp(derivative)
    return differentiable

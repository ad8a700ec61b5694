"""Running the functions of a posterior in float64, for NumPy callers and for JAX callers."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from maximin_jax.kriging import posterior as formulas
from maximin_jax.kriging.posterior import Posterior

_BLOCK = 128


def in_blocks(
    formula: Callable[..., Array], posterior: Posterior, points: np.ndarray
) -> np.ndarray:
    """`formula` at any number of points. One block size bounds memory and compiles once."""
    if formula in (formulas.mean, formulas.gradient):
        posterior = posterior._replace(factor=None)  # Spares copying n × n numbers.
    with jax.enable_x64(True):
        posterior = jax.device_put(posterior)
        results = np.empty(0)
        for start in range(0, max(len(points), 1), _BLOCK):
            part = points[start : start + _BLOCK]
            block = np.asarray(formula(posterior, np.pad(part, ((0, _BLOCK - len(part)), (0, 0)))))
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
    dimension = posteriors[0].points.shape[1]
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        held = jax.device_put([p if return_std else p._replace(factor=None) for p in posteriors])

    def moments(point: Array) -> Array:
        rows = [[formulas.mean(p, point[None])[0] for p in held]]
        if return_std:
            rows.append([p.sigma * formulas.power_function(p, point[None])[0] for p in held])
        return jnp.array(rows)

    def predict(points: ArrayLike) -> Any:
        points = jnp.asarray(points)
        if points.shape[-1:] != (dimension,):
            raise ValueError(f"Points must have shape (..., {dimension}), not {points.shape}.")
        rows = points.reshape(-1, dimension).astype(jnp.result_type(points, float))
        found = jax.vmap(_in_float64(moments))(rows)
        found = found.reshape(*points.shape[:-1], *found.shape[1:])
        found = found[..., 0] if flat else jnp.swapaxes(found, -1, -2)
        return (found[..., 0], found[..., 1]) if return_std else found[..., 0]

    return jax.jit(predict)


def _in_float64(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """`function` of a vector and its derivatives of any order, in float64 inside any program.

    Kriging weights are huge and cancel, so float32 would give noise. JAX transposes a program
    after our scope has closed, so the Jacobian is formed within it and handed over as a value.
    """

    @jax.custom_jvp
    def scoped(point: Array) -> Array:
        with jax.enable_x64(True):
            return function(point.astype(jnp.float64)).astype(point.dtype)

    @scoped.defjvp
    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        jacobian = _in_float64(jax.jacrev(function))(*primals)
        return scoped(*primals), jnp.sum(jacobian * tangents[0], axis=-1)

    return scoped

"""The linear algebra of a kernel matrix K = LLᵀ."""

from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

EPSILON = float(np.finfo(np.float64).eps)
# A matrix that needs more jitter than this is not spoiled by rounding: its kernel is not valid.
_MOST_JITTER = 1e-6
# A larger matrix is inverted in panels, cut at these fractions to take about equal work.
_LARGEST_WHOLE, _PANEL_CUTS = 512, ((1, 6), (1, 3), (3, 5))

Matrix = Float[Array, "n n"]
Scalar = Float[Array, ""]


def jittered_cholesky(matrix: Matrix, runs: Array | int) -> tuple[Matrix, Scalar]:
    """L of `matrix` + jitter I, and that jitter. Only the upper triangle is read.

    The jitter is DACE's (10 + runs) ε, and rises tenfold until L exists, or else L is NaN.
    """
    return _jittered_cholesky(matrix, jnp.asarray((10 + runs) * EPSILON, matrix.dtype))


def ridged_qr(
    basis: Float[Array, "n p"], ridge: Float[Array, " p"]
) -> tuple[Float[Array, "n p"], Float[Array, "p p"]]:
    """Q and a triangle T with basis = QT, which is regular as TᵀT gains the squares of `ridge`."""
    span, triangle = jnp.linalg.qr(jnp.vstack([basis, jnp.diag(ridge)]))
    return span[: len(basis)], triangle


def upper_inverse(upper: Matrix) -> Matrix:
    """K⁻¹ on and above its diagonal, from Lᵀ.

    A trailing block of K⁻¹ depends on the same block of L alone, so panels halve the work.
    """
    size = len(upper)
    cuts = [size * part // whole for part, whole in _PANEL_CUTS if size > _LARGEST_WHOLE]
    inverse = jnp.zeros_like(upper)
    for start, stop in pairwise([0, *cuts, size]):
        units = jnp.eye(stop - start, size - start)
        panel = cho_solve((upper[start:, start:].T, True), units.T).T
        inverse = lax.dynamic_update_slice(inverse, panel, (np.int32(start),) * 2)
    return inverse


@jax.custom_jvp
def _jittered_cholesky(matrix: Matrix, least: Scalar) -> tuple[Matrix, Scalar]:
    def has_failed(attempt: tuple[Matrix, Scalar]) -> Array:
        lower, jitter = attempt
        return jnp.isnan(lower[-1, -1]) & (jitter < _MOST_JITTER)

    def try_more(attempt: tuple[Matrix, Scalar]) -> tuple[Matrix, Scalar]:
        jitter = jnp.maximum(10 * attempt[1], least)
        return _cholesky(matrix, jitter), jitter

    untried = jnp.full_like(matrix, jnp.nan), jnp.zeros_like(least)
    return lax.while_loop(has_failed, try_more, untried)


@_jittered_cholesky.defjvp
def _at_fixed_jitter(primals: tuple[Matrix, Scalar], tangents: tuple[Matrix, Scalar]) -> tuple:
    """JAX cannot run the loop backwards, and need not: the jitter is piecewise constant."""
    _, jitter = _jittered_cholesky(*primals)

    def factorise(matrix: Matrix) -> tuple[Matrix, Scalar]:
        return _cholesky(jnp.triu(matrix) + jnp.triu(matrix, 1).T, jitter), jitter

    return jax.jvp(factorise, primals[:1], tangents[:1])


def _cholesky(matrix: Matrix, jitter: Scalar) -> Matrix:
    raised = matrix + jitter * jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.linalg.cholesky(raised.T, symmetrize_input=False)

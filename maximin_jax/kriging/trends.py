"""Polynomial trends. A term is a pair of indices into (1, z_1, ..., z_d), to be multiplied."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

TRENDS = ("constant", "linear", "quadratic")
# Loose enough to see that shares stored in single precision sum to 1.
_COLLINEAR = 1e-6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Trend:
    """A polynomial basis of points in the user's units, and a pytree."""

    terms: Int[ArrayLike, "p 2"]
    center: Float[ArrayLike, " d"]
    scale: Float[ArrayLike, " d"]

    def __call__(self, points: Float[ArrayLike, "m d"]) -> Float[Array, "m p"]:
        standardised = (jnp.asarray(points) - self.center) / self.scale
        factors = jnp.pad(standardised, ((0, 0), (1, 0)), constant_values=1)
        first, second = jnp.asarray(self.terms).T
        return factors[:, first] * factors[:, second]


def polynomial_terms(trend: str, dimension: int) -> Int[np.ndarray, "p 2"]:
    """All terms of a trend by rising degree: 1, then each z_j, then each z_j z_k with j ≤ k."""
    terms = np.column_stack(np.triu_indices(dimension + 1))
    return terms[: {"constant": 1, "linear": dimension + 1, "quadratic": len(terms)}[trend]]


def basis_matrix(
    terms: Int[np.ndarray, "p 2"], standardised: Float[np.ndarray, "n d"]
) -> Float[np.ndarray, "n p"]:
    """The terms at standardised points, on the host."""
    factors = np.column_stack([np.ones(len(standardised)), standardised])
    return factors[:, terms[:, 0]] * factors[:, terms[:, 1]]


def independent_columns(basis: Float[np.ndarray, "n p"]) -> np.ndarray:
    """A mask of the columns that earlier ones do not span, so that low degrees are kept."""
    kept = np.zeros(basis.shape[1], bool)
    span = np.zeros(basis.shape[::-1])
    for index, column in enumerate(basis.T):
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality.
            column = column - (span[:index] @ column) @ span[:index]
        length = np.linalg.norm(column)
        if length > _COLLINEAR * np.sqrt(len(basis)):
            kept[index], span[index] = True, column / length
    return kept

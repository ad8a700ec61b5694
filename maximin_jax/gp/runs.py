"""The runs in standard units, in which one search suits every problem.

Shapes are fixed under jit, so nothing is removed: a run that is left out and a trend term that is
not needed become zeros, which change no result.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.gp.linalg import EPSILON, ridged_qr
from maximin_jax.gp.trends import Trend, polynomial_terms
from maximin_jax.runtime.fusion import stored

# Loose enough to see that shares stored in single precision sum to 1.
_COLLINEAR = 1e-6
# A spread below this share of the numbers' size is their rounding.
ROUNDING = 4 * EPSILON


class Runs(NamedTuple):
    """Standardised inputs z, the trend's basis F, and values y of unit spread."""

    inputs: Float[Array, "n d"]
    basis: Float[Array, "n p"]
    values: Float[Array, " n"]
    present: Bool[Array, " n"]
    kept: Float[Array, ""]  # How many are present.
    varies: Bool[Array, " d"]
    is_used: Bool[Array, " p"]  # For each term of the trend.

    def take(self, rows: Int[Array, " m"]) -> "Runs":
        """Some of the runs. Those that are present must come first."""
        return self._replace(
            inputs=self.inputs[rows],
            basis=self.basis[rows],
            values=self.values[rows],
            present=self.present[rows],
            kept=jnp.minimum(self.kept, len(rows)),
        )


class Units(NamedTuple):
    """The way back: a user's value is trend(x) · coefficients + spread · y."""

    trend: Trend
    coefficients: Float[Array, " p"]
    spread: Float[Array, ""]  # 0 if the trend alone is exact.


def padded_size(count: int) -> int:
    """Few sizes, as each is compiled, but none that makes a fit much dearer."""
    return count + -count % (16 if 96 < count < 128 else 32)


def standardise(
    points: Float[Array, "n d"], values: Float[Array, " n"], trend: str
) -> tuple[Runs, Units]:
    """Inputs less their mean and over their deviation, as in DACE, and values less their trend."""
    present = ~jnp.isnan(values)
    kept, first = present.sum(dtype=float), lax.argmax(present, 0, jnp.int32)

    # Differences from one run are exactly 0 for a constant, which keeps its mean exact.
    offsets = jnp.where(present[:, None], points - points[first], 0)
    center = points[first] + offsets.sum(axis=0) / kept
    centred = jnp.where(present[:, None], points - center, 0)
    deviations = _deviation(centred, kept)
    varies = deviations > ROUNDING * jnp.abs(center)
    scale = jnp.where(varies, deviations, 1)
    inputs = stored(varies * centred / scale)  # Rounded once, so that equal ones stay equal.

    terms = jnp.asarray(polynomial_terms(trend, len(center)))
    basis = present[:, None] * Trend(terms, 0, 1)(inputs)
    is_used = _independent_terms(basis, kept)
    basis *= is_used

    changes = jnp.where(present, values - values[first], 0)
    ordinary = least_squares(basis, changes, is_used)
    spread, size = _deviation(jnp.column_stack([ordinary.residuals, changes]), kept)
    # The values have been rounded, and least squares rounds their changes some tens of times.
    is_exact = spread <= ROUNDING * (jnp.abs(values[first]) + 40 * size)
    residuals = ordinary.residuals / jnp.where(is_exact, jnp.inf, spread)
    coefficients = ordinary.coefficients.at[0].add(values[first])
    units = Units(Trend(terms, center, scale), coefficients, jnp.where(is_exact, 0, spread))
    return Runs(inputs, basis, residuals, present, kept, varies, is_used), units


class LeastSquares(NamedTuple):
    """The fit of values to a basis = QT. For a term that is all zeros, Q has zeros and T has 1."""

    coefficients: Float[Array, " p"]
    residuals: Float[Array, " n"]
    span: Float[Array, "n p"]  # Q
    triangle: Float[Array, "p p"]  # T


def least_squares(
    basis: Float[Array, "n p"], values: Float[Array, " n"], is_used: Bool[Array, " p"]
) -> LeastSquares:
    # The ridge keeps the coefficient of an unused term at 0.
    span, triangle = ridged_qr(basis, jnp.where(is_used, 0.0, 1.0))
    projection = values @ span
    coefficients = solve_triangular(triangle, projection)
    return LeastSquares(coefficients, values - span @ projection, span, triangle)


def _independent_terms(basis: Float[Array, "n p"], count: Array) -> Bool[Array, " p"]:
    """The columns that earlier ones do not span, so that low degrees are kept."""
    if basis.shape[1] == 1:
        return jnp.ones(1, bool)
    columns, least = lax.stop_gradient(basis.T), _COLLINEAR * jnp.sqrt(count)

    def orthogonalise(span: Array, index: Array) -> tuple[Array, Array]:
        column = columns[index]
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality.
            column -= (span @ column) @ span
        is_new = (length := jnp.linalg.norm(column)) > least
        return span.at[index].set(jnp.where(is_new, column / length, 0)), is_new

    return lax.scan(orthogonalise, jnp.zeros_like(columns), jnp.arange(len(columns)))[1]


def _deviation(centred: Float[Array, "n ..."], count: Array) -> Array:
    """The standard deviation with ddof=1, with no square that could overflow or vanish."""
    largest = lax.stop_gradient(jnp.abs(centred).max(axis=0))
    squares = jnp.sum((centred / jnp.where(largest > 0, largest, 1)) ** 2, axis=0)
    return largest * jnp.sqrt(jnp.where(largest > 0, squares, 1) / (count - 1))

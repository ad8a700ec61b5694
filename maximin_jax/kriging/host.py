"""The likelihood of `likelihood.py` on a CPU, by direct calls of LAPACK.

Nothing is compiled or padded, and a small problem spends its time on arithmetic, not on dispatch.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import blas, lapack

from maximin_jax.kriging.kernels import host_profile
from maximin_jax.kriging.likelihood import EPSILON, Derivatives, Parameters, Problem, Solution

# Stands for log 0, so that |gap|^ν is 0 and so is its product with the logarithm.
_LOG_ZERO = -1e300


@dataclass(frozen=True)
class Tuning:
    # The gaps of one strip of rows, for all inputs, stay in a core's cache.
    strip_entries: int = 50_000
    # With fewer rows the calls would cost more than the arithmetic.
    fewest_rows: int = 4
    # For the reflectors of the QR factorisation.
    panel: int = 8
    # OpenBLAS inverts a larger triangle at half the speed of its products.
    largest_triangle: int = 64


TUNING = Tuning()


class Strip(NamedTuple):
    """Some rows of R from the diagonal on, flattened. `slopes` are in the separation."""

    rows: slice
    powers: Float[np.ndarray, "d entries"]  # |gap|^ν
    logs: Float[np.ndarray, "d entries"] | None  # log |gap|, unless ν = 2.
    correlations: Float[np.ndarray, " entries"]
    slopes: Float[np.ndarray, " entries"]


class Factors(NamedTuple):
    """K = LLᵀ, and L⁻¹[F y] = QT in LAPACK's compact form."""

    cost: float
    variance: float
    jitter: float
    lower: np.ndarray
    reflectors: np.ndarray
    blocks: np.ndarray
    strips: list[Strip] | None


class HostLikelihood:
    """One problem. `keeps_gaps` spends 12 n² d bytes on the gaps and powers, to use them again."""

    def __init__(self, kernel: str, problem: Problem, keeps_gaps: bool) -> None:
        self.kernel, self.count = kernel, int(problem.present.sum())
        self._columns = np.ascontiguousarray(problem.columns[:, : self.count])
        basis = problem.basis[: self.count, problem.basis.any(axis=0)]
        self._sides = np.asfortranarray(np.column_stack([basis, problem.values[: self.count]]))
        self._terms = basis.shape[1]
        self._kept: dict[tuple[int, bool], np.ndarray] | None = {} if keeps_gaps else None

    def factorise(self, at: Parameters, jitter: float) -> Factors:
        """The cost is NaN if K needs more jitter."""
        count, matrix = self.count, np.empty((self.count, self.count))
        strips = None if self._kept is None else list(self._strips(at))
        for strip in strips or self._strips(at):
            start = strip.rows.start
            matrix[strip.rows, start:] = strip.correlations.reshape(-1, count - start)
        matrix.flat[:: count + 1] = 1 + at.nugget + jitter
        lower, failure = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=1)
        if failure:
            return Factors(np.nan, np.nan, jitter, np.eye(0), np.eye(0), np.eye(0), None)
        whitened = blas.dtrsm(1.0, lower, self._sides, lower=1)
        reflectors, blocks, _ = lapack.dgeqrt(min(TUNING.panel, *whitened.shape), whitened, 1)
        variance = max(reflectors[self._terms, self._terms] ** 2 / count, 1e-200)
        cost = count * (np.log(2 * np.pi * variance) + 1) / 2 + np.log(lower.diagonal()).sum()
        return Factors(cost, variance, jitter, lower, reflectors, blocks, strips)

    def differentiate(self, at: Parameters, factors: Factors) -> Derivatives:
        size, scaled = len(at.theta), self._weights(factors) / np.sqrt(factors.variance)
        inverse = lapack.dlauum(_inverted(factors.lower), lower=1, overwrite_c=1)[0]
        sensitivity = blas.dsyr(-1.0, scaled, lower=1, a=inverse, overwrite_a=1).T
        # A row of `moved` is ∂K α / σ for one parameter. The sensitivity is 0 below its diagonal.
        slopes, moved = np.zeros(size + 2), np.zeros((size + 2, self.count))
        slopes[-1], moved[-1] = sensitivity.trace() / 2, scaled
        for rows, powers, logs, _, slope in factors.strips or self._strips(at):
            later, height = slice(rows.start, None), rows.stop - rows.start
            layers = np.empty((size + 1, powers.shape[1]))
            np.multiply(powers, slope, out=layers[:size])
            layers[size] = 0 if logs is None else at.theta @ (layers[:size] * logs)
            slopes[:-1] += layers @ sensitivity[rows, later].ravel()
            strips = layers.reshape(size + 1, height, -1)
            moved[:-1, rows] += strips @ scaled[later]
            moved[:-1, rows.stop :] += scaled[rows] @ strips[:, :, height:]
        whitened = blas.dtrsm(1.0, factors.lower, moved.T, lower=1, overwrite_b=1)
        rotated = lapack.dgemqrt(factors.reflectors, factors.blocks, whitened, trans="T")[0]
        free = rotated[self._terms + 1 :]  # What neither β nor σ² can take up.
        return Derivatives(slopes, free.T @ free / 2, EPSILON * np.linalg.norm(sensitivity))

    def solution(self, factors: Factors) -> Solution:
        terms, triangle = self._terms, np.triu(factors.reflectors[: self._terms])
        span = self._rotate(factors, np.eye(self.count, terms, order="F"))
        return Solution(
            *(factors.cost, factors.variance, factors.jitter),
            coefficients=blas.dtrsv(triangle[:, :terms], triangle[:, terms]),
            weights=self._weights(factors),
            factor=factors.lower.T,
            trend_span=span,
            trend_factor=triangle[:, :terms],
        )

    def _weights(self, factors: Factors) -> np.ndarray:
        """α. The whitened residuals lie along the last column of Q."""
        along = np.zeros((self.count, 1))
        along[self._terms] = factors.reflectors[self._terms, self._terms]
        return blas.dtrsv(factors.lower, self._rotate(factors, along)[:, 0], lower=1, trans=1)

    def _rotate(self, factors: Factors, columns: np.ndarray) -> np.ndarray:
        return lapack.dgemqrt(factors.reflectors, factors.blocks, columns, overwrite_c=1)[0]

    def _strips(self, at: Parameters) -> Iterator[Strip]:
        start = 0
        while start < self.count:
            fitting = TUNING.strip_entries // (len(self._columns) * (self.count - start))
            rows = slice(start, min(start + max(fitting, TUNING.fewest_rows), self.count))
            powers, logs = self._gaps(rows, at.nu != 2), None
            if at.nu != 2:
                powers, logs = at.nu * powers, powers
                np.exp(powers, out=powers)
            yield Strip(rows, powers, logs, *host_profile(self.kernel, at.theta @ powers))
            start = rows.stop

    def _gaps(self, rows: slice, as_logs: bool) -> np.ndarray:
        """Squared, or else their logarithms."""
        if self._kept is not None and (rows.start, as_logs) in self._kept:
            return self._kept[rows.start, as_logs]
        gaps = self._columns[:, rows, None] - self._columns[:, None, rows.start :]
        gaps = np.abs(gaps, out=gaps).reshape(len(gaps), -1)
        with np.errstate(divide="ignore"):
            found = np.maximum(np.log(gaps), _LOG_ZERO) if as_logs else gaps**2
        if self._kept is not None:
            self._kept[rows.start, as_logs] = found
        return found


def _inverted(lower: np.ndarray) -> np.ndarray:
    """The inverse of a lower triangle, from those of its two halves."""
    if len(lower) <= TUNING.largest_triangle:
        return lapack.dtrtri(lower, lower=1)[0]
    half, inverse = len(lower) // 2, np.zeros(lower.shape, order="F")
    first = inverse[:half, :half] = _inverted(lower[:half, :half])
    second = inverse[half:, half:] = _inverted(lower[half:, half:])
    corner = blas.dtrmm(1.0, first, lower[half:, :half], side=1, lower=1)
    inverse[half:, :half] = blas.dtrmm(-1.0, second, corner, lower=1, overwrite_b=1)
    return inverse

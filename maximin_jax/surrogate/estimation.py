"""The most probable parameters of one candidate, and the evidence for it."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from maximin_jax.gp.linalg import EPSILON
from maximin_jax.surrogate import likelihood
from maximin_jax.surrogate.candidates import Blueprint, Candidate
from maximin_jax.surrogate.lbfgs import Evaluation, minimise
from maximin_jax.surrogate.likelihood import Problem, Solution
from maximin_jax.surrogate.parameters import unpack


@dataclass(frozen=True)
class Tuning:
    # In units of log-likelihood. Many rows are dear, and settle the parameters sooner.
    tolerance: float = 0.03
    rows_per_unit: int = 1000
    # A descent that needs more is crawling along a ridge. A second one, which knows the curvature
    # there, gets further in fewer steps.
    most_evaluations: int = 30
    # As in plain kriging: (10 + n) ε, which rises by a decade until the factor exists.
    jitter_offset: int = 10
    jitter_growth: int = 10
    # The length at which a direction starts.
    first_direction: float = 1.5


TUNING = Tuning()


class Estimate(NamedTuple):
    candidate: Candidate
    vector: np.ndarray
    surprise: float  # Minus the logarithm of the evidence, by Laplace's approximation.
    freedom: float  # The number of parameters that the runs, not the priors, have fixed.
    axes: np.ndarray  # Columns that span the posterior, each one standard deviation long.
    is_settled: bool


def solve(kernel: str, vector: np.ndarray, problem: Problem, insist: bool = True) -> Solution:
    """The solution with the usual jitter or, to `insist`, with the least at which there is one."""
    matrix = likelihood.correlations(kernel, vector, problem)
    jitter = (TUNING.jitter_offset + np.sum(np.asarray(problem.present))) * EPSILON
    while True:
        solution = likelihood.solve(matrix, vector, problem, jitter)
        if not insist or jitter > 1 or np.isfinite(float(solution.cost)):
            return solution
        jitter *= TUNING.jitter_growth


def estimate(
    candidate: Candidate, blueprint: Blueprint, problem: Problem, earlier: Estimate | None = None
) -> Estimate:
    """A descent from the blueprint's start, or on from an `earlier` estimate on any rows."""
    kernel, count = candidate.kernel, float(problem.present.sum())
    problem = jax.device_put(problem)
    origin, size, spent = blueprint.start, len(blueprint.start), 0
    axes, bounds = np.eye(size), blueprint.bounds - origin
    if earlier is not None:
        origin, axes, bounds = earlier.vector, earlier.axes, np.outer([-np.inf, np.inf], [1] * size)

    def evaluate(_: np.ndarray, moves: np.ndarray, ceilings: np.ndarray) -> Evaluation:
        nonlocal spent
        spent += 1
        wanted = origin + axes @ moves[0]
        vector = np.clip(wanted, *blueprint.bounds)
        solution, penalty = solve(kernel, vector, problem, False), blueprint.penalty(vector)
        cost, slopes, noise = float(solution.cost) + penalty.cost, np.zeros(size), 0.0
        if cost < ceilings[0]:
            slopes, noise = likelihood.gradient(kernel, vector, problem, solution)
            is_free = blueprint.free & np.isclose(vector, wanted)
            slopes = np.where(is_free, slopes + penalty.gradient, 0)
        if not np.isfinite([cost, noise, *slopes]).all():
            cost, slopes, noise = np.inf, np.zeros(size), 0.0
        return Evaluation(np.array([cost]), (slopes @ axes)[None], np.array([noise]))

    tolerance, most = max(TUNING.tolerance, count / TUNING.rows_per_unit), TUNING.most_evaluations
    moves, _ = minimise(evaluate, np.zeros((1, size)), np.array([True]), bounds, tolerance, most)
    vector = np.clip(origin + axes @ moves[0], *blueprint.bounds)
    return Estimate(candidate, vector, *_appraise(kernel, blueprint, problem, vector), spent < most)


def aim(blueprint: Blueprint, count: int, plain: np.ndarray, problem: Problem) -> None:
    """Start `count` directions where a plain Gaussian fit is steepest (Constantine, 2015)."""
    upper = np.triu(likelihood.correlations("gaussian", plain, problem), 1)
    pulls = (upper + upper.T) * np.asarray(solve("gaussian", plain, problem).weights)
    columns, theta = problem.columns[blueprint.numeric], unpack(plain).log_theta[blueprint.numeric]
    slopes = np.exp(theta)[:, None] * (columns @ pulls.T - columns * pulls.sum(axis=1))
    axes = np.linalg.svd(np.nan_to_num(slopes * problem.present), full_matrices=False)[0].T
    unpack(blueprint.start).directions[:count, blueprint.numeric] = (
        TUNING.first_direction * axes[:count]
    )


def _appraise(
    kernel: str, blueprint: Blueprint, problem: Problem, vector: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The surprise, the freedom and the axes of the posterior at its mode."""
    solution, penalty = solve(kernel, vector, problem), blueprint.penalty(vector)
    free, axes = np.ix_(blueprint.free, blueprint.free), np.zeros((len(vector),) * 2)
    information = likelihood.curvature(kernel, vector, problem, solution)[free]
    cost = float(solution.cost) + penalty.cost
    if not np.isfinite(information).all() or not np.isfinite(cost):
        return np.inf, 0.0, axes
    # Relative to the prior, so that rounding cannot make an eigenvalue of the sum negative.
    prior_axes = np.linalg.inv(np.linalg.cholesky(penalty.curvature[free])).T
    gains, turn = np.linalg.eigh(prior_axes.T @ information @ prior_axes)
    gains = np.maximum(gains, 0)
    axes[free] = prior_axes @ turn / np.sqrt(1 + gains)
    log_volume = np.sum(np.log(np.diag(prior_axes)) + np.log(2 * np.pi / (1 + gains)) / 2)
    return cost - log_volume, np.sum(gains / (1 + gains)), axes

"""The most probable hyperparameters of each candidate, and the evidence for it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from maximin_jax.gp import likelihood, newton
from maximin_jax.gp.likelihood import Slopes
from maximin_jax.runtime.fusion import for_one_core
from maximin_jax.surrogate.candidates import PLAIN, Blueprint, Candidate
from maximin_jax.surrogate.hyperparameters import head_size, kernel_parts, layout
from maximin_jax.surrogate.priors import Prior
from maximin_jax.surrogate.problem import Problem, model, warped
from maximin_jax.surrogate.process import beliefs, condition
from maximin_jax.surrogate.workers import Workers

# More rows than these hardly move the hyperparameters, though the predictions use them all.
ESTIMATION_ROWS = 640
# In units of log-likelihood. Many runs are dear, and settle the hyperparameters sooner.
_TOLERANCE, _TOLERANCE_PER_RUN = 0.03, 1e-3
# Past so many rows it also grows with a step's cost, or a near-exact model would crawl for minutes.
_DEAR_ROWS = 320
# The length at which a direction starts, and the step of the differences that aim it.
_FIRST_DIRECTION, _STEP = 1.5, 1e-3
# No more nugget than this goes into a fit that is to be exact.
_EXACT_LOG_NUGGET = -22.0


class Estimate(NamedTuple):
    candidate: Candidate
    vector: np.ndarray
    log_evidence: float  # By Laplace's approximation.
    freedom: float  # The number of hyperparameters that the runs, not the priors, have fixed.


def estimate_all(
    candidates: Sequence[Candidate], problem: Problem, workers: Workers, share: float
) -> list[Estimate]:
    """An estimate of each candidate, from its prior alone."""
    found, axes = dict[Candidate, Estimate](), np.empty((0, problem.width))
    if any(each.directions for each in candidates):
        found[PLAIN] = estimate(PLAIN, problem)
        axes = _steepest_axes(found[PLAIN], problem)

    def from_prior(candidate: Candidate) -> Estimate:
        if not candidate.directions:
            return found.get(candidate) or estimate(candidate, problem)
        start, aimed = Blueprint(candidate, problem).start, axes[: candidate.directions]
        kernel_parts(start, problem.width).directions[: len(aimed)] = _FIRST_DIRECTION * aimed
        return estimate(candidate, problem, start)

    return workers.map(from_prior, candidates, share)


def estimate(
    candidate: Candidate, problem: Problem, start: np.ndarray | None = None, is_exact: bool = False
) -> Estimate:
    """The mode of the posterior, by a descent from the prior's center or from `start`."""
    blueprint = Blueprint(candidate, problem)
    if is_exact:
        blueprint.bounds[1, layout(problem.width)[1].log_nugget] = _EXACT_LOG_NUGGET
    prior, free = blueprint.prior, np.flatnonzero(blueprint.is_free)
    start = blueprint.start if start is None else start
    rows = problem.present.sum()
    tolerance = max(_TOLERANCE, _TOLERANCE_PER_RUN * rows * max(1, rows / _DEAR_ROWS) ** 3)
    limits = blueprint.bounds, np.float64(tolerance)
    found = jax.device_get(_descend(problem, candidate.is_matern, prior, start, *limits))
    curvature = found.at.curvature[np.ix_(free, free)]
    if not np.isfinite(found.at.cost + curvature.sum()):
        return Estimate(candidate, start, -np.inf, 0.0)
    # Relative to the prior, so that rounding cannot make an eigenvalue negative.
    root = np.linalg.cholesky(prior.penalty(found.vector, np)[2][np.ix_(free, free)])
    axes = np.linalg.inv(root)
    gains = np.maximum(np.linalg.eigvalsh(axes @ curvature @ axes.T), 1)
    log_volume = np.sum(np.log(2 * np.pi / gains) / 2 - np.log(np.diag(root)))
    log_evidence = prior.log_peak - found.at.cost + log_volume
    return Estimate(candidate, found.vector, float(log_evidence), float(np.sum(1 - 1 / gains)))


def evaluate(
    problem: Problem, is_matern: Array, prior: Prior, vector: Array, ceiling: Any
) -> newton.Evaluation:
    """Minus the log posterior. Its derivatives are worked out only if it is below the ceiling."""
    head, size = head_size(problem.width), len(vector)
    terms, penalty = warped(problem, vector[head:]), prior.penalty(vector, jnp)
    given = model(problem, is_matern, vector, terms)
    solution = given.solve()
    cost = solution.cost - terms.log_jacobian + penalty[0]

    def derivatives() -> tuple[Array, Array, Array]:
        slopes = jax.jacfwd(partial(warped, problem))(vector[head:])
        further = Slopes(slopes.nugget, slopes.values, slopes.basis, slopes.log_variance)
        found = likelihood.differentiate(given.kernel, given.at, given.runs, solution, further)
        # `gp` has ν between the head and the tail, and the vector has log(2 − ν) in its tail.
        is_roughness = np.arange(size) == layout(problem.width)[1].log_roughness
        order = np.where(is_roughness, head, np.delete(np.arange(size + 1), head))
        rates = jnp.where(is_roughness, given.at.nu - 2, 1)
        gradient = rates * found.gradient[order] - jnp.pad(slopes.log_jacobian, (head, 0))
        information = jnp.outer(rates, rates) * found.information[order][:, order]
        return gradient + penalty[1], information + penalty[2], found.noise

    nothing = jnp.zeros(size), jnp.zeros((size, size)), jnp.zeros(())
    return newton.Evaluation(cost, *lax.cond(cost < ceiling, derivatives, lambda: nothing))


@for_one_core
def _descend(
    problem: Problem, is_matern: Array, prior: Prior, start: Array, bounds: Array, tolerance: Array
) -> newton.Descent:
    objective = partial(evaluate, problem, is_matern, prior)
    return newton.minimise(
        objective, start[None], jnp.ones(1, bool), bounds, tolerance, jnp.array(np.inf)
    )


def _steepest_axes(plain: Estimate, problem: Problem) -> np.ndarray:
    """The active subspace of a fit (Constantine, 2015): rows, the steepest direction first."""
    points = problem.points[problem.present]
    steps = _STEP * np.eye(problem.width)[is_numeric := problem.varies & problem.kinds.is_plain]
    process = condition(PLAIN, plain.vector, problem).for_means()
    means = np.array([beliefs(process, points + step).mean for step in (0, *steps)])
    axes = np.linalg.svd(means[1:] - means[0], full_matrices=False)[0].T
    return axes @ np.eye(problem.width)[is_numeric]

"""Which models speak for one output, and with what weights.

The evidence names a few finalists. Each is estimated again without each fold of the runs, and its
errors on the runs that it never saw decide the weights. A fold's own weights are found without that
fold too, so that the errors of the whole average are honest.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from maximin_jax.surrogate.candidates import FEW, Candidate
from maximin_jax.surrogate.estimation import ESTIMATION_ROWS, Estimate, estimate, estimate_all
from maximin_jax.surrogate.hyperparameters import output_parts
from maximin_jax.surrogate.problem import Problem
from maximin_jax.surrogate.process import Latent, left_out
from maximin_jax.surrogate.transforms import backward, forward, trusted_range
from maximin_jax.surrogate.workers import Workers

# Past the first number of rows, the candidates are screened on a subset of the second.
_MOST_SCREENED, _SUBSET = 320, 256
# By the number of rows. A fold costs an estimate, and many rows can spare a large share.
_FINALISTS, _FOLDS = {320: 7, 2048: 3, np.inf: 2}, {320: 5, 1280: 3, np.inf: 2}
# With fewer sites than this, nothing is left to estimate from once a fold is out.
_FEWEST_TO_FOLD = 4
# With few runs, a fold that started from the full estimate would inherit its luck.
_FEW_RUNS, _FEW_RUNS_PER_INPUT = 30, 8
# Fewer runs for each input cannot fix directions or a non-stationary variance.
_LEAST_PER_INPUT = 3

# The evidence rewards a close fit where the output is flat, which the squared error does not. So
# more finalists come by their leave-one-out error, charged for the hyperparameters behind it.
_BY_EVIDENCE, _BY_ERROR, _CHARGE, _EVIDENCE_IN_ERROR = 3, 2, 2.0, 0.8
# A finalist with this many times the error of the best in evidence would get no weight.
_HOPELESS = 4.0
# No model is true, so the evidence counts by half, and by at most this many nats.
_EVIDENCE_TRUST, _MOST_EVIDENCE = 0.5, 2.0
# Errors have heavy tails, so a run tells this share of what a normal one would.
_ERROR_TRUST, _WEIGHT_DRAWS = 0.4, 4000
# A member below this weight is not worth its cost in each prediction.
_LEAST_WEIGHT = 0.03


class Member(NamedTuple):
    candidate: Candidate
    vector: np.ndarray
    weight: float
    limits: tuple[float, float]  # Of its predictions, on the latent scale.


class Selection(NamedTuple):
    members: list[Member]
    folds: np.ndarray  # Of each run.
    fold_members: list[list[Member]]  # The members, had that fold never been run.
    freedom: float  # The number of hyperparameters that the runs have fixed.


def select(
    candidates: Sequence[Candidate],
    runs: Problem,
    sites: np.ndarray,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Selection, list[list[Latent]]]:
    """The selection, and what each fold's members say of every run when that run is left out."""
    count = len(sites)
    order, room = rng.permutation(count), min(count, ESTIMATION_ROWS)
    candidates = [each for each in candidates if _suits(each, runs, len(np.unique(sites)))]
    screened = np.sort(order[: screening_size(count)])
    estimates = estimate_all(candidates, runs.take(screened), workers, share=0.5)
    finalists = _finalists(estimates, runs.take(screened), sites[screened], workers)
    finalists = finalists[: _by_size(_FINALISTS, count)]
    if len(screened) < count:
        (finalists,) = _refit(finalists, [runs.take(np.sort(order[:room]))], workers, share=0)

    folds = rng.permutation(sites.max() + 1)[sites] % _by_size(_FOLDS, count)
    trainings = [
        runs.take(np.sort(order[folds[order] != k][:room]), room) for k in np.unique(folds)
    ]
    if sites.max() + 1 < _FEWEST_TO_FOLD:
        trials = [finalists] * len(trainings)
    elif count <= min(max(_FEW_RUNS, _FEW_RUNS_PER_INPUT * runs.varies.sum()), len(screened)):
        chosen = [each.candidate for each in finalists]
        trials = [estimate_all(chosen, each, workers, 0.4 / len(trainings)) for each in trainings]
    else:
        trials = _refit(finalists, trainings, workers, share=0.4)
    *latents, own_latents = cross_validate([*trials, finalists], runs, sites, workers)

    errors = np.empty((len(finalists), count))
    for fold, column in product(range(len(trials)), range(len(finalists))):
        found = _errors(trials[fold][column].vector, latents[fold][column], runs)
        errors[column, folds == fold] = found[folds == fold]
    weights = _weigh(finalists, errors, rng)
    fold_weights = [_weigh(each, errors[:, folds != k], rng) for k, each in enumerate(trials)]
    selection = Selection(
        _members(finalists, weights, own_latents, runs),
        folds,
        [_members(*each, runs) for each in zip(trials, fold_weights, latents, strict=True)],
        float(weights @ [each.freedom for each in finalists]),
    )
    kept = zip(latents, fold_weights, strict=True)
    return selection, [[found[j] for j in np.flatnonzero(used)] for found, used in kept]


def screening_size(count: int) -> int:
    return count if count <= _MOST_SCREENED else _SUBSET


def cross_validate(
    trials: Sequence[Sequence[Estimate | Member]],
    runs: Problem,
    sites: np.ndarray,
    workers: Workers,
    share: float = 0.1,
) -> list[list[Latent]]:
    """What each model of each fold says of every run when that run is left out."""

    def leave_out(model: Estimate | Member) -> Latent:
        return left_out(model.candidate, model.vector, runs, sites)

    found = iter(workers.map(leave_out, [model for fold in trials for model in fold], share))
    return [[next(found) for _ in fold] for fold in trials]


def _suits(candidate: Candidate, runs: Problem, sites: int) -> bool:
    numeric = np.sum(runs.varies & runs.kinds.is_plain)
    if candidate.directions or candidate.nonstationary:
        has_room = numeric >= (2 if candidate.directions else 1)
        return bool(has_room and sites >= _LEAST_PER_INPUT * numeric)
    return True


def _finalists(
    estimates: list[Estimate], runs: Problem, sites: np.ndarray, workers: Workers
) -> list[Estimate]:
    """The best by the evidence and by their errors in turn, then simple models as a hedge."""
    estimates = [each for each in estimates if np.isfinite(each.log_evidence)]
    if not estimates:
        raise ValueError("No model has a finite likelihood; rescale X, y or noise.")
    pairs = zip(estimates, cross_validate([estimates], runs, sites, workers, 0)[0], strict=True)
    squares = 1e-300 + np.mean([_errors(each.vector, found, runs) ** 2 for each, found in pairs], 1)
    evidence, freedoms = np.array([(each.log_evidence, each.freedom) for each in estimates]).T
    charged = len(sites) * np.log(squares) + _CHARGE * freedoms
    best, *others = np.argsort(-evidence)[:_BY_EVIDENCE]
    closest = np.argsort(charged - _EVIDENCE_IN_ERROR * evidence)[:_BY_ERROR]
    hedges = [number for number, each in enumerate(estimates) if each.candidate in FEW[1:]]
    ranked = dict.fromkeys([best, *closest, *others, *hedges])
    return [estimates[n] for n in ranked if n == best or squares[n] < _HOPELESS**2 * squares[best]]


def _refit(
    finalists: list[Estimate], problems: list[Problem], workers: Workers, share: float
) -> list[list[Estimate]]:
    """The estimates on each set of other rows, starting from where they stand."""
    tasks = [(each.candidate, problem, each.vector) for problem in problems for each in finalists]
    found = iter(workers.map(lambda task: estimate(*task), tasks, share))
    return [[next(found) for _ in finalists] for _ in problems]


def _errors(vector: np.ndarray, latent: Latent, runs: Problem) -> np.ndarray:
    """The errors of the levels, scaled down where a run's known noise would swamp the others'."""
    count = len(latent.mean)
    mean = np.clip(latent.mean, *_limits(vector, latent, runs))
    errors = runs.levels[:count] - backward(mean, output_parts(vector), runs.least, np)
    noise = runs.noise[:count]
    return errors / np.hypot(noise, np.quantile(noise, 0.25) + 1e-3) if noise.any() else errors


def _limits(vector: np.ndarray, latent: Latent, runs: Problem) -> tuple[float, float]:
    targets, _ = forward(runs.levels[: len(latent.mean)], output_parts(vector), runs.least, np)
    error = np.sqrt(np.mean((targets - latent.mean) ** 2))
    return trusted_range(output_parts(vector), runs.least, error)


def _weigh(models: list[Estimate], errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The posterior mean of the weights: the evidence is the prior, and `errors` are the data."""
    evidence = np.nan_to_num([each.log_evidence for each in models], neginf=-1e300)
    prior = softmax(-np.minimum(_EVIDENCE_TRUST * (evidence.max() - evidence), _MOST_EVIDENCE))
    draws = np.vstack([rng.dirichlet(prior, _WEIGHT_DRAWS), np.eye(len(models))])
    errors = np.nan_to_num(errors, nan=1e100).clip(-1e100, 1e100)
    squares = np.maximum(np.sum(draws @ (errors @ errors.T) * draws, axis=1), 1e-300)
    weights = softmax(-_ERROR_TRUST * errors.shape[1] / 2 * np.log(squares)) @ draws
    weights[weights < _LEAST_WEIGHT] = 0
    return weights / weights.sum()


def _members(
    models: list[Estimate], weights: np.ndarray, latents: list[Latent], runs: Problem
) -> list[Member]:
    return [
        Member(each.candidate, each.vector, weight, _limits(each.vector, latent, runs))
        for each, weight, latent in zip(models, weights.tolist(), latents, strict=True)
        if weight
    ]


def _by_size(table: dict[float, int], count: int) -> int:
    return next(value for most, value in table.items() if count <= most)

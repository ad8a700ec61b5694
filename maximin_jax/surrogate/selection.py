"""Which models speak for one output, and with what weights.

The evidence names a few finalists. Each is estimated again without each fold of the runs, and its
errors on the runs that it never saw decide the weights. A fold's own weights are found without that
fold too, so that the errors of the whole average are honest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from maximin_jax.surrogate.candidates import FEW, Candidate
from maximin_jax.surrogate.contest import carry_over, compete
from maximin_jax.surrogate.estimation import Estimate
from maximin_jax.surrogate.likelihood import Problem
from maximin_jax.surrogate.parameters import unpack
from maximin_jax.surrogate.process import Latent, left_out
from maximin_jax.surrogate.transforms import backward, forward, trusted_range
from maximin_jax.surrogate.workers import Workers


@dataclass(frozen=True)
class Sizes:
    # Past this many rows the candidates compete on a subset, and fewer of them go on.
    whole_contest: int = 320
    contest_rows: int = 256
    finalists: tuple[tuple[int, int], ...] = ((320, 7), (2048, 3), (np.iinfo(int).max, 2))
    # More rows than these hardly move the parameters, though the predictions use them all.
    estimation_rows: int = 640
    # By the number of rows. A fold costs an estimate, and many rows can spare a large share.
    folds: tuple[tuple[int, int], ...] = ((320, 5), (1280, 3), (np.iinfo(int).max, 2))
    # With fewer sites than this, nothing is left to estimate from once a fold is out.
    fewest_to_fold: int = 4
    # With few runs, a fold that started from the full estimate would inherit its luck.
    few_runs: int = 30
    few_runs_per_input: int = 8
    # Fewer runs for each input cannot fix directions or an envelope.
    least_per_input: int = 3


@dataclass(frozen=True)
class Judging:
    by_evidence: int = 3
    # The evidence rewards a close fit where the output is flat, which the squared error does not.
    # So more come by their leave-one-out error, charged for the parameters that made it small.
    by_error: int = 2
    charge: float = 2.0
    evidence_in_error: float = 0.8
    # A finalist with this many times the error of the best in evidence would get no weight.
    hopeless: float = 4.0
    # No model is true, so the evidence counts by half, and by at most this many nats.
    evidence_trust: float = 0.5
    most_evidence: float = 2.0
    # Errors have heavy tails, so a run tells this share of what a normal one would.
    error_trust: float = 0.4
    weight_draws: int = 4000
    # A member below this weight is not worth its cost in each prediction.
    least_weight: float = 0.03


SIZES, JUDGING = Sizes(), Judging()


class Member(NamedTuple):
    candidate: Candidate
    vector: np.ndarray
    weight: float
    limits: tuple[float, float]  # Of its predictions, on the latent scale.


class Selection(NamedTuple):
    members: list[Member]
    folds: np.ndarray  # Of each run.
    fold_members: list[list[Member]]  # The members, had that fold never been run.
    freedom: float  # The number of parameters that the runs have fixed.


def select(
    candidates: Sequence[Candidate],
    runs: Problem,
    sites: np.ndarray,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[Selection, list[list[Latent]]]:
    """The selection, and what each fold's members say of every run when that run is left out."""
    count, inputs = len(sites), int(np.sum(runs.varies))
    order, whole = rng.permutation(count), runs.take(np.arange(count))
    candidates = [each for each in candidates if _suits(each, runs, len(np.unique(sites)))]
    entered = np.sort(order if count <= SIZES.whole_contest else order[: SIZES.contest_rows])
    contest = runs.take(entered)
    entrants = compete(candidates, contest, workers, share=0.5)
    finalists = _finalists(entrants, contest, sites[entered], _by_size(SIZES.finalists, count))
    room = min(count, SIZES.estimation_rows)
    if len(entered) < count:
        larger = runs.take(np.sort(order[:room]))
        finalists = workers.map(lambda each: carry_over(each, larger, rounds=2), finalists)

    folds = rng.permutation(sites.max() + 1)[sites] % _by_size(SIZES.folds, count)
    trainings = [order[folds[order] != fold][:room] for fold in np.unique(folds)]
    is_few = count <= min(max(SIZES.few_runs, SIZES.few_runs_per_input * inputs), len(entered))
    trials = [finalists] * len(trainings)
    if sites.max() + 1 >= SIZES.fewest_to_fold:
        problems = [runs.take(np.sort(rows), room) for rows in trainings]
        trials = _refit(finalists, problems, is_few, workers)
    latents = cross_validate(trials, whole, sites, workers)

    errors = np.empty((len(finalists), count))
    for fold, column in product(range(len(trials)), range(len(finalists))):
        found = _errors(trials[fold][column].vector, latents[fold][column], runs)
        errors[column, folds == fold] = found[folds == fold]
    weights = _weigh(finalists, errors, rng)
    fold_weights = [_weigh(each, errors[:, folds != k], rng) for k, each in enumerate(trials)]
    selection = Selection(
        _members(finalists, weights, cross_validate([finalists], whole, sites, workers)[0], runs),
        folds,
        [_members(*each, runs) for each in zip(trials, fold_weights, latents, strict=True)],
        float(weights @ [each.freedom for each in finalists]),
    )
    kept = zip(latents, fold_weights, strict=True)
    return selection, [[found[j] for j in np.flatnonzero(used)] for found, used in kept]


def cross_validate(
    trials: Sequence[Sequence[Estimate | Member]],
    whole: Problem,
    sites: np.ndarray,
    workers: Workers,
) -> list[list[Latent]]:
    """What each model of each fold says of every run when that run is left out."""

    def leave_out(model: Estimate | Member) -> Latent:
        return left_out(model.candidate.kernel, model.vector, whole, sites)

    found = iter(workers.map(leave_out, [model for fold in trials for model in fold], share=0.1))
    return [[next(found) for _ in fold] for fold in trials]


def _suits(candidate: Candidate, runs: Problem, sites: int) -> bool:
    numeric = np.sum(runs.varies & runs.kinds.is_plain)
    if candidate.directions or candidate.envelope:
        has_room = numeric >= (2 if candidate.directions else 1)
        return bool(has_room and sites >= SIZES.least_per_input * numeric)
    return True


def _finalists(
    entrants: list[Estimate], problem: Problem, sites: np.ndarray, most: int
) -> list[Estimate]:
    """The best by the evidence and by their errors in turn, then simple models as a hedge."""
    entrants = [each for each in entrants if np.isfinite(each.surprise)]
    if not entrants:
        raise ValueError("No model has a finite likelihood; rescale X, y or noise.")
    squares = np.empty(len(entrants))
    for number, (candidate, vector, *_) in enumerate(entrants):
        found = _errors(vector, left_out(candidate.kernel, vector, problem, sites), problem)
        squares[number] = np.mean(found**2) + 1e-300
    surprises, freedoms = np.array([(each.surprise, each.freedom) for each in entrants]).T
    charged = len(sites) * np.log(squares) + JUDGING.charge * freedoms
    best, *others = np.argsort(surprises)[: JUDGING.by_evidence]
    closest = np.argsort(charged + JUDGING.evidence_in_error * surprises)[: JUDGING.by_error]
    hedges = [number for number, each in enumerate(entrants) if each.candidate in FEW[1:]]
    ranked = dict.fromkeys([best, *closest, *others, *hedges])
    hopeful = [n for n in ranked if n == best or squares[n] < JUDGING.hopeless**2 * squares[best]]
    return [entrants[number] for number in hopeful[:most]]


def _refit(
    finalists: list[Estimate], trainings: list[Problem], afresh: bool, workers: Workers
) -> list[list[Estimate]]:
    if afresh:
        candidates = [each.candidate for each in finalists]
        return [compete(candidates, each, workers, 0.4 / len(trainings)) for each in trainings]
    pairs = [(each, training) for training in trainings for each in finalists]
    found = iter(workers.map(lambda pair: carry_over(*pair), pairs, share=0.4))
    return [[next(found) for _ in finalists] for _ in trainings]


def _errors(vector: np.ndarray, latent: Latent, runs: Problem) -> np.ndarray:
    """The errors of the levels, scaled down where a run's known noise would swamp the others'."""
    count = len(latent.mean)
    mean = np.clip(latent.mean, *_limits(vector, latent, runs))
    errors = runs.levels[:count] - backward(mean, unpack(vector), runs.least, np)
    noise = runs.noise[:count]
    return errors / np.hypot(noise, np.quantile(noise, 0.25) + 1e-3) if noise.any() else errors


def _limits(vector: np.ndarray, latent: Latent, runs: Problem) -> tuple[float, float]:
    targets, _ = forward(runs.levels[: len(latent.mean)], unpack(vector), runs.least, np)
    error = np.sqrt(np.mean((targets - latent.mean) ** 2))
    return trusted_range(unpack(vector), runs.least, error)


def _weigh(models: list[Estimate], errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The posterior mean of the weights: the evidence is the prior, and `errors` are the data."""
    surprises = np.nan_to_num([each.surprise for each in models], posinf=1e300)
    behind = JUDGING.evidence_trust * (surprises - surprises.min())
    prior = softmax(-np.minimum(behind, JUDGING.most_evidence))
    draws = np.vstack([rng.dirichlet(prior, JUDGING.weight_draws), np.eye(len(models))])
    errors = np.nan_to_num(errors, nan=1e100).clip(-1e100, 1e100)
    squares = np.maximum(np.sum(draws @ (errors @ errors.T) * draws, axis=1), 1e-300)
    weights = softmax(-JUDGING.error_trust * errors.shape[1] / 2 * np.log(squares)) @ draws
    weights[weights < JUDGING.least_weight] = 0
    return weights / weights.sum()


def _members(
    models: list[Estimate], weights: np.ndarray, latents: list[Latent], runs: Problem
) -> list[Member]:
    return [
        Member(each.candidate, each.vector, weight, _limits(each.vector, latent, runs))
        for each, weight, latent in zip(models, weights.tolist(), latents, strict=True)
        if weight
    ]


def _by_size(table: tuple[tuple[int, int], ...], count: int) -> int:
    return next(value for most, value in table if count <= most)

"""Runs that look wrong: without them, a plain model predicts all the others far better.

A real narrow peak looks the same, so such a run is only named, and stays in the model.
"""

from typing import NamedTuple

import numpy as np

from maximin_jax.surrogate.candidates import PLAIN
from maximin_jax.surrogate.estimation import estimate
from maximin_jax.surrogate.hyperparameters import output_parts
from maximin_jax.surrogate.problem import Problem
from maximin_jax.surrogate.process import beliefs, condition, left_out
from maximin_jax.surrogate.selection import screening_size
from maximin_jax.surrogate.transforms import backward, forward

_MOST_OUTLIERS, _FEWEST_RUNS = 3, 12
# A run is tried if the others miss it by so many standard deviations. It is an outlier if it is
# then missed by so many of their errors, and those have fallen by this factor.
_SURPRISING, _FAR_OFF, _IMPROVEMENT = 4.0, 10.0, 3.0


class Outlier(NamedTuple):
    row: int
    expected: float  # The level that the other runs suggest.


def find_outliers(problem: Problem, errors: np.ndarray) -> list[Outlier]:
    """`errors` are the surrogate's own held-out errors, in levels."""
    # Of a large table: the runs that are missed most, and the others at even steps.
    largest, rest = np.split(np.argsort(-np.abs(errors)), [_MOST_OUTLIERS])
    room, dropped, found = screening_size(len(errors)), list[int](), list[Outlier]()
    steps = np.arange(room - len(largest)) * len(rest) // max(room - len(largest), 1)
    rows = np.sort(np.append(largest, rest[steps]))
    while len(rows) >= _FEWEST_RUNS:
        some = problem.take(rows, room)
        vector = estimate(PLAIN, some).vector
        # A repeat is judged by its twins too, so each run is a site of its own.
        mean, std = left_out(PLAIN, vector, some, np.arange(len(rows)))
        misses = forward(problem.levels[rows], output_parts(vector), problem.least, np)[0] - mean
        error = np.sqrt(np.mean(misses**2)) * (1 - problem.least)
        if dropped and _IMPROVEMENT * error < np.sqrt(np.mean(errors[rows] ** 2)):
            latent = beliefs(condition(PLAIN, vector, some), problem.points[dropped]).mean
            expected = backward(latent, output_parts(vector), problem.least, np)
            is_far = np.abs(problem.levels[dropped] - expected) > _FAR_OFF * error
            if is_far.all():
                found = list(map(Outlier, dropped, expected.tolist()))
                errors = np.full(len(errors), error)  # A further one must bring as much again.
        worst = np.argmax(np.abs(misses) / std)
        if len(dropped) == _MOST_OUTLIERS or not abs(misses[worst]) > _SURPRISING * std[worst]:
            break
        dropped.append(int(rows[worst]))
        rows = np.delete(rows, worst)
    return found

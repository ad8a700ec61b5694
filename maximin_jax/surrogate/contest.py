"""Fitting many candidates to the same runs, with most of the effort on those that may win."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from maximin_jax.surrogate.candidates import PLAIN, Blueprint, Candidate
from maximin_jax.surrogate.estimation import Estimate, aim, estimate
from maximin_jax.surrogate.likelihood import Problem
from maximin_jax.surrogate.workers import Workers


@dataclass(frozen=True)
class Tuning:
    # After the first descent, so many more may follow for a candidate that is still improving.
    rounds: int = 3
    # It goes on if this many more of its last gains would bring it this near to the best evidence.
    hope: float = 2.0
    near: float = 10.0


TUNING = Tuning()


def compete(
    candidates: Sequence[Candidate], problem: Problem, workers: Workers, share: float
) -> list[Estimate]:
    """An estimate of each candidate, from its prior alone."""
    blueprints = {each: Blueprint(each, problem) for each in (*candidates, PLAIN)}
    aimed = [each for each in candidates if each.directions]
    first = [each for each in blueprints if each not in aimed and (aimed or each in candidates)]
    found: dict[Candidate, Estimate] = {}

    def advance(chosen: list[Candidate], part: float) -> None:
        def descend(each: Candidate) -> Estimate:
            return estimate(each, blueprints[each], problem, found.get(each))

        found.update(zip(chosen, workers.map(descend, chosen, share * part), strict=True))

    advance(first, 0.4)
    for each in aimed:
        aim(blueprints[each], each.directions, found[PLAIN].vector, problem)
    advance(aimed, 0.2)
    gains = dict.fromkeys(candidates, np.inf)
    for _ in range(TUNING.rounds):
        before = {each: found[each].surprise for each in candidates if not found[each].is_settled}
        goal = min(found[each].surprise for each in candidates) + TUNING.near
        hopeful = [each for each in before if before[each] - TUNING.hope * gains[each] < goal]
        advance(hopeful, 0.4 / TUNING.rounds)
        gains |= {each: before[each] - found[each].surprise for each in hopeful}
    return [found[each] for each in candidates]


def carry_over(earlier: Estimate, problem: Problem, rounds: int = 1) -> Estimate:
    """The estimate on other rows, starting from where it stands."""
    blueprint = Blueprint(earlier.candidate, problem)
    for _ in range(rounds):
        earlier = estimate(earlier.candidate, blueprint, problem, earlier)
        if earlier.is_settled:
            break
    return earlier

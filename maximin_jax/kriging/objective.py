"""The cost of parameter vectors on a stack of same-sized problems."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax

from maximin_jax.kriging.lbfgs import Evaluation
from maximin_jax.kriging.likelihood import (
    EPSILON,
    Parameters,
    Problem,
    Solution,
    differentiate,
    solve,
)
from maximin_jax.kriging.settings import Settings
from maximin_jax.runtime.chains import on_cpu


@dataclass(frozen=True)
class Tuning:
    # On a CPU, grouping only saves dispatch, which matters for many small problems.
    cpu_group: int = 8
    largest_grouped: int = 64
    # On an accelerator, the entries of all the matrices of one call, which bound its memory.
    device_entries: int = 2**24
    # DACE's jitter is (10 + n) ε. It rises by a decade at a time, as each try is a factorisation.
    jitter_offset: int = 10
    jitter_growth: int = 10


TUNING = Tuning()


class Objective:
    """Evaluates many (problem, vector) pairs, a few at a time to bound the memory."""

    def __init__(
        self, problems: Sequence[Problem], settings: Settings, tick: Callable[[int], None]
    ) -> None:
        self.problems = Problem(*map(np.stack, zip(*problems, strict=True)))
        self.settings = settings
        self.tick = tick
        self.dimension, self.size = problems[0].columns.shape
        if on_cpu():
            grouped = self.size <= TUNING.largest_grouped and len(problems) >= TUNING.cpu_group
            self.width = TUNING.cpu_group if grouped else 1
        else:
            fitting = TUNING.device_entries // self.size**2
            self.width = int(np.clip(fitting, 1, len(problems) * settings.starts))

    def evaluate(self, owners: np.ndarray, vectors: np.ndarray, ceilings: np.ndarray) -> Evaluation:
        """The cost of each vector on its owner's problem, with a gradient if below its ceiling."""
        count = len(vectors)
        found = Evaluation(np.zeros(count), np.zeros(vectors.shape), np.zeros(count))
        for start in range(0, count, self.width):
            group = np.minimum(np.arange(start, start + self.width), count - 1)
            parameters, problems = self._arguments(owners[group], vectors[group])
            solutions = self._solve(parameters, problems)
            found.costs[group] = solutions.cost
            if np.any(found.costs[group] < ceilings[group]):
                slopes, found.noise[group] = jax.device_get(
                    differentiate_each(self.settings.kernel, parameters, problems, solutions)
                )
                found.gradients[group] = self.settings.chain_rule(parameters, slopes)
            del solutions  # Or two factors would be held at once.
            self.tick(self.width)
        return found

    def costs(self, owners: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The cost alone."""
        return self.evaluate(owners, vectors, np.full(len(vectors), -np.inf)).costs

    def solution(self, owner: int, vector: np.ndarray) -> Solution:
        """The whole solution of one problem, as NumPy arrays."""
        arguments = self._arguments(np.full(self.width, owner), np.tile(vector, (self.width, 1)))
        solutions = self._solve(*arguments)
        return Solution(*(np.asarray(part)[0] for part in solutions))

    def _solve(self, parameters: Parameters, problems: Problem) -> Solution:
        """Solve with the least jitter at which the factor exists."""
        jitter = (TUNING.jitter_offset + problems.present.sum(axis=1)) * EPSILON
        while jitter.max() < 1:
            solutions = solve_each(self.settings.kernel, parameters, problems, jitter)
            failed = ~np.isfinite(np.asarray(solutions.cost))
            if not failed.any():
                return solutions
            jitter = np.where(failed, TUNING.jitter_growth * jitter, jitter)
        raise ValueError("The likelihood is not finite at any jitter; rescale X, y or theta.")

    def _arguments(self, owners: np.ndarray, vectors: np.ndarray) -> tuple[Any, Problem]:
        problems = Problem(*(part[owners] for part in self.problems))
        return self.settings.unpack(vectors, self.dimension), problems


def _each(function: Callable[..., Any], kernel: str, *arguments: Any) -> Any:
    """`function` over the leading axis: in turn on a CPU, where only a taken branch then runs."""
    if len(arguments[0].nu) == 1:
        only = jax.tree.map(lambda leaf: leaf[0], arguments)
        return jax.tree.map(lambda leaf: leaf[None], function(kernel, *only))
    if on_cpu():
        return lax.map(lambda lane: function(kernel, *lane), arguments)
    return jax.vmap(partial(function, kernel))(*arguments)


solve_each = jax.jit(partial(_each, solve), static_argnums=0)
differentiate_each = jax.jit(partial(_each, differentiate), static_argnums=0)

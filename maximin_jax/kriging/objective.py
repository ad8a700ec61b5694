"""The cost of parameter vectors on a stack of same-sized problems, on a CPU or an accelerator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from maximin_jax.kriging import tiles
from maximin_jax.kriging.host import HostLikelihood
from maximin_jax.kriging.likelihood import (
    EPSILON,
    Derivatives,
    Parameters,
    Problem,
    Solution,
    differentiate,
    inform,
    solve,
)
from maximin_jax.kriging.newton import Evaluation
from maximin_jax.kriging.settings import Settings
from maximin_jax.kriging.threads import lapack_threads
from maximin_jax.runtime.chains import is_batched


@dataclass(frozen=True)
class Tuning:
    # The temporaries of one call on an accelerator, unless a single matrix needs more.
    device_bytes: int = 2**30
    # What one lane holds at most: so many n × n matrices, and so many copies of a tile.
    matrices: int = 5
    tile_copies: int = 6
    # On a CPU, the gaps between the runs are kept while all of them fit in this.
    kept_bytes: int = 2**28
    # DACE's jitter is (10 + n) ε. It rises by a decade at a time, as each try is a factorisation.
    jitter_offset: int = 10
    jitter_growth: int = 10


TUNING = Tuning()


class Objective(ABC):
    """Evaluates many (problem, vector) pairs, `width` at a time."""

    width = 1

    def __init__(
        self, problems: Sequence[Problem], settings: Settings, tick: Callable[[int], None]
    ) -> None:
        self.problems = Problem(*map(np.stack, zip(*problems, strict=True)))
        self.settings, self.tick = settings, tick
        self.dimension, self.size = problems[0].columns.shape
        self._jitters = (TUNING.jitter_offset + self.problems.present.sum(axis=1)) * EPSILON

    def evaluate(self, owners: np.ndarray, vectors: np.ndarray, ceilings: np.ndarray) -> Evaluation:
        """The cost of each vector on its owner's problem, with derivatives if below its ceiling."""
        count, size, costs = len(vectors), self.dimension + 2, np.zeros(len(vectors))
        at = self.settings.unpack(vectors, self.dimension)
        found = Derivatives(np.zeros((count, size)), np.zeros((count, size, size)), np.zeros(count))
        with lapack_threads(self.size):
            for group in self._groups(count):
                lanes = owners[group], Parameters(*(part[group] for part in at))
                solved = self._solve(*lanes)
                costs[group] = solved.cost
                if (costs[group] < ceilings[group]).any():
                    for whole, part in zip(found, self._differentiate(*lanes, solved), strict=True):
                        whole[group] = part
                del solved  # Or two factors would be held at once.
        self.tick(count)
        return Evaluation(costs, *self.settings.chain_rule(at, found), found.noise)

    def costs(self, owners: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The cost alone."""
        return self.evaluate(owners, vectors, np.full(len(vectors), -np.inf)).costs

    def solution(self, owner: int, vector: np.ndarray) -> Solution:
        """The whole solution of one problem, as NumPy arrays."""
        (group,), at = self._groups(1), self.settings.unpack(vector[None], self.dimension)
        lanes = np.array([owner])[group], Parameters(*(part[group] for part in at))
        with lapack_threads(self.size):
            return self._first_solution(owner, self._solve(*lanes))

    def _solve(self, owners: Any, at: Parameters) -> Any:
        """Factorise with the least jitter at which the factor exists."""
        jitter = self._jitters[owners]
        while jitter.max() < 1:
            solved = self._factorise(owners, at, jitter)
            if (works := np.isfinite(solved.cost)).all():
                return solved
            jitter = np.where(works, 1, TUNING.jitter_growth) * jitter
        raise ValueError("The likelihood is not finite at any jitter; rescale X, y or theta.")

    @abstractmethod
    def _groups(self, count: int) -> Sequence[Any]:
        """The indices of the lanes that each call takes."""

    @abstractmethod
    def _factorise(self, owners: Any, at: Parameters, jitter: Any) -> Any: ...

    @abstractmethod
    def _differentiate(self, owners: Any, at: Parameters, solved: Any) -> Derivatives: ...

    @abstractmethod
    def _first_solution(self, owner: int, solved: Any) -> Solution: ...


class HostObjective(Objective):
    """One lane after another, in LAPACK."""

    def __init__(
        self, problems: Sequence[Problem], settings: Settings, tick: Callable[[int], None]
    ) -> None:
        super().__init__(problems, settings, tick)
        keeps = 12 * self.size**2 * self.dimension * len(problems) <= TUNING.kept_bytes
        self._each = [HostLikelihood(settings.kernel, problem, keeps) for problem in problems]

    def _groups(self, count: int) -> Sequence[int]:
        return range(count)

    def _factorise(self, owners: Any, at: Parameters, jitter: Any) -> Any:
        return self._each[owners].factorise(at, jitter)

    def _differentiate(self, owners: Any, at: Parameters, solved: Any) -> Derivatives:
        return self._each[owners].differentiate(at, solved)

    def _first_solution(self, owner: int, solved: Any) -> Solution:
        return self._each[owner].solution(solved)


class BatchedObjective(Objective):
    """As many lanes side by side as the budget of memory allows, in JAX."""

    def __init__(
        self, problems: Sequence[Problem], settings: Settings, tick: Callable[[int], None]
    ) -> None:
        super().__init__(problems, settings, tick)
        tile = min(tiles.TUNING.tile_entries, (self.dimension + 1) * self.size**2)
        entries = TUNING.matrices * self.size * (self.size + problems[0].basis.shape[1])
        fitting = TUNING.device_bytes // (8 * (entries + TUNING.tile_copies * tile))
        self.width = int(np.clip(fitting, 1, len(problems) * settings.starts))

    def _groups(self, count: int) -> Sequence[np.ndarray]:
        lanes = np.arange(self.width)
        return [np.minimum(start + lanes, count - 1) for start in range(0, count, self.width)]

    def _factorise(self, owners: Any, at: Parameters, jitter: Any) -> Any:
        return solve_each(*self._arguments(owners, at), jitter)

    def _differentiate(self, owners: Any, at: Parameters, solved: Any) -> Derivatives:
        slopes, noise = jax.device_get(differentiate_each(*self._arguments(owners, at), solved))
        information = inform_each(*self._arguments(owners, at), solved)
        return Derivatives(np.column_stack(slopes), information, noise)

    def _first_solution(self, owner: int, solved: Any) -> Solution:
        return Solution(*(np.asarray(part)[0] for part in solved))

    def _arguments(self, owners: np.ndarray, at: Parameters) -> tuple[str, Parameters, Problem]:
        return self.settings.kernel, at, Problem(*(part[owners] for part in self.problems))


def build_objective(
    problems: Sequence[Problem], settings: Settings, tick: Callable[[int], None]
) -> Objective:
    kind = BatchedObjective if is_batched(settings.batched) else HostObjective
    return kind(problems, settings, tick)


def _each(function: Callable[..., Any], kernel: str, *arguments: Any) -> Any:
    """`function` over the leading axis. A lone lane runs only the branch that it takes."""
    if len(arguments[0].nu) == 1:
        only = jax.tree.map(lambda leaf: leaf[0], arguments)
        return jax.tree.map(lambda leaf: leaf[None], function(kernel, *only))
    return jax.vmap(partial(function, kernel))(*arguments)


solve_each = jax.jit(partial(_each, solve), static_argnums=0)
differentiate_each = jax.jit(partial(_each, differentiate), static_argnums=0)
inform_each = jax.jit(partial(_each, inform), static_argnums=0)

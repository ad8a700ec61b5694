"""L-BFGS within bounds, for many starting points in step.

Optax supplies the directions. The line search backtracks on the host, because each evaluation
is dear, needs no gradient when it is refused, and is noisy when the matrix is ill-conditioned.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float


@dataclass(frozen=True)
class Tuning:
    # About as many moves as a descent makes, since they cost nothing beside an evaluation.
    memory: int = 24
    # In the logarithm of a parameter. A longer step tends to land on a plateau.
    longest_step: float = 3.0
    # Of the step, after a refusal: a deep cut, because each try is dear.
    backtrack: float = 0.3
    # Only a descent that crawls along a ridge gets this far.
    most_evaluations: int = 300
    # One small step can be chance, so a lane still expects a third of its last gain, unless the
    # slope says that this is far too much.
    gain_decay: float = 3
    most_doubt: float = 100
    # Powell's damping: the least curvature of a move, as a share of its slope.
    least_curvature: float = 0.2


TUNING = Tuning()


class Evaluation(NamedTuple):
    """Costs, their gradients, and the size of their rounding errors."""

    costs: Float[np.ndarray, " m"]
    gradients: Float[np.ndarray, "m size"]
    noise: Float[np.ndarray, " m"]


# (lanes, their vectors, the costs below which a gradient is wanted) -> evaluation
Evaluate = Callable[[np.ndarray, np.ndarray, np.ndarray], Evaluation]


def minimise(
    evaluate: Evaluate,
    starts: Float[np.ndarray, "lanes size"],
    active: Bool[np.ndarray, " lanes"],
    bounds: Float[np.ndarray, "2 size"],
    tolerance: float,
    most_evaluations: int = TUNING.most_evaluations,
) -> tuple[Float[np.ndarray, "lanes size"], Float[np.ndarray, " lanes"]]:
    """A local minimum and its cost from each active start. The other lanes cost infinity.

    A lane stops once the gain it expects is within `tolerance` or the rounding noise.
    """
    vectors, active = starts.copy(), active.copy()
    costs, gains = np.full((2, len(starts)), np.inf)
    lengths, noise = np.zeros((2, len(starts)))
    gradients, directions, moves, changes = np.zeros((4, *starts.shape))
    memory = _empty_memory(starts)
    for _ in range(most_evaluations):
        lanes = np.flatnonzero(active)
        if not len(lanes):
            break
        trials = np.clip(vectors + lengths[:, None] * directions, *bounds)[lanes]
        found = evaluate(lanes, trials, costs[lanes])
        better = found.costs < costs[lanes]
        moved = lanes[better]
        gains[moved] = costs[moved] - found.costs[better]
        moves[moved] = trials[better] - vectors[moved]
        changes[moved] = found.gradients[better] - gradients[moved]
        vectors[moved] = trials[better]
        costs[moved], gradients[moved], noise[moved] = (part[better] for part in found)
        lengths[lanes[~better]] *= TUNING.backtrack
        if len(moved):
            fresh = np.isin(np.arange(len(starts)), moved)
            free = ~blocked(vectors, -gradients, bounds)
            turned, memory = _turn(memory, fresh, gradients * free, moves * free, changes * free)
            turned = np.asarray(turned) * free
            directions[moved] = (turned * ~blocked(vectors, turned, bounds))[moved]
            excess = np.abs(directions[moved]).max(1) / TUNING.longest_step
            lengths[moved] = 1 / np.maximum(1, excess)
        expected = -lengths * np.sum(gradients * directions, axis=1)
        lingering = np.minimum(gains, TUNING.most_doubt * expected) / TUNING.gain_decay
        expected[moved] = np.maximum(expected, lingering)[moved]
        active &= expected > np.maximum(tolerance, noise)
    return vectors, costs


def blocked(vectors: np.ndarray, directions: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Where a vector is fixed, or stands on the bound that its direction points to."""
    at_bound = np.where(directions < 0, vectors <= bounds[0], vectors >= bounds[1])
    return at_bound | (bounds[0] == bounds[1])


def _preconditioner() -> Any:
    import optax  # Slow to import, and not needed to predict.

    return optax.scale_by_lbfgs(memory_size=TUNING.memory)


def _empty_memory(vectors: np.ndarray) -> Any:
    shapes = jax.eval_shape(jax.vmap(_preconditioner().init), vectors)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


@jax.jit
@jax.vmap
def _turn(
    memory: Any, fresh: Array, gradient: Array, move: Array, change: Array
) -> tuple[Float[Array, " size"], Any]:
    """The next direction of a lane, and its memory with the last move added if `fresh`."""
    # Backtracking does not ensure positive curvature, so damp as Powell does.
    curvature = jnp.sum(move * change)
    least = TUNING.least_curvature * jnp.abs(jnp.sum(move * (gradient - change)))
    change += move * jnp.maximum(least - curvature, 0) / jnp.maximum(jnp.sum(move**2), 1e-200)
    before = memory._replace(params=jnp.zeros_like(move), updates=gradient - change)
    ascent, after = _preconditioner().update(gradient, before, move)
    return -ascent, jax.tree.map(lambda new, old: jnp.where(fresh, new, old), after, memory)

"""Newton's method within bounds, for many starting points in step.

The average information stands for the Hessian, and the last moves correct it as in BFGS. The line
search only backtracks, because each evaluation is dear, needs no gradient when it is refused, and
is noisy when the matrix is ill-conditioned.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from maximin_jax.kriging.bounds import blocked

Rows = Float[np.ndarray, "lanes size"]
Matrices = Float[np.ndarray, "lanes size size"]

_TINY = 1e-100


@dataclass(frozen=True)
class Tuning:
    # Older moves tell of other places.
    memory: int = 2
    # Of a step in the logarithm of a parameter. A long one tends to land on a plateau, so it must
    # grow out of a move in the same direction.
    reach: tuple[float, float] = (2, 6)
    growth: float = 2
    # Of the step, after a refusal: a deep cut, because each try is dear.
    backtrack: float = 0.3
    # Only a descent that crawls along a ridge gets this far.
    most_evaluations: int = 300
    # One small step can be chance, so a lane still expects a third of its last gain, unless the
    # slope says that this is far too much.
    gain_decay: float = 3
    most_doubt: float = 100
    # Powell's damping: the least curvature along a move, as a share of what the model had.
    least_curvature: float = 0.2
    # Of the diagonal, so that parameters which do the same can be solved for.
    ridge: float = 1e-10
    # A parameter with a slope below 1 lies on a plateau, and leaps if that gains this much.
    least_leap_gain: float = 0.01


TUNING = Tuning()


class Evaluation(NamedTuple):
    """Costs, their gradients and curvatures, and the size of their rounding errors."""

    costs: Float[np.ndarray, " lanes"]
    gradients: Rows
    curvatures: Matrices
    noise: Float[np.ndarray, " lanes"]


class Progress(NamedTuple):
    """Where all lanes stand, what each gained by its last move, and which go on."""

    vectors: Rows
    costs: Float[np.ndarray, " lanes"]
    gains: Float[np.ndarray, " lanes"]
    active: Bool[np.ndarray, " lanes"]


def minimise(
    evaluate: Callable[[np.ndarray, Rows, np.ndarray], Evaluation],
    starts: Rows,
    active: Bool[np.ndarray, " lanes"],
    bounds: Float[np.ndarray, "2 size"],
    tolerance: float,
    needless: Callable[[Progress], np.ndarray],
) -> tuple[Rows, Float[np.ndarray, " lanes"]]:
    """A local minimum and its cost from each active start. The other lanes cost infinity.

    The vectors hold logarithms. `evaluate` gets some lanes, their vectors, and the costs below
    which derivatives are wanted. A lane stops once the gain it expects is within `tolerance` or the
    rounding noise, or once it is `needless`.
    """
    vectors, active = starts.copy(), active.copy()
    costs, gains = np.full((2, len(starts)), np.inf)
    noise, expected = np.zeros((2, len(starts)))
    gradients, steps = np.zeros((2, *starts.shape))
    history = np.zeros((TUNING.memory, 2, *starts.shape))
    for count in range(TUNING.most_evaluations):
        lanes = np.flatnonzero(active)
        if not len(lanes):
            break
        trials = np.clip(vectors[lanes] + steps[lanes], *bounds)
        found = evaluate(lanes, trials, costs[lanes])
        better = found.costs < costs[lanes]
        moved, refused = lanes[better], lanes[~better]
        steps[refused] *= TUNING.backtrack
        expected[refused] *= TUNING.backtrack
        if len(moved):
            places, found = trials[better], Evaluation(*(part[better] for part in found))
            if count:
                history[:-1, :, moved] = history[1:, :, moved]
                history[-1][:, moved] = places - vectors[moved], found.gradients - gradients[moved]
            gains[moved] = costs[moved] - found.costs
            vectors[moved], gradients[moved] = places, found.gradients
            costs[moved], noise[moved] = found.costs, found.noise
            steps[moved], expected[moved] = _step(places, found, history[:, :, moved], bounds)
        lingering = np.minimum(gains, TUNING.most_doubt * expected) / TUNING.gain_decay
        hoped = expected.copy()
        hoped[moved] = np.maximum(expected, lingering)[moved]
        active &= hoped > np.maximum(tolerance, noise)
        active &= ~needless(Progress(vectors, costs, gains, active))
    return vectors, costs


def _step(
    vectors: Rows, at: Evaluation, history: np.ndarray, bounds: np.ndarray
) -> tuple[Rows, np.ndarray]:
    """The next move of each lane, and what its slope promises."""
    free, identity = ~blocked(vectors, -at.gradients, bounds), np.eye(vectors.shape[1])
    slopes, diagonal = at.gradients * free, at.curvatures.diagonal(0, 1, 2) + _TINY
    onward = np.abs(history[-1, 0]) * (history[-1, 0] * slopes < 0)
    reach = np.clip(TUNING.growth * onward, *TUNING.reach)
    # In a logarithm the slope bends too, which keeps a weak parameter's step short.
    model = at.curvatures + identity * (np.abs(slopes) / reach)[:, None]
    for move, change in history:
        model = _corrected(model, move, change)
    model += identity * (TUNING.ridge * np.abs(model) + _TINY)
    while True:
        system = np.where(free[..., None], model, identity)
        steps = free * -np.linalg.solve(system, (slopes * free)[..., None])[..., 0]
        if not (stuck := free & blocked(vectors, steps, bounds)).any():
            break
        free &= ~stuck
    steps /= np.maximum(1, (np.abs(steps) / reach).max(axis=1, keepdims=True))

    # On a plateau the cost is a parabola in the parameter itself, so its minimum is one leap away.
    factors = -slopes / diagonal
    leaps = (factors > np.exp(reach)) & (slopes > -1)
    leaps &= -slopes * factors > TUNING.least_leap_gain
    promised = -np.sum(slopes * np.where(leaps, factors, steps), axis=1)
    return np.log(factors, out=steps, where=leaps), promised


def _corrected(model: Matrices, move: Rows, change: Rows) -> Matrices:
    """The BFGS update, damped as Powell does, since backtracking does not keep it positive."""
    modelled = (model @ move[..., None])[..., 0]
    before = np.sum(move * modelled, axis=1, keepdims=True)
    measured = np.sum(move * change, axis=1, keepdims=True)
    after = np.maximum(measured, TUNING.least_curvature * before)
    blend = (after - measured) / np.maximum(before - measured, _TINY)
    change = change + blend * (modelled - change)
    gained, lost = (
        row / np.sqrt(np.maximum(size, _TINY))
        for row, size in ((change, after), (modelled, before))
    )
    return model + gained[:, :, None] * gained[:, None] - lost[:, :, None] * lost[:, None]

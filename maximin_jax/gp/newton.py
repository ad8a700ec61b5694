"""Newton's method within bounds, for a cost that is dear and a vector of logarithms.

Optax has no method that takes bounds or a known curvature. Here a trial that is refused costs no
derivatives, and the step only backtracks, which also copes with a cost that rounding makes noisy.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, Int

from maximin_jax.runtime.loops import branch

Scalar = Float[Array, ""]
Vector = Float[Array, " size"]
Matrix = Float[Array, "size size"]
Bounds = Float[Array, "2 size"]

# Only a descent that crawls along a ridge gets this far.
_MOST_TRIALS = 300
# A descent gives up if so many more gains like its last would not bring it level with its rival.
_PATIENCE = 7
# Of the step, after a refusal: a deep cut, because each trial is dear.
_BACKTRACK = 0.3
# The least and the greatest radius of the trust region. A long step tends to land on a plateau,
# so a parameter must earn it: its radius is twice its last move, if it goes on the same way.
_RADII = (2, 6)
# A leap off a plateau must promise this gain.
_LEAST_LEAP = 0.01
_TINY = 1e-100


class Evaluation(NamedTuple):
    """A cost, its derivatives, and the size of its rounding error."""

    cost: Scalar
    gradient: Vector
    curvature: Matrix
    noise: Scalar


class Descent(NamedTuple):
    """The best vector so far, and the step to try from it."""

    vector: Vector
    at: Evaluation
    step: Vector
    expected: Scalar  # The gain that the step promises.
    gain: Scalar  # That of the last move.
    untried: Bool[Array, " k"]  # Of the starts.
    trials: Int[Array, ""]


def minimise(
    evaluate: Callable[[Vector, Scalar], Evaluation],
    starts: Float[Array, "k size"],
    wanted: Bool[Array, " k"],
    bounds: Bounds,
    tolerance: Scalar,
    rival: Scalar,
) -> Descent:
    """Try each start that is `wanted`, and descend from the best.

    `evaluate(vector, ceiling)` owes derivatives only if the cost is below the ceiling. The descent
    ends when the gain it expects is within the tolerance or the noise, or when it has no hope of
    getting below the cost `rival`.
    """

    def goes_on(descent: Descent) -> Bool[Array, ""]:
        is_worthwhile = descent.expected > jnp.maximum(tolerance, descent.at.noise)
        has_hope = descent.at.cost - _PATIENCE * descent.gain < rival
        return descent.untried.any() | (is_worthwhile & has_hope & (descent.trials < _MOST_TRIALS))

    def advance(descent: Descent) -> Descent:
        is_starting, start = descent.untried.any(), lax.argmax(descent.untried, 0, jnp.uint32)
        trial = jnp.where(is_starting, starts[start], descent.vector + descent.step)
        trial = jnp.clip(trial, *bounds)
        found = evaluate(trial, descent.at.cost)
        descent = branch(
            found.cost < descent.at.cost,
            lambda: _move(descent, trial, found, bounds, is_starting),
            lambda: _backtrack(descent, jnp.where(is_starting, 1, _BACKTRACK)),
        )
        untried = descent.untried & (np.arange(len(starts)) > start)
        return descent._replace(untried=untried, trials=descent.trials + 1)

    zero, zeros = jnp.zeros(()), jnp.zeros_like(bounds[0])
    nowhere = Evaluation(zero + jnp.inf, zeros, jnp.outer(zeros, zeros), zero)
    first = Descent(bounds[0], nowhere, zeros, zero, zero, wanted, jnp.int32(0))
    return lax.while_loop(goes_on, advance, first)


def _backtrack(descent: Descent, factor: Scalar) -> Descent:
    return descent._replace(step=factor * descent.step, expected=factor * descent.expected)


def _move(
    descent: Descent, vector: Vector, at: Evaluation, bounds: Bounds, is_starting: Array
) -> Descent:
    """Go to a better vector, and work out the next step from there."""
    move = jnp.where(is_starting, 0, vector - descent.vector)
    change = jnp.where(is_starting, 0, at.gradient - descent.at.gradient)
    gain = jnp.where(is_starting, jnp.inf, descent.at.cost - at.cost)

    is_free, identity = ~_is_blocked(vector, -at.gradient, bounds), np.eye(len(vector))
    slopes = jnp.where(is_free, at.gradient, 0)
    radii = jnp.clip(-2 * move * jnp.sign(slopes), *_RADII)
    # In a logarithm the slope bends too, which keeps the step of a weak parameter short.
    model = at.curvature + identity * (jnp.abs(slopes) / radii + _TINY)
    # A ridge lets parameters that do the same be solved for.
    model = _bfgs_update(model, move, change) * (1 + 1e-10 * identity)
    model = jnp.where(is_free[:, None] & is_free, model, identity)
    step = -cho_solve((lax.linalg.cholesky(model, symmetrize_input=False), True), slopes)
    step = jnp.where(_is_blocked(vector, step, bounds), 0, step)
    step /= jnp.maximum(1, jnp.max(jnp.abs(step) / radii))

    # The cost is flat in the logarithm of a tiny parameter, but a parabola in the parameter
    # itself. So the way off such a plateau is one leap, by this factor.
    factors = -slopes / (jnp.diag(at.curvature) + _TINY)
    leaps = (factors > jnp.exp(radii)) & (slopes > -1) & (-slopes * factors > _LEAST_LEAP)
    expected = -slopes @ jnp.where(leaps, factors, step)
    step = jnp.where(leaps, jnp.log(factors), step)
    return descent._replace(vector=vector, at=at, step=step, expected=expected, gain=gain)


def _bfgs_update(model: Matrix, move: Vector, change: Vector) -> Matrix:
    """Fit the model to the last change of the gradient, damped as Powell does to stay positive."""
    modelled = model @ move
    before, measured = move @ modelled, move @ change
    after = jnp.maximum(measured, 0.2 * before)
    change += (after - measured) / jnp.maximum(before - measured, _TINY) * (modelled - change)
    gained = jnp.outer(change, change) / jnp.maximum(after, _TINY)
    return model + gained - jnp.outer(modelled, modelled) / jnp.maximum(before, _TINY)


def _is_blocked(vector: Vector, direction: Vector, bounds: Bounds) -> Bool[Array, " size"]:
    """Where the vector stands on the bound that the direction points to. A fixed one is on both."""
    return jnp.where(direction < 0, vector <= bounds[0], vector >= bounds[1])

"""Lowering a criterion's loss by jumps, where points cannot slide."""

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from maximin_jax.geometry.problem import SAME_PLACE, Problem
from maximin_jax.runtime.chains import map_chains
from maximin_jax.runtime.loops import counted_loop
from maximin_jax.runtime.noise import as_key


def climb(
    problem: Problem,
    loss: Partial,
    designs: np.ndarray,
    trials: tuple[np.ndarray, np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """The designs after those of their `trials` that lower the loss and take no point's place.

    A trial moves k points. It has rows (designs, trials, k), their places, and a flag if usable.
    """
    rows, places, usable = trials
    room = problem.clearance(places.reshape(-1, places.shape[-1])).reshape(rows.shape)
    usable = usable & (room > SAME_PLACE).all(axis=2)
    keys = rng.integers(2**32, size=(len(designs), 2), dtype=np.uint32)
    chains = designs, rows, places, np.argsort(~usable, kind="stable"), usable.sum(axis=1), keys
    return map_chains(_climb, loss, chains, batched=problem.batched, float64=True)


def _climb(loss: Partial, chain: tuple[Array, ...]) -> Float[Array, "n m"]:
    points, rows, places, order, count, words = chain

    def judge(points: Array) -> Array:
        return loss(points, jnp.ones(()), as_key(words))

    def attempt(turn: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (points, lowest), trial = carry, order[turn]
        moved = points.at[rows[trial]].set(places[trial])
        twins = (jnp.abs(moved[:, None] - places[trial]) < SAME_PLACE).all(axis=2).sum(axis=0)
        value = judge(moved)
        better = (value < lowest) & (twins == 1).all()
        return jnp.where(better, moved, points), jnp.where(better, value, lowest)

    return counted_loop(jnp.zeros_like(count), count, attempt, (points, judge(points)))[0]

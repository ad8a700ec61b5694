"""A collection past a limit is refused before it is unfolded."""

from itertools import count, cycle, repeat

import jax.numpy as jnp
import numpy as np
import pytest

import maximin_jax as mx

HUGE = range(10**15)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: mx.Levels(HUGE), "at most 100,000"),
        (lambda: mx.Levels(count()), "at most 100,000"),
        (lambda: mx.Levels(cycle([1, 2])), "at most 2,000,000"),
        (lambda: mx.Categories(map(str, count())), "2 to 200 names"),
        (lambda: mx.Categories(HUGE), "list of names"),
        (lambda: mx.Domain(repeat((0, 1))), "1 to 200 variables"),
        (lambda: mx.Domain([(0, 1)], repeat("x1 > 0")), "at most 1000 constraints"),
        (lambda: mx.Domain([(0, 1)], scale=HUGE), "1 positive weights"),
        (lambda: mx.Domain.from_candidates(HUGE), "at most 2,000,000"),
        (lambda: mx.Domain.from_candidates({"x": range(10**30)}), "at most 2,000,000"),
        (lambda: mx.Domain.from_candidates(np.broadcast_to(0, (10**15, 2))), "at most 2,000,000"),
        (lambda: mx.Domain.from_polygon(np.broadcast_to(0, (10**15, 2))), "1,000,000 vertices"),
        (lambda: mx.Domain.from_inputs({"x": HUGE}), "at most 2,000,000"),
    ],
)
def test_an_endless_collection_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("xp", [np, jnp])
def test_the_nearest_of_many_levels_is_found(xp):
    levels = mx.Levels(range(0, 200_000, 2))
    values = xp.asarray([-5.0, 2.9, 3.0, 3.1, 1e6])
    assert levels.nearest(values, xp).tolist() == [0, 2, 2, 4, 199_998]

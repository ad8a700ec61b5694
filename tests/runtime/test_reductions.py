"""Each device has its own way to these reductions. Both run here, against NumPy."""

from contextlib import nullcontext

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.benchmarks.h100 import as_on_gpu
from maximin_jax.annealing.batched.closest import Closest, unite_and_sum
from maximin_jax.runtime.reductions import Least, find_least

LENGTH = 37
DEVICES = pytest.mark.parametrize("device", [nullcontext, as_on_gpu])


def compiled(function, device, *shapes):
    with device():
        return jax.jit(function).lower(*(np.zeros(each, np.float32) for each in shapes)).compile()


@DEVICES
@pytest.mark.parametrize("dimension", [2, 17])
def test_the_least_scores_come_with_their_points(device, dimension):
    def find(axes, scores):
        return find_least(list(axes), Least(scores, wanted=2))[0]

    program = compiled(find, device, (dimension, LENGTH), LENGTH)

    @settings(max_examples=40)
    @given(seed=st.integers(0, 2**31), finite=st.integers(0, LENGTH))
    def check(seed, finite):
        rng = np.random.default_rng(seed)
        axes = rng.random((dimension, LENGTH), np.float32)
        scores = np.where(rng.permutation(LENGTH) < finite, rng.integers(9, size=LENGTH), np.inf)
        found = jax.device_get(program(axes, np.float32(scores)))
        assert [each.score for each in found] == sorted(scores)[:2]
        assert len({int(each.position) for each in found[:finite]}) == min(finite, 2)
        assert all(each.position == LENGTH for each in found[finite:])
        for each in found[:finite]:
            assert scores[each.position] == each.score
            assert np.array_equal(each.point, axes[:, each.position])

    check()


@DEVICES
def test_a_union_counts_the_pairs_that_tie(device):
    def unite(distances, pairs):
        return unite_and_sum([Closest(distances, pairs)], [distances])

    program, rng = compiled(unite, device, LENGTH, LENGTH), np.random.default_rng(0)
    for _ in range(40):
        distances = np.float32(rng.integers(1, 9, LENGTH))
        pairs = np.float32(rng.choice([1, 2, 3, np.inf], LENGTH))
        (closest,), (total,) = program(distances, pairs)
        assert closest == (distances.min(), pairs[distances == distances.min()].sum())
        assert total == distances.sum()

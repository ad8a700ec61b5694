"""The two fast steps against the plain one, and the plain one against NumPy."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import maximin_jax as mx
from maximin_jax.annealing import plain
from maximin_jax.runtime.loops import either

DOMAINS = {
    "box": lambda: mx.Domain([(0, 1)] * 2),
    "curved": lambda: mx.Domain([(0, 1)] * 3, "x1 * x2 > sin(x3) / 4"),
    "grid": lambda: mx.Domain([mx.Integer(0, 5)] * 2, "x1 + x2 >= 2"),
}


@cache
def domain_of(shape):
    return DOMAINS[shape]()


def distances(designs):
    found = np.linalg.norm(designs[:, :, None] - designs[:, None], axis=-1)
    return found + np.diag(np.full(designs.shape[1], np.inf))


@jax.jit
def in_step(kernel, key):
    """A fast chain and a plain one that get the same draws. Each keeps its own state throughout."""
    is_looped = kernel.settings.form == "looped"

    def step(states, key):
        fast, slow = states
        draws = kernel._draw(key, fast.steps + 1)
        # The looped step selects by another method, and a point that waits stays selected.
        is_given = is_looped or fast.waiting >= 0
        fast, fast_info = kernel.step(key, fast)
        clocks = jnp.where(is_given, draws.clocks.at[fast_info.selected].set(0), draws.clocks)
        stepped, slow_info = plain.step(
            kernel.settings.algorithm,
            kernel.region,
            kernel.gamma,
            draws._replace(clocks=clocks),
            slow,
        )
        counts = jnp.bool_(is_looped) if is_looped else fast.waiting < 0
        slow = either(counts, stepped, slow)
        slow_info = slow_info._replace(accepted=slow_info.accepted & counts)
        return (fast, slow), (fast, slow, fast_info, slow_info, counts)

    first = kernel.init(key)
    states = first, plain.start(first.points, kernel.gamma)
    return jax.lax.scan(step, states, jax.random.split(key, 3000))[1]


def assert_steps_agree(shape, algorithm, batched, seed, t0):
    kernel = mx.annealing.build_kernel(
        domain_of(shape), 12, algorithm=algorithm, t0=t0, tau0=2, dtype="float64", batched=batched
    )
    with jax.enable_x64(True):  # In float32, rounding would decide a move now and then.
        found = jax.device_get(in_step(kernel, jax.random.key(seed)))
    fast, slow, fast_info, slow_info, counts = found

    assert counts.mean() > 0.5 and fast_info.accepted.sum() > 50
    assert_array_equal(fast_info.selected, slow_info.selected)
    assert_array_equal(fast_info.outside, slow_info.outside)
    assert_array_equal(fast.best_ties, slow.best_ties)
    assert_array_equal(fast_info.accepted, slow_info.accepted)
    for name in ("points", "delta", "best_points", "best_delta"):
        assert_allclose(getattr(fast, name), getattr(slow, name), atol=1e-9, err_msg=name)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("algorithm", [1, 2, 3])
@pytest.mark.parametrize("shape", [pytest.param("box", marks=pytest.mark.slow), "curved", "grid"])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**31), t0=st.sampled_from([0.05, 0.5, 5, 50]))
def test_a_fast_step_does_what_the_plain_one_does(shape, algorithm, batched, seed, t0):
    assert_steps_agree(shape, algorithm, batched, seed, t0)


@pytest.mark.h100
@pytest.mark.parametrize(("shape", "algorithm"), [("box", 2), ("curved", 1), ("grid", 3)])
def test_so_does_the_code_that_a_gpu_gets(shape, algorithm, gpu_path):
    assert_steps_agree(shape, algorithm, None, seed=0, t0=0.5)


@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_the_plain_step_is_the_papers(square, algorithm):
    """NumPy and SciPy work out each move again from its draws."""
    kernel = mx.annealing.build_kernel(square, 8, algorithm=algorithm, t0=2, tau0=4, plain=True)

    def step(state, key):
        after, info = kernel.step(key, state)
        return after, (state, after, info, kernel._draw(key, after.steps))

    keys = jax.random.split(jax.random.key(0), 4000)
    before, after, info, draws = jax.device_get(jax.lax.scan(step, kernel.init(0), keys)[1])
    calls, proposed = np.arange(len(keys)), before.points.astype(float)
    start = proposed[calls, info.selected]

    if algorithm == 2:
        target, log_ratio = start + draws.forward[..., 0], 0
    else:
        spread = draws.deviations
        limits = -start / spread, (1 - start) / spread
        target = stats.truncnorm.ppf(draws.quantiles, *limits, start, spread)
        masses = [
            np.diff(stats.norm.cdf([[[0]], [[1]]], x, spread), axis=0) for x in (start, target)
        ]
        log_ratio = np.log(masses[0] / masses[1]).sum(axis=(0, 2))
    proposed[calls, info.selected] = target
    old, new = distances(before.points.astype(float)), distances(proposed)
    margin = np.sqrt(calls + 1) / 2 * (new.min((1, 2)) - old.min((1, 2))) - np.log(draws.chance)
    if algorithm != 3:
        weights = [(1 / (each + 1e-6)).sum(axis=2) for each in (old, new)]
        forward, backward = (each[calls, info.selected] / each.sum(axis=1) for each in weights)
        margin += np.log(backward / forward) + log_ratio

    is_clear, is_inside = np.abs(margin) > 1e-2, square.contains(target)
    assert 0.2 < info.accepted.mean() < 0.95
    assert_array_equal(info.accepted[is_clear], (is_inside & (margin > 0))[is_clear])
    assert_allclose(after.points[info.accepted], proposed[info.accepted], atol=1e-3)
    assert_allclose(after.best_delta[-1], distances(after.points).min((1, 2)).max(), atol=1e-6)


@pytest.mark.parametrize("options", [{"batched": True}, {"plain": True}])
def test_selection_follows_the_weights(options):
    """On a line the weights differ widely."""
    kernel = mx.annealing.build_kernel(mx.Domain([(0, 1)]), 30, gamma=1e-3, **options)
    state, keys = (
        jax.jit(kernel.init)(jax.random.key(0)),
        jax.random.split(jax.random.key(0), 10**5),
    )
    drawn = jax.jit(jax.vmap(lambda key: kernel.step(key, state)[1].selected))(keys)
    weights = squareform(1 / (pdist(state.points) + 1e-3)).sum(axis=1)
    assert stats.chisquare(np.bincount(drawn), len(keys) * weights / weights.sum()).pvalue > 1e-4


@pytest.mark.slow
def test_both_fast_forms_anneal_alike(triangle):
    looped, batched = (
        mx.anneal(triangle, 40, steps=3000, chains=200, batched=choice) for choice in (False, True)
    )
    assert abs(stats.ttest_ind(looped.delta, batched.delta).statistic) < 4
    rates = (study.trace.acceptance.mean(axis=1) for study in (looped, batched))
    assert abs(stats.ttest_ind(*rates).statistic) < 4
    assert (batched.points[..., 0] > batched.points[..., 1]).all()


@pytest.mark.parametrize("algorithm", [1, 2])
@pytest.mark.slow
def test_calls_that_wait_leave_no_visible_bias(square, algorithm):
    """Eight points start from exact draws of the Gibbs measure, and are read after 80 calls."""
    rng, beta = np.random.default_rng(0), 8.0
    designs = rng.random((1_500_000, 8, 2), np.float32)
    one, other = np.triu_indices(8, 1)
    deltas = np.linalg.norm(designs[:, one] - designs[:, other], axis=-1).min(axis=1)
    drawn = np.flatnonzero(rng.random(len(designs)) < np.exp(beta * (deltas - 0.52)))
    starts, reference = designs[drawn[:20_000]], deltas[drawn[20_000:]]
    schedules = {"cooling": lambda _: beta, "variance": lambda _: 1.0}
    kernel = mx.annealing.build_kernel(square, 8, algorithm=algorithm, batched=True, **schedules)

    def chain(key, points):
        def step(state, key):
            return kernel.step(key, state)[0], None

        return jax.lax.scan(step, kernel.init(0, points), jax.random.split(key, 80))[0].points

    ends = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), len(starts)), starts)
    assert np.mean(ends != starts) > 0.9
    assert abs(stats.ttest_ind(distances(ends).min((1, 2)), reference).statistic) < 4


def test_float64_with_two_points(square):
    study = mx.anneal(square, 2, algorithm=2, steps=5000, dtype="float64", batched=True)
    assert study.delta[0] == pytest.approx(2**0.5, abs=0.01)

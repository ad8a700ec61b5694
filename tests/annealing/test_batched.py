import re
import shutil
from functools import partial
from pathlib import Path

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
from maximin_jax.annealing.batched.proposals import constrained, free
from maximin_jax.annealing.batched.stages import select
from maximin_jax.annealing.proposals import Walk
from maximin_jax.runtime import folds
from maximin_jax.runtime.noise import Noise, Stream

SAMPLES = Path(__file__).parents[1] / "runtime" / "samples"
SHAPES = {
    "box": {},
    "constraint": {"constraints": "x1 * x2 > sin(x3) / 4"},
    "indicator": {"indicator": lambda x: jnp.sum(x**2) < 1},
}


def waits_for_the_host(kernel):
    keys = jax.random.split(jax.random.key(0), 4)
    states = jax.eval_shape(jax.vmap(kernel.init), keys)
    traced = jax.jit(jax.vmap(kernel.step)).trace(keys, states)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    return re.findall(r"stablehlo\.(while|case|if)\b|callback", text)


@pytest.mark.parametrize("shape", SHAPES)
def test_no_step_holds_a_loop_or_a_branch_on_cuda(shape):
    domain = mx.Domain([(0, 1)] * 3, **SHAPES[shape])
    for algorithm in (1, 2, 3):
        kernel = mx.annealing.build_kernel(domain, 50, algorithm=algorithm, batched=True)
        assert waits_for_the_host(kernel) == []
    assert "while" in waits_for_the_host(mx.annealing.build_kernel(domain, 50))


def test_both_forms_anneal_alike(triangle):
    looped, batched = (
        mx.anneal(triangle, 40, steps=3000, chains=200, batched=choice) for choice in (False, True)
    )
    assert abs(stats.ttest_ind(looped.delta, batched.delta).statistic) < 4
    rates = (study.trace.acceptance.mean(axis=1) for study in (looped, batched))
    assert abs(stats.ttest_ind(*rates).statistic) < 4
    assert (batched.points[..., 0] > batched.points[..., 1]).all()


@pytest.mark.parametrize("n", [6, 500])
def test_selection_follows_the_weights(n):
    """On a line the weights differ widely, and 500 of them are folded twice, with an overlap."""
    kernel = mx.annealing.build_kernel(mx.Domain([(0, 1)]), n, gamma=1e-3, batched=True)
    state, keys = (
        jax.jit(kernel.init)(jax.random.key(0)),
        jax.random.split(jax.random.key(0), 10**5),
    )
    drawn = jax.jit(jax.vmap(lambda key: select(Noise.from_key(key), state)))(keys)
    weights = squareform(1 / (pdist(state.points) + 1e-3)).sum(axis=1)
    assert stats.chisquare(np.bincount(drawn), len(keys) * weights / weights.sum()).pvalue > 1e-4


@settings(max_examples=6)
@given(st.integers(1, 8000))
def test_folds_equal_plain_reductions(length):
    values = np.random.default_rng(length).integers(-99, 99, length, np.int32)
    found = jax.jit(lambda v: (*folds.least(v), folds.count(v > 0), folds.total(1.0 * v)))(values)
    assert found == (values.min(), (values > 0).sum(), values.sum())


@jax.jit
def hot_chains(kernel, key):
    """Each call's states before and after, with its chance, proposal and result."""

    def step(state, key):
        after, info = kernel.step(key, state)
        noise, t = Noise(after.words), after.steps
        walk = Walk(
            kernel.region,
            noise,
            t,
            kernel.schedules.tau(t),
            kernel.factor,
            kernel.grain,
            True,
            2,
            1,
        )
        propose = free if kernel.settings.algorithm == 2 else partial(constrained, with_ratio=True)
        proposal = propose(walk, state.point(info.selected))
        return after, (state, after, info, proposal, noise.uniform(Stream.ACCEPTANCE, 0, float))

    return jax.lax.scan(step, kernel.init(key), jax.random.split(key, 40_000))[1]


def distances(designs):
    found = np.linalg.norm(designs[:, :, None] - designs[:, None], axis=-1)
    return found + np.diag(np.full(designs.shape[1], np.inf))


@pytest.mark.parametrize("algorithm", [1, 2, 3])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**31), beta=st.floats(2, 5))
def test_every_step_that_counts_is_the_papers_with_the_exact_delta(square, algorithm, seed, beta):
    """Few points in a hot chain go stale the fastest. NumPy judges each move again."""
    options = {"variance": "constant", "tau0": 1, "cooling": "log", "t0": 10 / beta}
    kernel = mx.annealing.build_kernel(square, 8, algorithm=algorithm, batched=True, **options)
    before, after, info, proposal, chance = jax.device_get(hot_chains(kernel, jax.random.key(seed)))
    calls = np.arange(len(chance))
    proposed = before.points.astype(float)
    proposed[calls, info.selected] = proposal.point
    old, new = distances(before.points.astype(float)), distances(proposed)
    margin = beta / 10 * np.log(calls + 1) * (new.min((1, 2)) - old.min((1, 2))) - np.log(chance)
    if algorithm != 3:
        shares = [
            (w := 1 / (d + 1e-6))[calls, info.selected].sum(1) / w.sum((1, 2)) for d in (old, new)
        ]
        margin += np.log(shares[1] / shares[0]) + proposal.log_ratio

    counts = before.is_exact & (after.waiting < 0)
    clear = counts & (np.abs(margin) > 1e-2)
    assert_array_equal(info.accepted[clear], (proposal.inside & (margin > 0))[clear])
    assert_allclose(before.delta[before.is_exact], old.min((1, 2))[before.is_exact], atol=1e-6)
    assert_allclose(after.best_delta, distances(after.best_points).min((1, 2)), atol=1e-6)
    assert 0.9 < counts.mean() < 1
    assert_array_equal(after.points[~counts], before.points[~counts])
    # A step that waits is made again, not drawn again.
    (waits,) = np.nonzero(after.waiting[:-1] >= 0)
    assert (len(waits) > 0) == (algorithm != 3)
    assert_array_equal(proposed[waits], proposed[waits + 1])
    assert_array_equal(chance[waits], chance[waits + 1])


@pytest.mark.parametrize("algorithm", [1, 2])
def test_calls_that_do_not_count_leave_no_visible_bias(square, algorithm):
    """Six points start from exact draws of the Gibbs measure, and are read after 60 calls."""
    rng, beta = np.random.default_rng(0), 6.0
    designs = rng.random((1_500_000, 6, 2), np.float32)
    one, other = np.triu_indices(6, 1)
    deltas = np.linalg.norm(designs[:, one] - designs[:, other], axis=-1).min(axis=1)
    drawn = np.flatnonzero(rng.random(len(designs)) < np.exp(beta * (deltas - 0.61)))
    starts, reference = designs[drawn[:30_000]], deltas[drawn[30_000:]]
    schedules = {"cooling": lambda _: beta, "variance": lambda _: 1.0}
    kernel = mx.annealing.build_kernel(square, 6, algorithm=algorithm, batched=True, **schedules)

    def chain(key, points):
        def step(state, key):
            return kernel.step(key, state)[0], None

        return jax.lax.scan(step, kernel.init(0, points), jax.random.split(key, 60))[0].points

    ends = jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), len(starts)), starts)
    assert np.mean(ends != starts) > 0.9
    assert abs(stats.ttest_ind(distances(ends).min((1, 2)), reference).statistic) < 4


def test_float64_with_two_points(square):
    study = mx.anneal(square, 2, algorithm=2, steps=5000, dtype="float64", batched=True)
    assert study.delta[0] == pytest.approx(2**0.5, abs=0.01)


@pytest.mark.parametrize("sample", ["anneal_batched_v1.npz", "anneal_batched_v2.npz"])
def test_a_checkpoint_keeps_the_form_that_it_began_with(triangle, sample, tmp_path, monkeypatch):
    options = {"steps": 5000, "chains": 2}
    path = shutil.copy(SAMPLES / sample, tmp_path)
    with pytest.raises(ValueError, match="differs in batched"):
        mx.anneal(triangle, 6, **options, checkpoint=path, batched=False)
    study = mx.anneal(triangle, 6, **options, checkpoint=path)
    with np.load(SAMPLES / sample) as saved:
        assert 250 < saved["steps"][0] < study.steps == 5000
        assert np.array_equal(study.trace.delta[:, :5], saved["trace_delta"][:, 1:6])
        assert (study.delta >= saved["best_delta"] - 1e-6).all()

    monkeypatch.setattr("maximin_jax.runtime.chains.on_cpu", lambda: False)
    path = shutil.copy(SAMPLES / "anneal_v1.npz", tmp_path)
    assert mx.anneal(triangle, 6, **options, checkpoint=path).steps == 5000

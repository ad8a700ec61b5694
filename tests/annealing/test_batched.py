import re
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import maximin_jax as mx
from maximin_jax.annealing.batched.stages import select
from maximin_jax.runtime import folds
from maximin_jax.runtime.noise import Noise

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


def test_delta_is_hardly_ever_wrong_and_the_best_never(square):
    """Few points in a hot chain go stale the fastest."""
    kernel = mx.annealing.build_kernel(square, 6, t0=1e3, tau0=1, variance="constant", batched=True)

    def step(state, key):
        state, _ = kernel.step(key, state)
        return state, (state.points, state.delta, state.best_points, state.best_delta)

    def true_delta(designs):
        one, other = np.triu_indices(6, 1)
        return np.linalg.norm(designs[:, one] - designs[:, other], axis=-1).min(axis=1)

    keys = jax.random.split(jax.random.key(0), 50_000)
    _, history = jax.jit(lambda: jax.lax.scan(step, kernel.init(0), keys))()
    points, delta, best_points, best_delta = map(np.asarray, history)
    assert np.mean(np.abs(delta - true_delta(points)) > 1e-6) < 0.01
    assert best_delta == pytest.approx(true_delta(best_points), abs=1e-6)


def test_float64_with_two_points(square):
    study = mx.anneal(square, 2, algorithm=2, steps=5000, dtype="float64", batched=True)
    assert study.delta[0] == pytest.approx(2**0.5, abs=0.01)


def test_a_checkpoint_keeps_the_form_that_it_began_with(triangle, tmp_path, monkeypatch):
    options = {"steps": 5000, "chains": 2}
    path = shutil.copy(SAMPLES / "anneal_batched_v1.npz", tmp_path)
    with pytest.raises(ValueError, match="differs in batched"):
        mx.anneal(triangle, 6, **options, checkpoint=path, batched=False)
    study = mx.anneal(triangle, 6, **options, checkpoint=path)
    with np.load(SAMPLES / "anneal_batched_v1.npz") as saved:
        assert 250 < saved["steps"][0] < study.steps == 5000
        assert np.array_equal(study.trace.delta[:, :5], saved["trace_delta"][:, 1:6])
        assert (study.delta >= saved["best_delta"] - 1e-6).all()

    monkeypatch.setattr("maximin_jax.runtime.chains.on_cpu", lambda: False)
    path = shutil.copy(SAMPLES / "anneal_v1.npz", tmp_path)
    assert mx.anneal(triangle, 6, **options, checkpoint=path).steps == 5000

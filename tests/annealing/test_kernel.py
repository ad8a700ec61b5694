from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats
from scipy.spatial.distance import pdist, squareform

import maximin_jax as mx
from maximin_jax.annealing.looped.selection import select
from maximin_jax.runtime.chains import map_chains
from maximin_jax.runtime.noise import Noise, Stream, step_key

BETA = 4.0
FORMS = {"looped": {"batched": False}, "batched": {"batched": True}, "plain": {"plain": True}}


def run(kernel, key, steps):
    def step(state, key):
        state, _ = kernel.step(key, state)
        return state, state.delta

    start, rest = jax.random.split(key)
    return jax.lax.scan(step, kernel.init(start), jax.random.split(rest, steps))


def forty_steps(kernel, chain):
    words, points = chain

    def step(_, state):
        return kernel.step(step_key(words, state.steps), state)[0]

    return jax.lax.fori_loop(0, 40, step, kernel.init(0, points)).points


def deltas(designs):
    return np.linalg.norm(designs - np.roll(designs, 1, axis=1), axis=-1).min(axis=1)


@cache
def gibbs_draws(shape):
    """Some designs, and the δ of many others."""
    rng = np.random.default_rng(0)
    designs = rng.random((4_000_000, 3, 2))
    designs = np.sort(designs)[..., ::-1] if shape == "triangle" else designs
    exact = designs[rng.random(len(designs)) < np.exp(BETA * (deltas(designs) - 1.04))]
    return exact[:80_000], deltas(exact[80_000:])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", [pytest.param("square", marks=pytest.mark.slow), "triangle"])
@pytest.mark.parametrize("algorithm", [1, 2, 3])
def test_only_algorithms_1_and_2_keep_the_gibbs_measure(shape, algorithm, form, request):
    """Chains start from exact draws of three points, so any drift of the mean δ is bias."""
    starts, reference = gibbs_draws(shape)
    kernel = mx.annealing.build_kernel(
        *(request.getfixturevalue(shape), 3),
        algorithm=algorithm,
        cooling=lambda _: BETA,
        variance=lambda _: 2.0,
        retries=4,
        **FORMS[form],
    )
    keys = np.random.default_rng(1).integers(2**32, size=(len(starts), 2), dtype=np.uint32)
    chains = keys, np.float32(starts)
    final = map_chains(forty_steps, kernel, chains, batched=form != "looped", scalar_loop=True)
    drift = abs(stats.ttest_ind(deltas(final), reference).statistic)
    assert np.mean(final != np.float32(starts)) > 0.9
    assert drift > 5 if algorithm == 3 else drift < 4


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("algorithm", [1, 3])
@pytest.mark.parametrize("variable", [(0, 1), mx.Integer(0, 12)])
def test_incremental_state_equals_a_recomputation(algorithm, variable, batched):
    domain = mx.Domain([variable] * 2)
    kernel = mx.annealing.build_kernel(domain, 25, algorithm=algorithm, t0=1.0, batched=batched)
    keys = jax.random.split(jax.random.key(1), 4)
    states, history = jax.jit(jax.vmap(partial(run, kernel, steps=30_500)))(keys)
    for chain in range(len(keys)):
        state = jax.tree.map(lambda leaf, chain=chain: np.asarray(leaf[chain]), states)
        now, best = pdist(state.points), pdist(state.best_points)
        assert state.delta == pytest.approx(now.min(), abs=1e-6)
        assert squareform(now)[tuple(state.pair)] == pytest.approx(now.min(), abs=1e-6)
        assert state.best_delta == pytest.approx(best.min(), abs=1e-6)
        assert state.best_delta >= history[chain].max() - 1e-5
        assert state.best_ties == (best <= best.min() + 2.5e-7).sum()
        if algorithm == 1 or batched:
            assert state.mass == pytest.approx((1 / (now + 1e-6)).sum(), rel=1e-4)


@pytest.mark.parametrize("form", FORMS)
def test_a_grid_starts_with_all_its_ties(square, form):
    grid = np.mgrid[:3, :3].reshape(2, -1).T / 2
    state = mx.annealing.build_kernel(square, 9, **FORMS[form]).init(0, grid)
    assert (state.best_delta, state.best_ties) == (0.5, 12)


@pytest.mark.parametrize("form", FORMS)
def test_ties_go_to_the_design_with_fewest_closest_pairs(form):
    # Four of the levels 0 to 7 are at best 2 apart, and 0, 2, 4, 7 has only two such pairs.
    study = mx.anneal(
        mx.Domain([mx.Integer(0, 7)]), 4, steps=3000, chains=8, t0=20.0, **FORMS[form]
    )
    assert all((pdist(points) == 2).sum() == 2 for points in study.points)


def test_selection_follows_the_weights_at_any_width(square):
    state = mx.annealing.build_kernel(square, 6).init(0)
    keys = jax.random.split(jax.random.key(0), 40_000)
    narrow, wide = (
        jax.vmap(lambda key, w=width: select(Noise.from_key(key), state, 0.01, w))(keys)
        for width in (2, 64)
    )
    weights = squareform(1 / (pdist(state.points) + 0.01)).sum(axis=1)
    assert stats.chisquare(np.bincount(narrow), len(keys) * weights / weights.sum()).pvalue > 1e-4
    assert np.array_equal(narrow, wide)


def test_noise_is_normal_and_independent_across_steps_and_addresses():
    def draw(step):
        noise = Noise.from_key(step_key(jnp.zeros(2, jnp.uint32), step))
        return noise.normal(Stream.FORWARD, jnp.arange(8), jnp.float32)

    values = np.asarray(jax.vmap(draw)(jnp.arange(50_000)))
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-4
    correlations = np.corrcoef(np.hstack([values[1:], values[:-1]]).T) - np.eye(16)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(len(values))


def test_schedules(triangle):
    def schedules(**options):
        return mx.annealing.build_kernel(triangle, 100, steps=400, **options).schedules

    assert schedules(t0=2).beta(9) == pytest.approx(1.5)
    assert schedules(t0=2, cooling="log").beta(9) == pytest.approx(np.log(9) / 2)
    assert 100 * 2**0.5 < np.log(9 + np.e) / schedules(cooling="theorem").beta(9) < 150
    assert schedules(cooling=optax.linear_schedule(0, 10, 10)).beta(3) == pytest.approx(3)
    assert schedules().tau(4) == pytest.approx(0.5 / 10 / 2, rel=0.04)
    assert schedules(tau0=1, tau_min=0.25).tau(100) == 0.25
    held = schedules(tau0=1, variance="hold")
    assert [held.tau(step) for step in (1, 100, 101, 104)] == pytest.approx([1, 1, 1, 0.5])


def test_float64_kernel_needs_64_bit_mode(square):
    kernel = mx.annealing.build_kernel(square, 5, dtype="float64")
    with pytest.raises(ValueError, match="enable_x64"):
        kernel.init(0)
    with jax.enable_x64(True):
        state, _ = jax.jit(kernel.step)(jax.random.key(0), kernel.init(0))
    assert state.delta.dtype == np.float64


def test_every_bit_of_a_seed_counts_and_rbg_keys_work(square):
    kernel = mx.annealing.build_kernel(square, 6)
    assert np.array_equal(kernel.init(1).points, kernel.init(jax.random.key(1)).points)
    assert not np.array_equal(kernel.init(1).points, kernel.init(2**32 + 1).points)
    key = jax.random.key(1, impl="rbg")
    assert jax.jit(kernel.step)(key, kernel.init(key))[0].steps == 1

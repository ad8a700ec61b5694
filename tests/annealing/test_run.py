"""`Kernel.run`: a whole chain as a pure function."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import maximin_jax as mx

UNIT = [(0, 1)] * 2
TABLE = np.random.default_rng(0).random((300, 2))
# For each domain, the test of a point as its user would write it, in float64.
AWKWARD = {
    "bounds that float32 rounds outwards": (
        lambda: mx.Domain([(0.7, 1.1), (1e5, 3e5)]),
        lambda x: 0.7 <= x[0] <= 1.1,
    ),
    "strict wall": (lambda: mx.Domain(UNIT, "x1 > x2"), lambda x: x[0] > x[1]),
    "equality": (
        lambda: mx.Domain([(0, 1)] * 3, "x1 + x2 + x3 == 1"),
        lambda x: abs(x.sum() - 1) < 1e-14 and (x >= 0).all(),
    ),
    "decimal levels": (
        lambda: mx.Domain([mx.Steps(0, 1, 0.1), mx.Log(1e-3, 10)]),
        lambda x: x[0] == round(x[0], 1) and 1e-3 <= x[1] <= 10,
    ),
    "far from zero": (lambda: mx.Domain([(1e9, 1e9 + 1)] * 2, "x1 > x2"), lambda x: x[0] > x[1]),
    "candidates": (lambda: mx.Domain.from_candidates(TABLE), lambda x: (x == TABLE).all(1).any()),
    "indicator": (
        lambda: mx.Domain(UNIT, indicator=lambda x: jnp.sum(x**2) < 1),
        lambda x: np.sum(x**2) < 1,
    ),
    "indicator with a search": (
        lambda: mx.Domain(UNIT, indicator=lambda x: jnp.argmax(x) == 1),
        lambda x: x[1] > x[0],
    ),
    "host": (
        lambda: mx.Domain(UNIT, host_indicator=lambda x: x[:, 0] > x[:, 1]),
        lambda x: x[0] > x[1],
    ),
}


def chains_of(kernel, steps, count=3, key=0):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(key), np.arange(count))
    return jax.jit(jax.vmap(lambda key: kernel.run(key, steps)))(keys)


@pytest.mark.parametrize("options", [{}, {"batched": True}, {"plain": True}])
def test_anneal_gives_the_chains_of_run(options):
    domain = mx.Domain({"x": (0, 4), "y": (10, 12)}, "x > y - 10", scale="raw")
    options = {"variance": "hold", **options}
    study = mx.anneal(domain, 10, steps=1234, chains=3, key=5, **options)
    chains = chains_of(mx.annealing.build_kernel(domain, 10, **options), 1234, key=5)
    assert_allclose(chains.points, study.points, atol=1e-5)
    assert_allclose(chains.delta, study.delta, rtol=1e-5)
    assert_allclose(chains.trace.delta, study.trace.delta, rtol=1e-5)
    assert_allclose(chains.trace.acceptance, study.trace.acceptance, rtol=1e-6)
    assert_array_equal(chains.trace.steps[0], study.trace.steps)
    assert_array_equal(chains.state.steps, 1234)


@pytest.mark.parametrize("name", AWKWARD)
def test_every_point_passes_the_users_test_in_float64(name):
    make, passes = AWKWARD[name]
    domain = make()
    chains = chains_of(mx.annealing.build_kernel(domain, 6), 200 if name == "host" else 100_000)
    designs = np.asarray(chains.points, float)
    assert all(passes(point) for point in np.vstack(designs))
    assert_allclose(chains.delta, [mx.score(domain, each).delta for each in designs], rtol=1e-5)


def test_a_point_that_only_float32_accepts_is_moved_inside():
    domain = mx.Domain(UNIT, "x1 + x2 < 0.3")
    points = np.float32([[0.1, 0.2], [0, 0]])
    decoded, _ = jax.jit(mx.annealing.build_kernel(domain, 2).decoder.design)(points)
    assert points[0].astype(float).sum() > 0.3 > np.asarray(decoded[0], float).sum()
    assert_allclose(decoded, points, atol=1e-6)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.slow
def test_a_chain_is_the_same_under_any_transformation(triangle, batched):
    kernel = mx.annealing.build_kernel(triangle, 5, batched=batched)
    keys = jax.random.split(jax.random.key(0), (2, 2))

    def run(key):
        return kernel.run(key, 300).points

    nested = jax.jit(jax.vmap(jax.vmap(run)))(keys)
    assert_allclose(run(keys[1, 0]), nested[1, 0], atol=1e-6)
    assert len(np.unique(nested.reshape(4, -1), axis=0)) == 4
    # With a constant key, XLA knows every input.
    assert_allclose(jax.jit(lambda: run(7))(), run(jax.random.key(7)), atol=1e-6)


def test_a_large_reduction_in_the_step_compiles(square):
    """XLA gives it to a library, which a step that is one CPU kernel could not call."""
    chain = mx.annealing.build_kernel(square, 4096, algorithm=2).run(0, 10)
    assert chain.delta == pytest.approx(mx.score(square, chain.points).delta, rel=1e-5)


def test_other_keys_and_no_steps(square):
    kernel = mx.annealing.build_kernel(square, 5)
    run = jax.jit(lambda key: kernel.run(key, 0).points)
    assert_allclose(run(jax.random.PRNGKey(3)), kernel.init(3).points)
    assert_allclose(run(3), kernel.init(3).points)
    assert not np.allclose(*(run(jax.random.key(seed, impl="rbg")) for seed in (1, 2)))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.slow
def test_in_64_bit_mode(triangle, dtype):
    with jax.enable_x64(True):
        chains = chains_of(mx.annealing.build_kernel(triangle, 6, algorithm=1, dtype=dtype), 9999)
    assert chains.points.dtype == np.float64 and chains.state.delta.dtype == dtype
    assert np.min(np.asarray(chains.delta)) > 0.4


def test_wrong_calls_say_what_to_do(square):
    kernel, keys = mx.annealing.build_kernel(square, 5), jax.random.split(jax.random.key(0), 3)
    with pytest.raises(ValueError, match="close over it"):
        jax.jit(kernel.run)(keys[0], 100)
    with pytest.raises(ValueError, match=r"use jax\.vmap"):
        kernel.run(keys, 100)
    with pytest.raises(ValueError, match="steps must"):
        kernel.run(keys[0], -1)


BARE_MACHINE = """
import sys

sys.modules.update(dict.fromkeys(sys.argv[1:]))  # Importing one of these now fails.
import jax, maximin_jax as mx

domain = mx.Domain([(0, 1)] * 2, "x1^2 > x2", indicator=lambda x: x[0] < 0.9)
print(mx.anneal(domain, 9, steps=300, progress=True).summary())
points = mx.annealing.build_kernel(domain, 9).run(0, 300).points
mx.gp.predict(mx.gp.fit(points, points.sum(axis=1)), points)
"""


@pytest.mark.slow
def test_annealing_and_gp_need_only_jaxs_usual_stack():
    absent = """
        cloudpickle contourpy loky matplotlib openpyxl pandas platformdirs psutil pyarrow
        python_calamine shapely sklearn threadpoolctl
    """
    command = [sys.executable, "-c", BARE_MACHINE, *absent.split()]
    job = subprocess.run(command, capture_output=True, text=True)
    assert job.returncode == 0, job.stderr


def test_an_indicators_matmul_keeps_its_precision_on_a_gpu():
    matrix = np.float32([[1, 0.5], [0.5, 1]])
    domain = mx.Domain(UNIT, indicator=lambda x: x @ matrix @ x < 1)
    kernel = mx.annealing.build_kernel(domain, 5, batched=True)
    traced = jax.jit(lambda key: kernel.run(key, 10)).trace(jax.random.key(0))
    lines = traced.lower(lowering_platforms=("cuda",)).as_text().splitlines()
    products = [line for line in lines if "dot_general " in line]
    assert products and all("HIGHEST" in line for line in products)

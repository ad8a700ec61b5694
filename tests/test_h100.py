"""What the programs become when they are compiled for an H100. `make test-h100` runs these."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import maximin_jax as mx
from experiments.benchmarks import h100, launches
from maximin_jax.annealing import kernel as kernels

pytestmark = pytest.mark.h100
MOST_KERNELS = {1: 12, 2: 12, 3: 8}


def test_the_count_sees_launches_and_waits():
    def loop(passes, x):
        return jax.lax.fori_loop(0, passes, lambda _, x: jnp.sin(x) + x.sum(), x)

    x = np.zeros(4096, np.float32)
    static = h100.count(h100.compile_for_h100(lambda x: loop(100, x), x))
    assert static["waits"] == 0 and 200 <= static["kernels"] <= 400
    assert h100.count(h100.compile_for_h100(loop, np.int32(100), x))["waits"] == 1

    def branch(x):
        return jax.lax.cond(x[0] > 0, jnp.sort, jnp.cumsum, x)

    assert h100.count(h100.compile_for_h100(branch, x))["waits"] == 1


@pytest.mark.parametrize(
    ("case", "algorithm"),
    [
        ("triangle/100", 3),
        ("triangle/100", 2),
        ("8-D/400", 3),
        ("square/100", 1),
        ("cut 8-D/400", 3),
        ("cut 5-D/250", 1),
        ("indicator 4-D/200", 3),
    ],
)
def test_a_step_takes_few_kernels_and_never_waits(case, algorithm):
    counts = h100.count(launches.compiled_chains(case, algorithm))
    assert counts["waits"] == 0
    assert 3 < counts["kernels"] / launches.STEPS <= MOST_KERNELS[algorithm]


def test_so_does_a_chunk_of_anneal(triangle, program_of):
    task, shared, batch = program_of("_advance", mx.anneal, triangle, 100, chains=256, batched=True)
    counts = h100.count(h100.compile_for_h100(task.on_batch, shared, batch, donate_argnums=1))
    assert counts["waits"] == 0
    assert 3 < counts["kernels"] / kernels.stride(shared[0]) <= MOST_KERNELS[3]


def test_a_chain_of_no_steps_compiles(square):
    """The results of its step are never read, which XLA finds out only after JAX."""
    kernel = mx.annealing.build_kernel(square, 5, batched=True)
    compiled = h100.compile_for_h100(lambda key: kernel.run(key, 0).points, jax.random.key(0))
    assert h100.count(compiled)["kernels"] < 10


def test_20000_large_chains_need_at_most_three_times_their_state():
    compiled = launches.compiled_chains("8-D/400", 3, chains=20_000)
    assert 1 < launches.memory_over_state(compiled) <= 3


@pytest.mark.parametrize(
    ("loop", "bounds", "options", "waits"),
    [
        ("run_leg", [(0, 1)] * 2, {}, 1),
        ("_resolve_conflicts", [mx.Integer(0, 9)] * 2, {}, 1),
        ("_run_leg", [(0, 1)] * 3, {"criterion": "maxpro"}, 1),
        ("run_leg", [(0, 1)] * 3, {"latin": True}, 2),
    ],
)
def test_the_search_waits_only_between_blocks(loop, bounds, options, waits, program_of):
    """A wait inside a block would be counted once for each of its passes."""
    domain = mx.Domain(bounds, [] if "latin" in options else "x1 >= x2")
    task, *arguments = program_of(loop, mx.design, domain, 30, batched=True, **options)
    with jax.enable_x64(loop == "_run_leg"):
        counts = h100.count(h100.compile_for_h100(task.on_batch, *arguments))
    assert counts["waits"] == waits and counts["kernels"] > 50


def test_a_fit_waits_only_at_a_trial_and_at_its_factorisation():
    with jax.enable_x64(True):
        points, values = np.zeros((100, 100, 2)), np.zeros((100, 100))
        counts = h100.count(h100.compile_for_h100(jax.vmap(mx.gp.fit), points, values))
    rounds = 9  # Those of the search, after which the fit factorises once more.
    assert counts["waits"] == 2 * rounds + 1

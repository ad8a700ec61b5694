"""The path that a fit takes on an accelerator, run and lowered on the CPU."""

import pickle
import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import maximin_jax as mx
from maximin_jax.kriging import objective
from maximin_jax.kriging.likelihood import pad_problem
from maximin_jax.kriging.settings import check_settings
from maximin_jax.surrogate import likelihood
from maximin_jax.surrogate.parameters import vector_size


def test_both_paths_find_the_same_model(model, points, wave, new):
    batched = mx.Kriging(batched=True).fit(points, wave(points))
    assert batched.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=0.05)
    assert_allclose(batched.predict(new), model.predict(new), atol=1e-3)


@pytest.mark.parametrize(
    ("kernel", "isotropic"), [("power_exponential", False), ("matern32", True), ("matern52", False)]
)
def test_the_host_has_the_derivatives_of_the_accelerator(kernel, isotropic, monkeypatch):
    """150 rows take several strips and tiles, and one gap is 0."""
    monkeypatch.setattr(objective.tiles, "widest_tile", lambda layers: 32)
    random = np.random.default_rng(0)
    z, values = random.normal(size=(150, 3)), random.normal(size=150)
    z[1, 0] = z[0, 0]
    problem = pad_problem(z, np.column_stack([np.ones(150), z]), values, 160)
    options = {"kernel": kernel, "isotropic": isotropic, "nugget": "estimate", "starts": 1}
    vectors = -random.random((1, 3 if isotropic else 5))

    def evaluate(batched, vectors):
        settings = check_settings(mx.Kriging(**options, batched=batched).get_params(), 3)
        each = objective.build_objective([problem], settings, lambda _: None)
        with jax.enable_x64(True):
            return each.evaluate(
                np.zeros(len(vectors), int), vectors, np.full(len(vectors), np.inf)
            )

    host, device = evaluate(False, vectors), evaluate(True, vectors)
    for ours, theirs in zip(host, device, strict=True):
        assert_allclose(ours, theirs, rtol=1e-8)
    up, down = (evaluate(False, vectors + h * np.eye(vectors.size)).costs for h in (1e-6, -1e-6))
    assert_allclose(host.gradients[0], (up - down) / 2e-6, rtol=1e-5)


class Enough(Exception):
    pass


def test_a_large_fit_lowers_for_cuda_within_its_budget(monkeypatch):
    """The public call is followed to its first evaluation on all the rows."""
    calls = []

    def first_call(ladder):
        last = ladder[-1]
        at = last.settings.unpack(np.zeros((last.width, 22)), 20)
        calls.extend([last._arguments(np.zeros(last.width, int), at), np.zeros(last.width)])
        raise Enough

    monkeypatch.setattr("maximin_jax.kriging.fitting.maximise_likelihood", first_call)
    points = np.random.default_rng(0).random((2048, 20))
    with pytest.raises(Enough):
        mx.Kriging(batched=True).fit(points, np.sin(points.sum(1)))
    arguments, jitter = calls
    with jax.enable_x64(True):
        solved = objective.solve_each.eval_shape(*arguments, jitter)
        for function, last in (
            (objective.solve_each, jitter),
            (objective.differentiate_each, solved),
            (objective.inform_each, solved),
        ):
            assert_fit_for_a_gpu(function.trace(*arguments, last))


def assert_fit_for_a_gpu(traced):
    """The memory is that of the same program compiled for the CPU."""
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text and "lapack" not in text
    assert not re.search(r"dot_general.*(f32|f16)>", text)
    assert traced.lower().compile().memory_analysis().temp_size_in_bytes < 2**30


def test_a_large_surrogate_lowers_for_cuda_within_the_budget(monkeypatch):
    monkeypatch.setattr(likelihood, "on_cpu", lambda: False)
    width, size = 64, 2048
    kinds = likelihood.Kinds(np.zeros(width, bool))
    rows = np.ones((3, size))
    problem = likelihood.Problem(
        np.ones((width, size)), *rows, ~kinds.is_category, kinds, 0.0, False
    )
    vector = np.zeros(vector_size(width))
    with jax.enable_x64(True):
        matrix = jax.ShapeDtypeStruct((size, size), float)
        arguments = "power_exponential", vector, problem
        assert_fit_for_a_gpu(likelihood._pull_correlations.trace(*arguments, matrix))


def test_a_pickle_without_the_choice_of_path_still_fits(points, wave):
    old = mx.Kriging(nu=2)
    del old.batched
    assert (
        pickle.loads(pickle.dumps(old)).fit(points, wave(points)).score(points, wave(points)) > 0.99
    )

"""The path that a fit takes on an accelerator, run and lowered on the CPU."""

import pickle
import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import maximin_jax as mx
from maximin_jax.kriging import fitting
from maximin_jax.kriging.checks import engine_options
from maximin_jax.surrogate.candidates import PAPERS, Blueprint
from maximin_jax.surrogate.covariance import Kinds
from maximin_jax.surrogate.estimation import ESTIMATION_ROWS, evaluate
from maximin_jax.surrogate.series import Series
from maximin_jax.surrogate.transforms import level


def test_fits_side_by_side_find_the_same_models(named_model, points, new):
    batched = mx.Kriging(batched=True).fit(points, named_model.y_train_)
    assert_allclose(batched.log_likelihood_, named_model.log_likelihood_, atol=0.05)
    assert_allclose(batched.predict(new), named_model.predict(new), atol=1e-3)


@pytest.mark.slow
def test_fits_of_the_papers_size_go_side_by_side(monkeypatch):
    """The plan is XLA's, and the room is the CPU's 1 GiB."""
    monkeypatch.setattr(fitting, "memory_room", lambda: 2**30)
    options = engine_options(mx.Kriging().get_params(), 8)
    problems = [fitting.Problem(options, np.zeros((1312, 8)), np.zeros(1312))] * 30
    groups = list(fitting._groups(problems))
    assert 4 <= len(groups[0]) < 30 and set(np.ravel(groups)) == set(range(30))
    assert fitting._plan(problems[0], len(groups[0])) <= 2**30


@pytest.mark.slow
def test_a_large_fit_lowers_for_cuda_within_its_budget(monkeypatch):
    monkeypatch.setattr("maximin_jax.gp.tiles.on_cpu", lambda: False)
    with jax.enable_x64(True):
        assert_fit_for_a_gpu(jax.jit(mx.gp.fit).trace(np.zeros((2048, 20)), np.zeros(2048)))


def assert_fit_for_a_gpu(traced):
    """The memory is that of the same program compiled for the CPU."""
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text and "lapack" not in text
    assert not re.search(r"dot_general.*(f32|f16)>", text)
    assert traced.lower().compile().memory_analysis().temp_size_in_bytes < 2**30


@pytest.mark.slow
def test_a_large_surrogate_lowers_for_cuda_within_the_budget(monkeypatch):
    monkeypatch.setattr("maximin_jax.gp.tiles.on_cpu", lambda: False)
    points = np.random.default_rng(0).random((ESTIMATION_ROWS, 62))
    series = Series(points, points[:, 0], 0 * points[:, 0], Kinds(np.zeros(62, bool)))
    problem = series.problem(level(series.values))
    blueprint = Blueprint(PAPERS, problem)
    arguments = problem, PAPERS.is_matern, blueprint.prior, blueprint.start, np.inf
    with jax.enable_x64(True):
        assert_fit_for_a_gpu(jax.jit(evaluate).trace(*arguments))


def test_a_pickle_without_the_choice_of_path_still_fits(points, wave):
    old = mx.Kriging(nu=2)
    del old.batched
    assert (
        pickle.loads(pickle.dumps(old)).fit(points, wave(points)).score(points, wave(points)) > 0.99
    )

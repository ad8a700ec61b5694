"""The estimator's conventions: scikit-learn, data frames, reports and files."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import check_estimator

import maximin_jax as mx
from maximin_jax.io.archive import read_archive, write_archive


@pytest.fixture
def quick_compilation():
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


def test_scikit_learn_checks(quick_compilation):
    # Fixed parameters, or the search would be compiled for each of a dozen shapes.
    results = check_estimator(mx.Kriging(theta=5, nu=2), on_skip=None, on_fail=None)
    assert not [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]
    assert sum(r["status"] == "passed" for r in results) > 40


def test_columns_are_matched_by_name(named_model, new):
    frame = pd.DataFrame({"note": "text", "angle": new[:, 1], "speed": new[:, 0]})
    assert_array_equal(named_model.predict(frame), named_model.predict(new))
    assert named_model.predict(frame[:0]).shape == (0, 2)
    with pytest.raises(ValueError, match=r"needs the inputs \['speed'\]"):
        named_model.predict(frame[["angle"]])


def test_a_point_may_be_a_dict(named_model, model):
    point, expected = {"angle": 0.2, "speed": 0.5}, named_model.predict([[0.5, 0.2]])
    for given in (point, [point], pd.Series(point), {"angle": [0.2], "speed": 0.5}):
        assert_array_equal(named_model.predict(given), expected)
    assert_array_equal(model.predict({"x2": 0.2, "x1": 0.5}), model.predict([[0.5, 0.2]]))
    with pytest.raises(ValueError, match=r"needs the inputs \['x1', 'x2'\]"):
        model.predict(point)


def test_predicted_against_observed(named_model):
    check, ax = named_model.leave_one_out(), named_model.plot(Figure().subplots(), output="drag")
    drawn = np.vstack([line.get_xydata() for line in ax.lines[:2]])
    expected = np.column_stack([check.observed[:, 1], check.predicted[:, 1]])
    assert_allclose(np.unique(drawn, axis=0), np.unique(expected, axis=0))


def test_a_domain_is_matched_by_name(named_model):
    swapped = mx.Domain({"angle": (0, 0.1), "speed": (0, 1)})
    std = named_model.predict(swapped.sample(100, key=0)[:, ::-1], return_std=True)[1]
    assert_allclose(named_model.imse(swapped, samples=100), np.mean(std**2, axis=0))


def test_summary_and_plot(named_model):
    text = named_model.summary()
    errors = named_model.leave_one_out().errors[:, 1]
    assert f"theta angle          {named_model.theta_[1, 1]:.4g}" in text
    assert f"{np.sqrt(np.mean(errors**2)):.3g}" in text.split("drag")[1]
    assert named_model._repr_mimebundle_()["text/plain"] == text
    ax = Figure().subplots()
    assert named_model.plot_leave_one_out(ax, output="drag") is ax
    assert_allclose(
        np.sort(np.hstack([line.get_ydata() for line in ax.lines[:2]])), np.sort(errors)
    )


def test_progress_goes_to_standard_error(points, wave, capsys):
    mx.Kriging(progress=True).fit(points, wave(points))
    printed = capsys.readouterr()
    assert "Kriging" in printed.err
    assert not printed.out


def test_a_saved_model_predicts_identically_in_a_new_process(named_model, new, tmp_path):
    named_model.save(tmp_path / "model.npz")
    np.save(tmp_path / "new.npy", new)
    script = """
import sys, jax, numpy as np, maximin_jax.kriging.kernels, maximin_jax as mx
assert "sklearn" not in sys.modules
model = mx.Kriging.load(sys.argv[1] + "/model.npz")
np.save(sys.argv[1] + "/found.npy", model.predict(np.load(sys.argv[1] + "/new.npy"), True))
assert not jax.config.jax_enable_x64
"""
    subprocess.run(
        [sys.executable, "-c", script, tmp_path], check=True, cwd=Path(__file__).parents[2]
    )
    assert_array_equal(np.load(tmp_path / "found.npy"), named_model.predict(new, return_std=True))


def test_options_and_names_survive(points, wave, tmp_path):
    model = mx.Kriging(theta=np.array([1.0, 2.0]), key=jax.random.key(5))
    model.fit(pd.DataFrame(points, columns=["a", "b"]), pd.Series(wave(points), name="flow"))
    model.save(tmp_path / "model.npz")
    loaded = mx.Kriging.load(tmp_path / "model.npz")
    assert (loaded.theta, loaded.key, loaded.output_names_) == ([1, 2], 5, ["flow"])
    assert loaded.feature_names_in_.tolist() == ["a", "b"]
    assert loaded.summary() == model.summary()


def test_version_1_files_still_load(points):
    """The sample holds sin(3a) + b² and |a − b| at the first 12 of these points."""
    model = mx.Kriging.load(Path(__file__).with_name("model_v1.npz"))
    a, b = points.T
    errors = model.predict(pd.DataFrame({"b": b, "a": a})) - np.c_[np.sin(3 * a) + b**2, abs(a - b)]
    assert model.output_names_ == ["smooth", "creased"]
    assert np.abs(errors[:12]).max() < 1e-6
    assert np.abs(errors[12:, 0]).max() < 0.1


def test_an_incomplete_file_is_refused(model, tmp_path):
    path = tmp_path / "model.npz"
    model.save(path)
    header, arrays = read_archive(path, "kriging", 1)
    write_archive(path, "kriging", 1, header, arrays | {"weights": arrays["weights"][:, 1:]})
    with pytest.raises(ValueError, match=r"not a complete kriging model .*weights"):
        mx.Kriging.load(path)

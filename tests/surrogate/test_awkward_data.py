"""Bad data gets a clear error before any search, and odd data a finite answer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import maximin_jax as mx

X = np.random.default_rng(0).random((12, 2))
Y = np.sin(3 * X[:, 0]) + X[:, 1]
FRAME = pd.DataFrame(X, columns=["a", "b"])


def spoiled(array, value):
    array = array.copy()
    array[3] = value
    return array


@pytest.mark.parametrize(
    ("points", "values"),
    [
        (spoiled(X, np.nan), Y),
        (X, spoiled(Y, np.inf)),
        (X, Y[:-1]),
        (X, np.full(12, np.nan)),
        (np.ones((12, 2)), Y),
        (X[:, 0], Y),
        (FRAME.set_axis(["a", "a"], axis=1), Y),
        (FRAME.assign(day=pd.date_range("2020", periods=12)), Y),
        (X, pd.DataFrame({"y": ["high"] * 12})),
    ],
)
def test_the_errors_are_those_of_kriging(points, values):
    messages = []
    for kind in (mx.Kriging, mx.Surrogate):
        with pytest.raises(ValueError) as caught:
            kind().fit(points, values)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize(
    ("domain", "points", "values", "noise", "message"),
    [
        (None, X[:1], Y[:1], None, "only 1 sample"),
        (None, X, Y, Y[:5], "one for each of the 12 runs"),
        (None, X, Y, spoiled(Y, -1), "noise is negative, NaN or infinite in row 3"),
        (None, X, np.c_[Y, spoiled(Y * np.nan, 1)], None, "'y2' has a value at fewer than 2"),
        (None, FRAME.assign(c=spoiled(Y.astype(object), "n/a")), Y, None, "but also 'n/a'"),
        (None, FRAME.assign(c=list("abcdefghijkl")), Y, None, "differs in every run"),
        (None, FRAME.assign(c=["u", "v", None] * 4), Y, None, "NaN or infinite in rows 2, 5"),
        (None, np.arange(5001.0)[:, None], np.ones(5001), None, "at most 5,000 runs"),
        (None, np.tile(X, 101), Y, None, "at most 200 inputs"),
        ({"a": (0, 1), "c": (0, 1)}, FRAME, Y, None, "one column for each variable"),
        ({"a": (0, 1)}, X, Y, None, "one column for each variable"),
        ({"a": mx.Log(0.1, 1), "b": (0, 1)}, X - 0.5, Y, None, "above 0 in the Log variable 'a'"),
    ],
)
def test_bad_data_is_refused(domain, points, values, noise, message):
    with pytest.raises(ValueError, match=message):
        mx.Surrogate(domain and mx.Domain(domain)).fit(points, values, noise=noise)


def test_constant_inputs_and_outputs(tmp_path):
    with pytest.warns(UserWarning, match="because constant: b"):
        model = mx.Surrogate().fit(FRAME.assign(b=2.0), np.c_[np.full(12, 7.0), X[:, 0] ** 2])
    model.save(tmp_path / "model.npz")
    model, point = mx.load_model(tmp_path / "model.npz"), np.array([[0.5, 2]])
    assert_allclose(model.interval(point), [[[7, 0.25]]] * 2, atol=1e-3)
    assert_allclose(model.sample(point, 2), [[[7, 0.25]]] * 2, atol=1e-3)
    assert_allclose(model.predictor()(point), [[7, 0.25]], atol=1e-3)
    assert "constant       7" in model.summary()


@pytest.mark.parametrize(("unit", "origin"), [(1e-200, 0), (1e200, 0), (1, 1e6)])
def test_units_do_not_matter(unit, origin):
    model = mx.Surrogate().fit(X * unit + origin, Y * unit + origin)
    center, std = model.predict(np.array([[0.5, 0.5]]) * unit + origin, return_std=True)
    assert_allclose((center - origin) / unit, np.sin(1.5) + 0.5, atol=0.02)
    assert 0 < std / unit < 0.1


@settings(max_examples=12)
@given(
    st.lists(
        st.tuples(st.integers(0, 5), st.sampled_from([0.0, 0.0, 1.0, -3.0, 1e-30, 1e9])),
        min_size=2,
        max_size=9,
    ).filter(lambda runs: len({x for x, _ in runs}) > 1)
)
def test_any_small_table_gives_finite_ordered_intervals(runs):
    points, values = np.array(runs)[:, :1], np.array(runs)[:, 1]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model, new = mx.Surrogate().fit(points, values), np.linspace(-1, 6, 15)[:, None]
        ends = np.insert(model.interval(new), 1, model.predict(new), axis=0)
    assert np.isfinite(ends).all()
    assert (np.diff(ends, axis=0) >= 0).all()
    assert "nan" not in model.summary()


def test_categories_that_look_alike():
    kinds = ["\u00e9", "e\u0301", "tin", "TIN."] * 2
    frame = pd.DataFrame({"x": np.arange(8.0), "kind": kinds})
    with pytest.warns(UserWarning, match="different categories: 'TIN.' and 'tin'"):
        model = mx.Surrogate().fit(frame, frame["x"])
    assert model.categories_ == {"kind": ["TIN.", "tin", "\u00e9"]}

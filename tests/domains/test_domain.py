import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import maximin_jax as mx

UNIT = [(0, 1)] * 2


def test_frames_are_matched_by_name(triangle):
    frame = pd.DataFrame({"x2": [0.1], "note": ["text"], "x1": [0.9]})
    assert triangle.contains(frame).tolist() == [True]
    assert triangle.contains({"x2": 0.5, "x1": [0.9, 0.1]}).tolist() == [True, False]
    with pytest.raises(ValueError, match=r"lacks the columns \['x1'\]"):
        triangle.contains(frame[["x2"]])


def test_keys(triangle):
    assert np.array_equal(triangle.sample(5, key=3), triangle.sample(5, key=jax.random.key(3)))
    assert not np.array_equal(triangle.sample(5, key=3), triangle.sample(5, key=4))
    first, again, other = (triangle.sample(5, jax.random.key(k, impl="rbg")) for k in (3, 3, 4))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mx.Domain({"a": (1, 0)}), "'a'.*swap"),
        (lambda: mx.Domain([(0, np.inf)]), "finite"),
        (lambda: mx.Domain([(0, np.nan)]), "finite"),
        (lambda: mx.Domain([(1, 1)]), "fixed variable"),
        (lambda: mx.Domain([0, 1]), r"\(low, high\)"),
        (lambda: mx.Domain([]), "1 to 200"),
        (lambda: mx.Log(0, 1), "above 0"),
        (lambda: mx.Integer(0.5, 3), "whole"),
        (lambda: mx.Levels(["a", "b"]), "numbers"),
        (lambda: mx.Domain(UNIT, scale=[1, -1]), "positive weights"),
        (lambda: mx.Domain(UNIT, indicator=lambda x: x > 0.5), "one bool"),
        (lambda: mx.Domain(UNIT, indicator=lambda x: x[0] - x[1]), "one bool"),
        (lambda: mx.Domain(UNIT, indicator=lambda x: bool(x[0] > 0)), "host_indicator"),
        (lambda: mx.Domain(UNIT, indicator=lambda x: jnp.sum(x) > 3), "seems empty"),
        (lambda: mx.Domain(UNIT, host_indicator=lambda x: x[0] > x[1]), "shape"),
        (lambda: mx.Domain(UNIT, host_indicator=lambda x: x[:, 0]), "True/False"),
        (lambda: mx.Domain(UNIT, "x1 > x2", known_points=[[0, 1]]), "Row 0"),
        (lambda: mx.Domain(UNIT).sample(3, key="a"), "key must"),
    ],
)
def test_bad_domains(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_newcomers_slips_get_their_remedy(square):
    with pytest.raises(ValueError, match=r"not a file's name; read it first"):
        square.contains("design.csv")
    with pytest.raises(ValueError, match="For names, use Categories"):
        mx.Domain({"metal": ["steel", "brass"]})

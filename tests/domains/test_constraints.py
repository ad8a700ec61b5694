import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import maximin_jax as mx
from maximin_jax.domains.parsing import parse

POINTS = np.random.default_rng(0).uniform(-1, 1, (500, 2))
X, Y = POINTS.T


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("x^2 + y**2 <= 1", X**2 + Y**2 <= 1),
        ("-x^2 > y", -(X**2) > Y),
        ("2^x^2 < 1.5", 2 ** (X**2) < 1.5),
        ("-0.5 < x < y <= 0.5", (X > -0.5) & (X < Y) & (Y <= 0.5)),
        ("not (x > 0 and y > 0) or x - y - 0.2 > 0", ~((X > 0) & (Y > 0)) | (X - Y > 0.2)),
        ("not 0 < x < 0.5", (X <= 0) | (X >= 0.5)),
        ("max(abs(x), y, 0.2) < sin(pi/4)", np.maximum(abs(X), Y) < 0.5**0.5),
        ("atan2(y, x) ≥ ln(e) / 2", np.arctan2(Y, X) >= 0.5),
        ("(x + 1) / 4 - 2 * y < 1e-1", (X + 1) / 4 - 2 * Y < 0.1),
        ("not sqrt(x) > 0.5", (X >= 0) & (X <= 0.25)),
    ],
)
def test_constraints_mean_what_numpy_means(text, truth):
    domain = mx.Domain({"x": (-1, 1), "y": (-1, 1)}, [text])
    assert np.array_equal(domain.contains(POINTS), truth)
    compiled = domain.space.region("float32").contains(np.float32((POINTS + 1) / 2))
    assert np.array_equal(compiled, truth)


def test_awkward_names():
    names = {"Mass (kg)": (0, 1), "lambda": (0, 1), "µ": (0, 1), "e": (0, 1)}
    domain = mx.Domain(names, "`Mass (kg)` > lambda > µ > e")
    assert domain.contains([[0.9, 0.5, 0.3, 0.1], [0.9, 0.5, 0.3, 0.4]]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z > 0", "unknown name 'z'; the variables are x1, x2"),
        ("open(x1) > 0", "unknown function"),
        ("x1.real > 0", "not allowed"),
        ("x1[0] > 0", "not allowed"),
        ("x1 > 'a'", "not allowed"),
        ("(x1, x2) > 0", "not allowed"),
        ("x1 if x2 else x1", "unknown name"),
        ("x1 + x2", "must be a comparison"),
        ("", "syntax"),
        ("2 x1 > 1", "syntax"),
        ("sqrt(x1, x2) > 0", "sqrt takes 1"),
        ("x1 + " * 3000 + "1 > 0", "characters"),
        ("(" * 300 + "x1" + ")" * 300 + " > 0", "nests"),
        ("-" * 5000 + "x1 > 0", "nests"),
        ("x1 * x2 == 2", "empty.*x1 \\* x2"),
        ("x1 < 0.5 or x1 + x2 == 1.2", "holds only sometimes"),
        ("(x1 - x2)^2 == 0", "cannot move"),
        ("nonzero(x1, x1) < 2", "different variables"),
        ("nonzero(x1 - x2) < 2", "different variables"),
        ("x1 > 2", "empty.*'x1 > 2'"),
        ("x1^2 > 2", "empty.*'x1\\^2 > 2'"),
        ("x1 > 9^9^9^9", "empty"),
        ("0.5 <= x1 <= 0.5", "no volume"),
        (len, "must be text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_constraints(text, message):
    with pytest.raises(ValueError, match=message):
        mx.Domain([(0, 1)] * 2, [text])


def test_only_the_clashing_constraints_are_blamed():
    with pytest.raises(ValueError, match=r"satisfies 'x1 > 0.6' and 'x1 < 0.4'"):
        mx.Domain([(0, 1)] * 2, ["x1 > 0.6", "x2 < 0.9", "x1 < 0.4"])
    with pytest.raises(ValueError, match="contradict"):
        mx.Domain([(0, 1)] * 3, ["x1 + x2 == 1", "x1 + x2 == 0.5"])


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*"x1+-*/^()<>=,.`%e ", "sin", "not", "or", "**"]), max_size=12))
def test_any_text_parses_or_is_refused_by_name(tokens):
    try:
        assert parse("".join(tokens), ["x"], {})
    except ValueError as error:
        assert str(error).startswith("Constraint ")


@pytest.mark.parametrize("text", ["a + b <= 0.3", "a + b < 0.8", "3 * a >= b", "(a + 99) - 99 > b"])
def test_decimals_compare_as_typed(text):
    tenths = np.indices((10, 10)).reshape(2, -1).T
    whole = re.sub(r"0\.(\d)", r"\1", text)
    truth = mx.Domain(dict.fromkeys("ab", mx.Integer(0, 9)), whole).contains(tenths)
    levels = mx.Domain(dict.fromkeys("ab", mx.Levels(np.arange(10) / 10)), text)
    assert np.array_equal(levels.contains(tenths / 10), truth)
    assert len(mx.baselines.uniform(levels, truth.sum())) == truth.sum()
    assert np.array_equal(mx.Domain(dict.fromkeys("ab", (0, 1)), text).contains(tenths / 10), truth)
    table = mx.Domain.from_candidates(
        pd.DataFrame(tenths / 10, columns=["a", "b"]), constraints=text
    )
    assert np.array_equal(table.contains(tenths / 10), truth)


def test_every_typed_level_reaches_a_design():
    domain = mx.Domain(dict.fromkeys("ab", mx.Levels([0, 0.1, 0.2, 0.3])), "a + b <= 0.3")
    assert [0.1, 0.2] in mx.design(domain, 10, effort="quick").points.tolist()
    region = domain.space.region("float32")
    assert region.contains(np.float32([[1 / 3, 2 / 3], [2 / 3, 2 / 3]])).tolist() == [True, False]


def test_only_typed_decimals_get_the_benefit_of_rounding():
    domain = mx.Domain(dict.fromkeys("ab", (0, 1)), "a + b <= 0.3")
    assert not domain.contains([[np.nextafter(0.1, 1), 0.2]])[0]
    assert not domain.space.contains(np.array([[0.1, 0.2]]))[0]
    huge = mx.Domain([mx.Integer(0, 10**15)] * 2, "x1 + x2 <= 1e15")
    assert huge.contains([[5e14, 5e14], [5e14, 5e14 + 1]]).tolist() == [True, False]

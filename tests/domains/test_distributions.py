"""Uncertain inputs as users state them, against SciPy and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies
from scipy import stats

import maximin_jax as mx
from maximin_jax.analysis.goals import describe_goal, restored_goal
from maximin_jax.analysis.inputs import Inputs, spread_normals


def inputs_of(given, categories=None):
    return Inputs(mx.Probability("y > 0", given).inputs, list(given), categories or {}, None)


def drawn(given, categories=None):
    inputs = inputs_of(given, categories)
    return inputs.at(spread_normals(2**15, inputs.dimension, np.random.default_rng(0)))


@settings(max_examples=12)
@given(
    strategies.sampled_from(["normal", "lognormal", "gumbel", "weibull"]),
    strategies.floats(1e-6, 1e9),
    strategies.floats(0.01, 0.8),
)
def test_text_states_the_mean_and_the_standard_deviation(name, mean, share):
    values = drawn({"x": f"{name}({mean}, std={mean * share})"})
    assert values.mean() == pytest.approx(mean, 1e-3)
    assert values.std() == pytest.approx(mean * share, 1e-2)


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        ("uniform(-1, 3)", stats.uniform(-1, 4)),
        ("Triangular(0, 1, 4)", stats.triang(0.25, 0, 4)),
        ("normal(10, 2, low=9, high=16)", stats.truncnorm(-0.5, 3, 10, 2)),
        ("weibull(2, 2, low=5)", stats.expon(5, 2)),
        (stats.gamma(3), stats.gamma(3)),
        (stats.Normal(mu=1, sigma=3), stats.norm(1, 3)),
        (stats.poisson(3), stats.poisson(3)),
        (
            stats.rv_discrete(values=([0.5, 7], [0.7, 0.3])),
            stats.rv_discrete(values=([0.5, 7], [0.7, 0.3])),
        ),
        ("7: 0.3, 0.5: 0.7", stats.rv_discrete(values=([0.5, 7], [0.7, 0.3]))),
    ],
)
def test_quantiles_hold_far_into_both_tails(given, truth):
    normals = np.linspace(-5.3, 5.3, 47)
    found = inputs_of({"x": given}).at(normals[:, None])[:, 0]
    assert found == pytest.approx(truth.ppf(stats.norm.cdf(normals)), rel=1e-5, abs=1e-5)


def test_a_table_is_drawn_row_by_row_beside_other_inputs():
    table = pd.DataFrame({"a": np.arange(20.0), "kind": ["odd", "even"] * 10})
    points = drawn(
        {**table, "b": 4, "c": {"x": 0.2, "y": 0.8}}, {"kind": ["odd", "even"], "c": "zyx"}
    )
    assert (points[:, 0] % 2 == points[:, 1]).all() and (points[:, 2] == 4).all()
    assert np.bincount(points[:, 0].astype(int)) / len(points) == pytest.approx(0.05, 0.01)
    assert np.bincount(points[:, 3].astype(int)) / len(points) == pytest.approx([0, 0.8, 0.2], 0.01)


def test_bounds_lie_far_out_but_keep_to_a_distributions_own_ends():
    given = {"a": "normal(1e6, 1)", "b": "lognormal(1, 1)", "c": "normal(1, 1, low=0.123456)"}
    domain = mx.Domain.from_inputs(given | {"d": 0, "e": {1: 0.5, 4: 0.5}, "f": "p:0.5,q:0.5"})
    assert domain.bounds[0] - 1e6 == pytest.approx([-6.5, 6.5], abs=0.02)
    assert isinstance(domain.variables[1], mx.Log) and domain.bounds[2, 0] == 0.123456
    assert domain.variables[4:] == (mx.Levels([1, 4]), mx.Categories(["p", "q"]))


def test_a_goal_survives_its_stored_form_which_stays_readable():
    own = stats.rv_histogram(([1, 3], [0, 1, 2]))
    goal = mx.Probability("y > 3", {"a": own, "b": np.arange(12), "c": {"p": 0.4, "q": 0.6}})
    assert restored_goal(json.loads(json.dumps(describe_goal(goal)))) == goal
    stored = {"label": "1: 0.5, 2: 0.5", "kind": "listed", "packed": "AAAAAAAA8D8AAAAAAAAAQA=="}
    stored |= {"chances": [0.5, 0.5], "names": []}
    found = restored_goal({"probability": {"event": "y > 3", "inputs": {"k": stored}}})
    assert found == mx.Probability("y > 3", {"k": {1: 0.5, 2: 0.5}})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("normal(10)", r"write normal\(mean, std\)"),
        ("normal(10, 2, 0)", "add low="),
        ("normal(10, 2, mean=3)", "write normal"),
        ("normal(10, 0)", "give the number alone"),
        ("normal(10, 2", "cannot read"),
        ("normal(1, nan)", "no finite number"),
        ("normal(0, 1, low=2, high=1)", "next to nothing"),
        ("gauss(0, 1)", "use normal"),
        ("lognormal(0, 1)", "mean of the input itself"),
        ("triangular(0, 5, 4)", "rising order"),
        ("0:1", "cannot read"),
        ("__import__('os')", "is no distribution"),
        ({"a": 0.5, "b": 0.6}, "add up to 1.1"),
        ({"a": -0.5, "b": 1.5}, "from 0 to 1"),
        ((0, 1), "no distribution of one number"),
        ([0, 1], "too few"),
        ([1.0] * 10 + [np.nan], "blank"),
        (np.full(11, np.inf), "infinity"),
        (stats.norm(0, -1), "faulty parameters"),
        (stats.norm([0, 1]), "single numbers"),
        (stats.gamma, "cannot be worked out"),
        (stats.multivariate_normal([0, 0]), "column of samples"),
        (None, "no distribution"),
        (4, "No input is uncertain"),
    ],
)
def test_a_faulty_distribution_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        mx.Probability("y > 0", {"x": given})


def test_a_category_that_is_spelled_in_two_ways_is_pointed_out():
    with pytest.warns(UserWarning, match="'North' and 'north'"):
        mx.Domain.from_inputs({"site": ["north"] * 9 + ["North"]})


def test_columns_of_different_lengths_are_no_table():
    with pytest.raises(ValueError, match="rows of one table"):
        mx.Probability("y > 0", {"a": np.arange(10), "b": np.arange(11)})


def test_scipys_uniform_is_not_shown_as_ours():
    goal = mx.Probability("y > 1", {"a": stats.uniform(15, 25), "b": "uniform(15, 25)"})
    assert list(map(repr, goal.inputs.values())) == ["stats.uniform(15, 25)", "uniform(15, 25)"]

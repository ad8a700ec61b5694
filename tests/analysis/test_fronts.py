"""Fronts, formulas and the climber, against brute force and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import maximin_jax as mx
from maximin_jax.analysis import pareto
from maximin_jax.analysis.evolution import climb
from maximin_jax.analysis.formulas import Formulas
from maximin_jax.analysis.optimum import find_optimum

fronts = st.builds(
    lambda seed, n, m: np.random.default_rng(seed).integers(0, 6, (n, m)).astype(float),
    st.integers(0, 999),
    st.integers(1, 12),
    st.integers(1, 4),
)


@given(fronts)
def test_the_front_has_each_unbeaten_row_once(costs):
    unbeaten = {
        tuple(row) for row in costs if not ((costs <= row).all(1) & (costs < row).any(1)).any()
    }
    assert sorted(map(tuple, costs[pareto.undominated(costs)])) == sorted(unbeaten)


@given(fronts)
def test_the_boxes_cover_once_all_that_is_not_beaten(costs):
    lower, upper = pareto.open_boxes(costs[pareto.undominated(costs)], np.full(costs.shape[1], 6))
    points = np.random.default_rng(0).uniform(-1, 6, (300, 1, costs.shape[1]))
    covers = ((lower <= points) & (points < upper)).all(axis=2).sum(axis=1)
    assert np.array_equal(covers, ~(costs <= points).all(axis=2).any(axis=1))


@pytest.mark.parametrize(
    ("limit", "truth"),
    [
        ("u <= 2 * x", lambda x, u, v: u <= 2 * x),
        ("abs(u - v) <= x", lambda x, u, v: abs(u - v) <= x),
        ("not abs(u) < x", lambda x, u, v: abs(u) >= x),
        ("max(u, x, v) < 0.5", lambda x, u, v: np.max([u, x, v], axis=0) < 0.5),
        ("max(u, v) >= x", lambda x, u, v: np.maximum(u, v) >= x),
        ("min(u, abs(v)) <= 0.1", lambda x, u, v: np.minimum(u, abs(v)) <= 0.1),
        ("u > v or -1 < u * x <= 0", lambda x, u, v: (u > v) | ((u * x > -1) & (u * x <= 0))),
    ],
)
def test_limits_keep_their_meaning_on_the_table(limit, truth):
    values = np.random.default_rng(0).normal(size=(500, 3))
    formulas = Formulas(mx.Optimize(maximize="u / v", subject_to=limit), ["x"], {}, ["u", "v"])
    table = formulas.table(values[:, :1], values[:, 1:])
    assert np.array_equal(formulas.meets(table), truth(*values.T))
    assert np.array_equal(formulas.costs(table)[:, 0], -values[:, 1] / values[:, 2])


@pytest.mark.parametrize("name", ["L/D", "fuel burn (kg)", "e", "de\u0301bit"])
def test_an_objective_is_a_name_before_it_is_a_formula(name):
    formulas = Formulas(mx.Optimize(name), ["x"], {}, ["L", "D", name])
    assert formulas.table(np.zeros((1, 1)), np.array([[6.0, 2, 7]])).tolist() == [[0, 7]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "1 to 4 objectives, not 0"),
        ({"minimize": list("abcde")}, "1 to 4 objectives, not 5"),
        ({"minimize": "y", "maximize": "y"}, "both minimized and maximized"),
        ({"minimize": True}, "minimize takes text"),
        ({"minimize": "y", "subject_to": [lambda y: y]}, "subject_to takes text"),
        ({"minimize": "y", "subject_to": {"y": 3}}, "subject_to takes text"),
        ({"minimize": "y", "subject_to": "y"}, "must be a comparison"),
        ({"minimize": "y", "subject_to": "y == 3"}, "a band such as"),
        ({"minimize": "y", "subject_to": "z > 3"}, "names 'z', but the outputs are y"),
        ({"minimize": "__import__('os')"}, "but the outputs are y"),
        ({"minimize": "kind"}, "no numeric value"),
    ],
)
def test_a_faulty_goal_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Formulas(mx.Optimize(**arguments), ["kind"], {"kind": ["a", "b"]}, ["y"])


def test_a_climber_follows_a_narrow_valley(square):
    def score(z):
        return -1e4 * (z[..., 0] - z[..., 1]) ** 2 - (z.sum(axis=-1) - 0.6) ** 2

    start, rng = np.array([[0.9, 0.7]]), np.random.default_rng(0)
    assert climb(square.space, score, start, np.array([0.1]), 40, rng)[0] == pytest.approx(
        0.3, 1e-5
    )


def test_the_optimum_on_a_sphere_within_a_limit(sphere):
    formulas = Formulas(mx.Optimize(maximize="y", subject_to="x3 <= 0"), sphere.names, {}, ["y"])
    arguments = sphere.space, lambda x: x @ [[3.0], [4], [5]], sphere.sample(2)
    points, _ = find_optimum(formulas, *arguments, np.random.default_rng(0))
    assert points == pytest.approx(np.array([[0.6, 0.8, 0]]), abs=1e-3)
    assert sphere.contains(points).all() and points[0, 2] <= 0

"""Chances, statistics and indices of functions that are known exactly, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import maximin_jax as mx
from maximin_jax.analysis import probability, propagation
from maximin_jax.analysis.formulas import Formulas
from maximin_jax.analysis.inputs import Inputs
from maximin_jax.analysis.probit import map_failures

TAIL = stats.norm.sf


def normals(count):
    return {f"x{j}": stats.norm() for j in range(count)}


def inputs_of(given):
    return Inputs(mx.Probability("y > 0", given).inputs, list(given), {}, None)


def everywhere(points):
    return np.ones(len(points), bool)


def assessed(event, given, function, std=1e-9, contains=everywhere, works=None):
    """`function` gives the outputs y and z."""
    formulas = Formulas(mx.Probability(event, given), list(given), {}, ["y", "z"])

    def room(points):
        table = formulas.table(points, np.broadcast_to(function(points).T, (2, len(points))).T)
        return lambda column, bounds: (bounds - table[:, column]) / std

    works = works or (lambda points: np.full(len(points), np.inf))
    judge = probability.Judge(formulas.limits[0].node, room, contains, works)
    effort = probability.THOROUGH._replace(final=2**14)
    return probability.assess(inputs_of(given), judge, effort, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("event", "count", "function", "truth"),
    [
        ("y > 5.2", 6, lambda x: x.sum(1) / 6**0.5, TAIL(5.2)),
        ("abs(y) > 5", 20, lambda x: x.sum(1) / 20**0.5, 2 * TAIL(5)),
        ("y > 5", 8, lambda x: np.abs(x).max(1), 16 * TAIL(5)),
        # The slope leads away from the likelier region.
        ("y < 0", 4, lambda x: np.minimum(5 - x[:, 0], 50 * (4.5 + x[:, 1])), TAIL(5) + TAIL(4.5)),
        # Far out lies a part that is easily hit, and has next to no chance.
        ("y > 0", 20, lambda x: np.where((x**2).sum(1) > 130, 1, x.sum(1) / 20**0.5 - 4), TAIL(4)),
        ("y > 3 and z > 2", 2, lambda x: x, TAIL(3) * TAIL(2)),
        ("y > 3 or (z < -2 and x0 < 0)", 2, lambda x: x, TAIL(3) + TAIL(2) / 2),
        ("not y > 2", 1, lambda x: x[:, 0], TAIL(-2)),
    ],
)
def test_the_interval_holds_the_chance_and_is_narrow(event, count, function, truth):
    chance = assessed(event, normals(count), function).chance
    assert chance.low < truth < chance.high and chance.relative_half_width < 0.15
    assert chance.unknown == 0


def test_the_interval_lets_the_model_be_wrong_everywhere_at_once():
    chance = assessed("y > 3", normals(2), lambda x: x[:, 0], std=0.1).chance
    assert (chance.low, chance.high) == pytest.approx(TAIL([3.196, 2.804]), 0.04)


def test_what_fails_or_lies_outside_is_unknown_and_not_safe():
    edges = {"contains": lambda x: x[:, 1] > -4, "works": lambda x: (3.5 - x[:, 0]) * 1e6}
    chance = assessed("y > 3", normals(2), lambda x: x[:, 0], **edges).chance
    assert chance.probability == pytest.approx(TAIL(3) - TAIL(3.5), 0.05)
    assert (chance.outside, chance.unknown) == pytest.approx([TAIL(4), TAIL(4) + TAIL(3.5)], 0.05)
    assert "outside the domain" in chance.warning() and "unknown" in str(chance)


def test_an_unseen_event_has_a_bound_which_a_table_limits():
    assert str(assessed("y > 2", {"a": "uniform(0, 1)"}, np.ravel).chance) == "at most 1e-09"
    assert assessed("y > 2", {"a": np.linspace(0, 1, 300)}, np.ravel).chance[:3] == (0, 0, 0.01)


def test_a_rare_row_of_a_large_table_is_found_with_the_tables_own_error():
    a, b = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 200_000).T
    chance = assessed("y > 1.6", {"a": a, "b": b}, lambda x: x[:, 0] - x[:, 1]).chance
    count = np.sum(a - b > 1.6)
    assert chance.probability == pytest.approx(count / len(a), 0.08)
    assert chance.relative_half_width == pytest.approx(1.96 / np.sqrt(count), 0.25)


def test_an_output_on_its_bound_meets_only_a_loose_comparison():
    loose, strict = (
        assessed(event, normals(1), lambda x: np.maximum(x[:, 0] - 1, 0)).chance.probability
        for event in ("y <= 0", "y > 0")
    )
    assert (loose, strict) == pytest.approx(TAIL([-1, 1]), 0.02)


def test_the_drivers_of_a_plane_are_near_its_importance_factors():
    found = assessed("y > 4", normals(3), lambda x: x @ [0.8, -0.6, 0]).drivers()
    assert found == pytest.approx([0.64, 0.36, 0], abs=0.03)


def test_failures_are_mapped_unless_they_are_plainly_bad_luck():
    rng = np.random.default_rng(0)
    points = rng.random((150, 2))
    assert map_failures(points, rng.random(150) > 0.2) is None
    lone = map_failures(points, points.sum(1) < points.sum(1).max())
    assert (lone.margins(np.array([[1.0, 1], [0.5, 0.5]])) * [-1, 1] > 0).all()


def model_of(function, error=0.0):
    """Each of its draws is wrong by a factor."""

    def draw(points, size):
        factors = 1 + error * stats.norm.ppf((np.arange(size) + 0.5) / size)
        return factors[:, None, None] * function(points)[:, None]

    return propagation.Model(1, lambda points: function(points)[:, None], draw, everywhere)


def holds(found, truth, width):
    _, low, high = found[..., 0]
    return np.all((low <= truth) & (truth <= high) & (high - low < width))


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def test_ishigami_has_its_indices():
    inputs = inputs_of(dict.fromkeys("abc", stats.uniform(-np.pi, 2 * np.pi)))
    a, b, ac = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    found = propagation.sobol_indices(inputs, model_of(ishigami), False, np.random.default_rng(0))
    assert holds(found, np.array([[a, a + ac], [b, b], [0, ac]]) / (a + b + ac), 0.02)


def test_a_product_of_lognormals_has_its_statistics_and_indices():
    inputs, whole = inputs_of(dict.fromkeys("abc", stats.lognorm(0.3))), stats.lognorm(0.27**0.5)
    model, rng, ratio = model_of(lambda x: x.prod(1)), np.random.default_rng(0), np.exp(0.09)
    truth = [whole.mean(), whole.std(), *whole.ppf([0.05, 0.5, 0.95])]
    assert holds(propagation.statistics(inputs, model, rng), truth, 0.04)
    truth = np.array([1, ratio**2]) * (ratio - 1) / (ratio**3 - 1)
    assert holds(propagation.sobol_indices(inputs, model, False, rng), truth, 0.03)


def test_the_models_error_and_the_tables_widen_the_intervals():
    rng = np.random.default_rng(0)
    mean = propagation.statistics(inputs_of({"a": "normal(10, 1)"}), model_of(np.ravel, 0.1), rng)
    assert mean[:, 0, 0] == pytest.approx(
        10 + propagation._WIDENING * np.array([0, -1.96, 1.96]), 0.02
    )
    rows = rng.normal(size=400)
    mean = propagation.statistics(inputs_of({"a": rows}), model_of(np.ravel), rng)[:, 0, 0]
    assert mean - rows.mean() == pytest.approx([0, -0.098, 0.098], abs=0.03)


def test_a_table_of_which_few_rows_are_known_has_their_statistics():
    model = model_of(np.ravel)._replace(is_known=lambda points: points[:, 0] < 2)
    found = propagation.statistics(inputs_of({"a": np.arange(40)}), model, np.random.default_rng(0))
    assert np.isfinite(found).all() and found[0, 0, 0] == pytest.approx(0.5, 0.02)

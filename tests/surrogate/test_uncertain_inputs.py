"""A fitted model's answers for uncertain inputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maximin_jax as mx

INPUTS = {"a": stats.norm(1, 3), "b": stats.norm(2, 4)}
SUM, DIFFERENCE = stats.norm(3, 5), stats.norm(-1, 5)


@pytest.fixture(scope="module")
def domain():
    return mx.Domain.from_inputs(INPUTS)


@pytest.fixture(scope="module")
def model(domain):
    runs = domain.to_frame(domain.sample(24))
    results = pd.DataFrame({"sum": runs.a + runs.b, "gap": runs.a - runs.b})
    return mx.Surrogate(domain).fit(runs, results)


def holds(frame, truth):
    low, high = (frame[[name + end for name in truth]].to_numpy() for end in ("_low", "_high"))
    values = np.transpose(list(truth.values()))
    return np.all((low <= values) & (values <= high) & (high - low < 0.1))


def test_sums_of_normals_have_their_statistics_and_indices(model):
    found = model.propagate(INPUTS)
    assert list(found.index) == ["sum", "gap"] and found.attrs["unknown"] == 0
    quantiles = {f"q{q:02}": [each.ppf(q / 100) for each in (SUM, DIFFERENCE)] for q in (5, 50, 95)}
    assert holds(found, {"mean": [3, -1], "std": [5, 5], **quantiles})
    shares = model.sensitivity(inputs=INPUTS).loc["gap"]
    assert holds(shares, dict.fromkeys(("first_order", "total"), (0.36, 0.64)))


@pytest.mark.parametrize(
    ("event", "more", "truth"),
    [
        ("sum > 27", {}, SUM.sf(27)),
        ("sum - gap > 28", {}, stats.norm.sf(3)),
        ("sum > strength", {"b": 2, "strength": "normal(18, 4)"}, stats.norm.sf(3)),
    ],
)
def test_the_interval_holds_the_chance(model, event, more, truth):
    chance = model.probability(mx.Probability(event, INPUTS | more))
    assert chance.low < truth < chance.high < 1.1 * truth and chance.unknown < 1e-9


def test_inputs_outside_the_domain_are_unknown_with_a_warning(model, domain):
    narrower = mx.Domain({"a": (-5, 21), "b": tuple(domain.bounds[1])})
    with pytest.warns(UserWarning, match="outside the domain with a chance of 0.023"):
        chance = model.probability(mx.Probability("sum > 18", INPUTS), narrower)
    assert chance.unknown == pytest.approx(stats.norm.sf(2), 0.03)
    with pytest.warns(UserWarning, match="2.2.% of the inputs lie outside"):
        found = model.propagate(INPUTS, narrower)
    assert found["mean"]["sum"] == pytest.approx(2 + stats.truncnorm(-2, 9, 1, 3).mean(), 1e-3)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"a": stats.norm()}, "Nothing is said of b"),
        (INPUTS | {"c": 1}, "'c' has a distribution, but the variables are a, b"),
        (INPUTS | {"b": "steel"}, "is a number"),
        (INPUTS | {"b": 1e6}, "check the distributions and their units"),
        ([stats.norm()] * 2, "dict by name"),
    ],
)
def test_inputs_must_suit_the_model(model, inputs, message):
    with pytest.raises(ValueError, match=message):
        model.propagate(inputs)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        (mx.Probability("smu > 1", INPUTS), "outputs are sum, gap"),
        (mx.Probability("a > 1", INPUTS), "names no output"),
        ("sum > 1", "such as mx.Probability"),
    ],
)
def test_the_event_must_suit_the_model(model, goal, message):
    with pytest.raises(ValueError, match=message):
        model.probability(goal)


def test_what_a_model_cannot_know_is_said():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame(rng.normal(size=(30, 2)), columns=["a", "b"])
    results = (runs.a + rng.normal(0, 0.4, 30)).mask(runs.b == runs.b.max())
    with pytest.warns(UserWarning, match="Skipped"):
        model = mx.Surrogate().fit(runs, results.rename("y"))
    with pytest.warns(UserWarning) as caught:
        for spread in (1, 4):
            model.probability(mx.Probability("y > 2", dict.fromkeys("ab", stats.norm(0, spread))))
    text = " ".join(str(each.message) for each in caught)
    assert all(words in text for words in ("does not know where", "extrapolation", "scatter"))

"""The search for the best design, on problems whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import maximin_jax as mx
from maximin_jax.analysis.probit import fit_probit
from maximin_jax.campaign.learner import emulators, improvement
from tests.asking import in_batches

LEAST = mx.Optimize(minimize="y")


def told(domain, function, count=20, path=None):
    """A campaign that has been told the results at random points."""
    campaign, points = mx.Campaign(domain, path), domain.to_frame(domain.sample(count))
    campaign.tell(pd.concat([points, pd.DataFrame(function(points))], axis=1))
    return campaign


def beam(p):
    return {"y": p.x1 + 4 * p.x2, "g": (p.x1 + 0.01) * (p.x2 + 0.01)}


@pytest.fixture(scope="module")
def solved(square, threads, tmp_path_factory):
    """The least of y where g >= 0.16 is 1.55, at (0.79, 0.19)."""
    campaign = mx.Campaign(square, tmp_path_factory.mktemp("beam") / "beam.db")
    goal = mx.Optimize(minimize="y", subject_to=["g >= 0.16"])
    return campaign.run(lambda p: beam(pd.Series(p)), 20, goal=goal, executor=threads)


@pytest.mark.parametrize("z", [-30, -3, -0.1, 0, 2, 40])
def test_the_logarithm_of_the_gain_is_its_integral(z):
    shift = stats.norm.logcdf(z)
    area = integrate.quad(lambda t: np.exp(stats.norm.logcdf(t) - shift), min(z, 0) - 9, z)[0]
    assert improvement._log_gain(np.array(z, float)) == pytest.approx(np.log(area) + shift)


def test_the_gain_keeps_falling_where_it_would_underflow():
    assert (np.diff(improvement._log_gain(-np.geomspace(10, 1e12, 99))) < 0).all()


def test_the_expected_hypervolume_is_that_of_a_simulation(square):
    class Normal:
        noise, latent, values = 0, staticmethod(np.asarray), staticmethod(np.asarray)

        def __init__(self, mean):
            self.at = lambda _: improvement.Latent(np.array([mean]), np.array([0.3]))

    formulas = improvement.Formulas(mx.Optimize("u", "v"), square.names, {}, ["u", "v"])
    front = np.array([[0.0, 1], [0.5, 0.4], [1, 0]])
    found = improvement.Improvement(formulas, {2: Normal(0.4), 3: Normal(-0.5)}, front, front)
    rng = np.random.default_rng(0)
    results, probes = rng.normal([0.4, 0.5], 0.3, (400_000, 2)), rng.uniform(-1, 1.1, (400_000, 2))
    is_new = (results <= probes).all(1) & ~(front <= probes[:, None]).all(2).any(1)
    expected = np.exp(found.log_value(np.zeros((1, 2)))) * front.std(axis=0).prod()
    assert expected == pytest.approx(is_new.mean() * 2.1**2, 0.03)


def test_the_edge_sharpens_with_runs_near_it():
    x = 0.3 + np.array([-0.3, -0.1, -0.01, -1e-3, 1e-3, 0.01, 0.1, 0.7])
    chances = np.exp(fit_probit(x[:, None], x < 0.3).log_chances(0.3 + np.c_[[-5e-3, 0, 5e-3]]))
    assert chances == pytest.approx([1, 0.5, 0], abs=0.1)


def test_the_best_run_is_the_optimum_within_the_limit(solved):
    (best,) = solved.best.itertuples()
    assert best.g >= 0.16 and best.y == pytest.approx(1.55, abs=1e-4)
    assert solved.best.equals(solved.runs.loc[[best.Index]])


def test_the_file_remembers_the_goal_and_gives_the_best(solved):
    campaign, number = mx.Campaign.load(solved.path), solved.best.run.item()
    assert campaign.goal == mx.Optimize("y", subject_to="g >= 0.16")
    assert f"best y 1.55 in run {number}" in campaign.summary().replace("1.55001", "1.55")
    assert "Goal: minimize y subject to g >= 0.16" in campaign.status()
    assert f"  run {number}: x1 = 0.7" in campaign.status()


def test_the_model_alone_finds_it_too(solved):
    model = solved.surrogate
    (found,) = model.optimize(solved.goal).itertuples()
    assert (found.x1, found.x2) == pytest.approx((0.79, 0.19), abs=0.01)
    assert found.g >= 0.16 and found.y_low <= found.y <= found.y_high
    assert model.predict([[found.x1, found.x2]])[0].tolist() == [found.y, found.g]
    front = model.optimize(mx.Optimize("y", "g", subject_to="y <= 1.5"))
    assert len(front) > 8 and front.y.is_monotonic_increasing and front.g.is_monotonic_increasing
    inner = front[front.y > 0.1]
    assert inner.g.to_numpy() == pytest.approx((inner.y + 0.05) ** 2 / 16, abs=0.003)
    with pytest.warns(UserWarning, match="misses 'g >= 2' by 0.9"):
        assert model.optimize(mx.Optimize("y", subject_to="g >= 2")).empty


def test_the_model_stays_where_runs_work(hill_campaign, hill):
    found = hill_campaign.surrogate.optimize(mx.Optimize(maximize="x1 + x2 + y / 100"))
    assert not np.isnan(hill(found[["x1", "x2"]].to_numpy())).any()
    assert found.eval("x1 + x2").item() > 0.85 and found.chance_to_work.item() > 0.7


def test_the_model_keeps_away_from_a_lone_failure(square):
    campaign = told(square, beam)
    campaign.tell({"x1": 0.01, "x2": 0.01, "y": np.nan, "g": np.nan})
    found = campaign.surrogate.optimize(LEAST)[["x1", "x2"]].to_numpy()
    gaps = np.linalg.norm(campaign.runs[["x1", "x2"]] - found, axis=1)
    assert gaps[-1] > gaps[:-1].min()


def test_a_model_without_a_domain_stays_near_its_runs():
    x = np.linspace(0, 1, 20)
    runs = pd.DataFrame({"a": x, "b": 1 - x})
    found = mx.Surrogate().fit(runs, (x - 0.3) ** 2).optimize(mx.Optimize("y + a + b"))
    assert found[["a", "b"]].to_numpy()[0] == pytest.approx([0.3, 0.7], abs=0.01)


def test_an_optimum_on_the_edge_where_runs_fail(square):
    def cliff(p):
        return {"y": ((p.x1 - 0.8) ** 2 + (p.x2 - 0.8) ** 2).where(p.x1 + p.x2 < 1)}

    campaign = in_batches(told(square, cliff, 12), cliff, LEAST, *[1] * 20)
    assert campaign.best.y.item() == pytest.approx(0.18, abs=0.005)


def test_a_front_in_batches_and_its_report(square, tmp_path):
    def both(p):
        return {"<u>": p.x1, "v": 1 - np.sqrt(p.x1) + (p.x2 - 0.3) ** 2}

    campaign = in_batches(told(square, both, 12), both, mx.Optimize(["<u>", "v"]), 6, 6)
    best = campaign.best
    # The true front beats 2/3 of the unit square, of which twelve steps must miss about 0.04.
    assert np.diff(best.x1, append=1) @ np.maximum(1 - best.v, 0) > 0.61
    campaign.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert f"{len(best)} runs on the Pareto front" in page and "<u>" not in page
    assert 'alt="The runs and their Pareto front' in page and 'alt="The best value so far' in page


def test_a_batch_nears_the_edge_from_the_safe_side(square):
    def slope(p):
        return {"y": ((p.x2 - 0.5) ** 2 - p.x1).where(p.x1 < 0.6)}

    alone, batch = (told(square, slope, 16).ask(n, goal=LEAST).x1 for n in (1, 8))
    assert batch[0] < alone[0] - 0.01 < batch.max()


def test_pending_runs_are_not_crowded(square):
    campaign = told(square, lambda p: {"y": np.sin(9 * p.x1) * np.cos(7 * p.x2)}, 10)
    asked = pd.concat([campaign.ask(2, goal=LEAST), campaign.ask(2)])[["x1", "x2"]].to_numpy()
    assert np.sort(np.linalg.norm(asked - asked[:, None], axis=2), axis=1)[:, 1].min() > 0.02


def test_a_finite_domain_is_run_out_without_a_repeat():
    def cost(p):
        return {"y": (p.n - 3) ** 2 + p.kind.map({"a": 2, "b": 0, "c": 1})}

    domain = mx.Domain({"n": mx.Integer(1, 5), "kind": mx.Categories(["a", "b", "c"])})
    campaign = mx.Campaign(domain)
    campaign.tell(
        (start := pd.DataFrame({"n": [1, 2, 4, 5], "kind": list("abca")})).assign(**cost(start))
    )
    in_batches(campaign, cost, mx.Optimize("y", subject_to='kind != "b"'), 4, 7)
    assert campaign.best[["n", "kind"]].to_numpy().tolist() == [[3, "c"]]
    assert "n = 3, kind = c, y = 1" in campaign.status()
    with pytest.raises(ValueError, match="only 0 points left"):
        campaign.ask(1)


def test_it_looks_for_a_run_within_the_limits(square):
    def spot(p):
        return {"y": -p.x1, "g": (p.x1 - 0.2) ** 2 + (p.x2 - 0.7) ** 2}

    campaign, goal = told(square, spot, 10), mx.Optimize("y", subject_to=["y < 1", "g <= 1e-4"])
    campaign.exclude(campaign.ask(1, goal=goal).run)
    nearest = campaign.runs.sort_values("g").iloc[0]
    message = f"run {nearest.run}, misses 'g <= 1e-4' by {nearest.g - 1e-4:.3g}\\."
    with pytest.warns(UserWarning, match=message):
        assert campaign.best.empty
    for _ in range(5):
        campaign.tell((asked := campaign.ask(1)).assign(**spot(asked)))
    assert campaign.best.g.item() <= 1e-4


def test_with_noise_the_luckiest_run_is_not_the_best(square):
    points = square.to_frame(np.repeat(square.sample(10), 3, axis=0))
    truth = (points.x1 + points.x2).to_numpy()
    values = truth + np.random.default_rng(0).normal(0, 0.1, 30)
    values[lucky := np.argsort(truth)[4]] = values.min() - 0.01
    campaign = mx.Campaign(square)
    campaign.tell(points.assign(y=values), repeats=True)
    campaign.ask(1, goal=LEAST)
    assert truth[campaign.best.index.item()] == truth.min() < truth[lucky]
    assert f"in run {campaign.best.run.item()} (noisy; " in campaign.summary()


def test_a_rough_output_is_not_taken_for_noise(square):
    def rough(p):
        return {"y": abs(p.x1 - 0.4) + abs(p.x2 - 0.6) + 0.05 * np.sin(60 * p.x1)}

    campaign = in_batches(told(square, rough, 14), rough, LEAST, 3, 3, 3)
    assert campaign.best.y.item() == campaign.runs.y.min()


def test_many_runs_are_thinned_but_keep_their_best(square, monkeypatch):
    def bowl(p):
        return {"y": (p.x1 - 0.3) ** 2 + (p.x2 - 0.6) ** 2}

    monkeypatch.setattr(emulators, "MOST_RUNS", 24)
    campaign = told(square, bowl, 60)
    before = campaign.runs.y.min()
    assert in_batches(campaign, bowl, LEAST, 1).best.y.item() < before / 10
    rows = emulators.telling_rows(campaign._ledger())
    assert len(rows) == 24 and set(campaign.runs.y.nsmallest(12).index) <= set(rows)


def test_only_runs_that_count_can_be_the_best(square):
    campaign = told(square, beam, 12)
    campaign.ask(1, goal=LEAST)
    first, second, *_ = campaign.runs.sort_values("y").run
    campaign.exclude(first)
    assert campaign.best.run.item() == second
    campaign.change_domain(mx.Domain([(0, 1)] * 2, "x1 + 4 * x2 > 3 or x1 + x2 < 0.01"))
    number = campaign.runs.query("y > 3").sort_values("y").run.iloc[0]
    assert f"in run {number}" in campaign.summary() and campaign.best.run.item() == number


def test_the_search_goes_on_in_a_domain_that_has_none_of_the_runs(square):
    campaign = told(square, beam, 12)
    campaign.change_domain(beyond := mx.Domain([(2, 3), (0, 1)]))
    asked = campaign.ask(2, goal=LEAST)
    assert beyond.contains(asked[["x1", "x2"]]).all()
    with pytest.warns(UserWarning, match="no run in the domain"):
        assert campaign.best.empty


def test_an_unknown_output_fails_at_the_first_result_which_is_kept(square, threads):
    campaign, message = mx.Campaign(square), "names 'Drag', but the outputs are drag, lift"
    with pytest.raises(ValueError, match=message):
        campaign.run(
            lambda _: {"drag": 1, "lift": 2}, 9, goal=mx.Optimize("Drag"), executor=threads
        )
    assert campaign.runs.drag.dropna().tolist() == [1] and "but the outputs" in campaign.status()
    campaign.ask(1, goal=mx.Optimize("drag"))
    with pytest.raises(ValueError, match=message):
        campaign.ask(1, goal=mx.Optimize("Drag"))
    assert campaign.goal == mx.Optimize("drag")

    campaign = mx.Campaign(square)
    with pytest.raises(ValueError, match=message):
        campaign.tell(campaign.ask(2, goal=mx.Optimize("Drag")).assign(drag=1, lift=2))
    assert campaign.runs.drag.tolist() == [1, 1]


def test_mistakes_change_nothing(square):
    campaign = mx.Campaign(square)
    with pytest.raises(ValueError, match="Only an objective says"):
        _ = campaign.best
    with pytest.raises(ValueError, match="goal must be"):
        campaign.ask(1, goal="y")
    with pytest.raises(ValueError, match="syntax is not valid"):
        campaign.ask(1, goal=mx.Optimize("y", subject_to="y <= (1"))
    with pytest.raises(ValueError, match="tolerance is for a surrogate or a chance"):
        campaign.run(print, 9, tolerance=0.1, goal=LEAST)
    assert campaign.goal is None and campaign.runs.empty
    campaign.ask(1, goal=LEAST)
    with pytest.warns(UserWarning, match="none has worked yet"):
        assert campaign.best.empty
    campaign.ask(1, goal="accuracy")
    assert campaign.goal is None

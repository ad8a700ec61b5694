"""What release a7e18b7 stored, beside what that release read from it.

That release itself wrote the samples and `record_a7e18b7.json`, on a CPU. From the repository's
root, with an empty folder `old`:

    git archive a7e18b7 | tar -x -C old
    mkdir old/samples
    PYTHONPATH=old python tests/released/write_a7e18b7.py old/samples

They stand for files that users hold, so never write them again with later code. Each campaign has
failed, pending and excluded runs, and a corrected result in its history. The one for accuracy has
its models cached, and the one for a probability its estimates, all made after that correction.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maximin_jax as mx
from tests.released.write_a7e18b7 import DESIGN, GOALS, as_record, triangle, with_results

HERE = Path(__file__).parent
RECORD = json.loads((HERE / "record_a7e18b7.json").read_text())


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: Path(shutil.copy(HERE / name, tmp_path))


@pytest.fixture
def campaign(kind, copy_of):
    return mx.Campaign.load(copy_of(f"campaign_{kind}_a7e18b7.db"))


def assert_holds(frame, recorded):
    """Every recorded cell is there, bit for bit. A later release may show further columns."""
    assert as_record(frame[list(recorded)]) == recorded


def assert_has_its_history(campaign, kind):
    history = campaign.history.reset_index().astype({"replaced": str})
    assert_holds(history, RECORD[kind]["history"])


def assert_predicts(model, recorded):
    points = pd.DataFrame(recorded["points"])
    assert_allclose(model.predict(points), recorded["mean"], rtol=1e-6)
    # The ends of a narrow interval would agree even if its width did not.
    low, high = model.interval(points)
    assert_allclose([low, high], [recorded["low"], recorded["high"]], rtol=1e-5)
    assert_allclose(high - low, np.subtract(recorded["high"], recorded["low"]), rtol=1e-2)


def test_a_surrogate_predicts_as_it_did_and_keeps_its_domain(copy_of, tmp_path):
    recorded = RECORD["surrogate"]
    model = mx.load_model(copy_of("surrogate_a7e18b7.npz"))
    model.save(tmp_path / "again.npz")
    for each in (model, mx.load_model(tmp_path / "again.npz")):
        assert_predicts(each, recorded["predictions"])
        assert each.domain.contains(pd.DataFrame(recorded["probes"])).tolist() == recorded["inside"]
        assert each.error_ == pytest.approx(recorded["error"])
        assert each.summary() == recorded["summary"]


def test_a_pickled_kriging_predicts_as_it_did(tmp_path):
    recorded = RECORD["kriging"]
    model = pickle.loads((HERE / "kriging_a7e18b7.pickle").read_bytes())
    model.save(tmp_path / "model.npz")
    for each in (model, mx.load_model(tmp_path / "model.npz")):
        for name in ("X_train_", "y_train_", "theta_", "sigma2_", "log_likelihood_"):
            assert_allclose(getattr(each, name), recorded[name], rtol=1e-12)
        mean, std = each.predict(pd.DataFrame(recorded["points"]), return_std=True)
        assert_allclose(mean, recorded["mean"], rtol=1e-7)
        # A variance is σ² less what the runs explain, so its rounding error is relative to σ².
        assert_allclose((std**2 - np.square(recorded["std"])) / each.sigma2_, 0, atol=1e-13)


@pytest.mark.slow
def test_a_pickled_kriging_fits_again():
    model = pickle.loads((HERE / "kriging_a7e18b7.pickle").read_bytes())
    before = model.log_likelihood_
    assert (model.fit(model.X_train_, model.y_train_).log_likelihood_ > before - 0.1).all()


def test_a_stopped_design_has_its_best_points(copy_of):
    path = copy_of("checkpoint_a7e18b7.npz")
    design = mx.design(triangle(), **DESIGN, checkpoint=path, time_limit=1e-9)
    assert not design.finished and design.feasible
    assert design.delta >= RECORD["checkpoint"]["delta_when_stopped"] - 1e-12


def test_a_stopped_design_goes_on_to_its_end(copy_of):
    design = mx.design(triangle(), **DESIGN, checkpoint=copy_of("checkpoint_a7e18b7.npz"))
    assert design.finished and design.feasible
    assert design.delta >= RECORD["checkpoint"]["delta_when_finished"] - 1e-9


@pytest.mark.parametrize("kind", GOALS)
class TestCampaign:
    def test_it_has_its_runs_history_and_goal(self, kind, campaign):
        assert_holds(campaign.runs, RECORD[kind]["runs"])
        assert set(campaign.runs.status) == {"ok", "failed", "pending", "excluded"}
        assert_has_its_history(campaign, kind)
        assert str(campaign.goal) == RECORD[kind]["goal"]

    def test_it_stands_as_it_did(self, kind, campaign):
        # That release did not record whether a figure was found before a correction or after it.
        caveat = " (perhaps out of date)"
        assert campaign.status().replace(caveat, "") == RECORD[kind]["status"]
        assert campaign.summary().replace(caveat, "") == RECORD[kind]["summary"]

    def test_reading_it_writes_nothing(self, kind, campaign, tmp_path):
        _ = campaign.runs, campaign.history, campaign.goal, campaign.status()
        (path,) = tmp_path.iterdir()
        assert path.read_bytes() == (HERE / path.name).read_bytes()

    def test_its_pending_runs_can_be_told(self, kind, campaign):
        before = campaign.runs
        is_pending = before.status == "pending"
        results = with_results(before.loc[is_pending, ["run", "span", "chord"]])
        campaign.tell(results)

        reopened = mx.Campaign.load(campaign.path)
        assert_holds(reopened.runs[is_pending], as_record(results))
        assert_holds(reopened.runs[~is_pending], as_record(before[~is_pending]))
        assert_has_its_history(reopened, kind)
        assert str(reopened.goal) == RECORD[kind]["goal"]

    @pytest.mark.slow
    def test_it_goes_on_and_keeps_its_runs(self, kind, campaign):
        count = len(campaign.runs)
        results = with_results(campaign.ask(2))
        campaign.tell(results)

        reopened = mx.Campaign.load(campaign.path)
        assert_holds(reopened.runs[:count], RECORD[kind]["runs"])
        assert_holds(reopened.runs[count:], as_record(results))
        assert not reopened.runs.duplicated(["span", "chord"]).any()
        assert_has_its_history(reopened, kind)
        assert str(reopened.goal) == RECORD[kind]["goal"]


@pytest.mark.parametrize("kind", ["accuracy"])
def test_a_cached_surrogate_predicts_as_it_did_without_a_fit(kind, campaign, monkeypatch):
    monkeypatch.setattr(mx.Surrogate, "fit", lambda *_, **__: pytest.fail("fitted again"))
    assert_predicts(campaign.surrogate, RECORD[kind]["predictions"])
    assert campaign.error == pytest.approx(RECORD[kind]["error"], rel=1e-3)


@pytest.mark.parametrize("kind", ["optimize"])
def test_a_search_has_its_best_run(kind, campaign):
    assert_holds(campaign.best, RECORD[kind]["best"])


@pytest.mark.parametrize("kind", ["probability"])
def test_an_event_has_its_chance(kind, campaign):
    for name, value in RECORD[kind]["estimate"].items():
        assert getattr(campaign.estimate, name) == pytest.approx(value, rel=1e-3), name

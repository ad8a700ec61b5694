"""What release 695dd32 stored, beside what that release read from it."""

import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import maximin_jax as mx

HERE = Path(__file__).parent


@pytest.fixture
def recorded():
    return pd.read_csv(HERE / "predictions_695dd32.csv")


def test_a_pickled_kriging_predicts_as_it_did_and_fits_again(recorded, tmp_path):
    model = pickle.loads((HERE / "kriging_695dd32.pickle").read_bytes())
    model.save(tmp_path / "model.npz")
    for each in (model, mx.load_model(tmp_path / "model.npz")):
        mean, std = each.predict(recorded, return_std=True)
        assert_allclose(mean, recorded[["lift", "drag"]], rtol=1e-8)
        # A variance is σ² less what the runs explain, so its rounding error is relative to σ².
        errors = std**2 - recorded[["lift_std", "drag_std"]] ** 2
        assert_allclose(errors / each.sigma2_, 0, atol=1e-13)
    assert "leave-one-out" in model.summary()
    before = model.log_likelihood_
    assert (model.fit(model.X_train_, model.y_train_).log_likelihood_ > before - 0.1).all()


def test_a_surrogate_predicts_as_it_did(recorded):
    model = mx.load_model(HERE / "surrogate_695dd32.npz")
    assert_allclose(model.predict(recorded), recorded.surrogate, rtol=1e-6)
    assert_allclose(model.interval(recorded), recorded[["low", "high"]].T, rtol=1e-5)


def test_a_campaign_has_its_runs(tmp_path):
    campaign = mx.Campaign.load(shutil.copy(HERE / "campaign_695dd32.db", tmp_path))
    expected = pd.read_csv(HERE / "campaign_695dd32.csv").fillna({"reason": ""})
    pd.testing.assert_frame_equal(campaign.runs, expected, rtol=1e-12)

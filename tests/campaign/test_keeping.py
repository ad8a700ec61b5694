"""Retrying, excluding, changing the domain, and `status`."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import maximin_jax as mx

pytestmark = pytest.mark.usefixtures("unguided")
WIDE = mx.Domain([(0, 1), (0, 2)])


@pytest.fixture
def campaign(square, tmp_path):
    """Two runs that worked, three that failed, and one pending."""
    campaign = mx.Campaign(square, tmp_path / "c.db")
    reasons = ["", "timeout after 5 s", "", "diverged", "timeout after 9 s"]
    inputs = {"x1": np.linspace(0, 1, 5), "x2": [0.1, 0.2, 0.9, 0.4, 0.5]}
    campaign.tell({**inputs, "y": [1, np.nan, 3, np.nan, np.nan], "reason": reasons})
    campaign.ask(1)
    return campaign


def test_retried_runs_are_made_first_and_outside_the_budget(campaign, threads):
    campaign.exclude(6)
    assert campaign.retry(reason="TIMEOUT") == [2, 5]
    campaign.run(lambda _, run: run, budget=3, executor=threads)
    assert list(campaign.runs.y.fillna(0)) == [1, 2, 3, 0, 5, 0]
    assert list(campaign.history.reason) == ["timeout after 5 s", "timeout after 9 s"]
    made = []
    campaign.retry(3)
    campaign.run(lambda _, run: made.append(run) or 7, budget=6, executor=threads)
    assert made == [3, 7]
    assert campaign.history.y.iloc[-1] == 3


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda c: c.retry(), "Say what to retry"),
        (lambda c: c.retry(reason="mesh"), "take words from .*timeout"),
        (lambda c: c.retry([1, 7]), "has no run 7"),
        (lambda c: c.exclude([1, 0]), "has no run 0"),
        (lambda c: c.exclude(c.runs.y > 1), "has no run False"),
        (lambda c: c.change_domain(mx.Domain([(0, 1)] * 3)), "it needs"),
        (lambda c: c.change_domain(mx.Domain([mx.Log(0.1, 1), (0, 1)])), "not above 0 in run 1"),
        (
            lambda c: c.change_domain(mx.Domain([mx.Categories(["a", "b"]), (0, 1)])),
            "give it numbers",
        ),
    ],
)
def test_a_refused_call_changes_nothing(campaign, call, complaint):
    before = campaign.path.read_bytes()
    with pytest.raises(ValueError, match=complaint):
        call(campaign)
    assert campaign.path.read_bytes() == before


def test_an_excluded_run_is_kept_and_teaches_nothing(campaign):
    before = campaign.runs
    campaign.exclude([3, 4], reason="bad mesh")
    assert list(campaign.runs.reason[2:4]) == ["bad mesh"] * 2
    assert campaign.runs.y[2] == 3
    assert campaign._ledger().values.y.count() == 1
    assert campaign.summary() == "3 runs, 2 failed, 1 pending, 2 excluded"
    campaign.include([3, 4])
    assert_frame_equal(campaign.runs, before)


def test_a_changed_domain_keeps_the_runs_and_reaches_other_processes(campaign, square):
    before, other = campaign.runs, mx.Campaign.load(campaign.path)
    with pytest.raises(ValueError, match="change_domain=True"):
        mx.Campaign(WIDE, campaign.path)
    for _ in range(2):
        mx.Campaign(WIDE, campaign.path, change_domain=True)
    assert_frame_equal(other.runs, before)
    assert (other.ask(4).x2 > 1).sum() >= 3
    with pytest.warns(UserWarning, match="pending outside the new domain"):
        campaign.change_domain(square)
    runs = campaign.runs
    assert (runs.status == "excluded").tolist() == (runs.x2 > 1).tolist()
    assert campaign.status().count("The domain was changed") == 2


def test_a_category_may_be_added_but_not_moved():
    def domain(*names):
        return mx.Domain({"gas": mx.Categories(names), "x": (0, 1)})

    campaign = mx.Campaign(domain("air", "argon"))
    campaign.tell({"gas": "argon", "x": 0.5, "y": 1})
    with pytest.raises(ValueError, match=r"list \['air', 'argon'\] first"):
        campaign.change_domain(domain("neon", "air", "argon"))
    campaign.change_domain(domain("air", "argon", "neon"))
    assert campaign.runs.gas[0] == "argon"


def test_status_needs_no_model_and_sees_the_runs_under_way(campaign, threads):
    code = "import sys; from maximin_jax.cli import main; main(); print('jax' in sys.modules)"
    words, seen = [sys.executable, "-c", code, "status", "--campaign", campaign.path], []
    campaign.run(
        lambda _: seen.append(subprocess.check_output(words, text=True)) or 1,
        budget=6,
        executor=threads,
        pending=True,
    )
    assert seen[0].splitlines() == [
        "Done: 5 (2 worked, 3 failed)",
        "Under way: 1 (run 6)",
        "Pending: 0",
        "Commonest reasons for failing:",
        "    2  timeout after 5 s (runs 2, 5)",
        "    1  diverged (run 4)",
        "Error:",
        "  y: not known yet",
        "False",
    ]


def test_a_pickled_campaign_shares_its_file_or_carries_its_runs(campaign, square):
    pickle.loads(pickle.dumps(campaign)).tell({"run": 6, "y": 6})
    assert campaign.runs.y[5] == 6
    (in_memory := mx.Campaign(square)).tell(campaign.runs)
    assert_frame_equal(pickle.loads(pickle.dumps(in_memory)).runs, campaign.runs)

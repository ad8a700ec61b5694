"""Results that come by `tell`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import maximin_jax as mx


@pytest.fixture
def asked(square, unguided):
    campaign = mx.Campaign(square)
    return campaign, campaign.ask(4)


def test_rows_match_by_run_whatever_their_order_and_rounding(asked):
    campaign, batch = asked
    done = batch.round(2).assign(y=[1, np.nan, 3, np.inf])[::-1]
    for _ in range(2):
        campaign.tell(done)
    runs = campaign.runs
    assert list(runs) == ["run", "x1", "x2", "y", "status", "reason", "seconds"]
    assert_frame_equal(runs[list(batch)], batch.round(2))
    assert_array_equal(runs.y, [1, np.nan, 3, np.nan])
    assert list(runs.status) == ["ok", "failed", "ok", "failed"]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ({"run": [2, 1], "y": [5, 1.1]}, "row 1 .* conflicts with run 1: its y is 1.0"),
        ({"run": [2, 1], "y": [5, np.nan]}, "conflicts with run 1"),
        ({"run": [2, 2], "y": [5, 6]}, "conflicts with run 2"),
        ({"run": [2, 9], "y": 5}, "run 9, which this campaign never gave out"),
        ({"run": [2.5], "y": 5}, "whole number"),
        ({"run": 2, "x1": 7.25, "y": 5}, "has x1 = 7.25, and run 2 has"),
        ({"run": 2, "Y": 5}, r"outputs \['Y'\], and the campaign \['y'\]"),
        ({"run": [2, 3], "y": ["5", "five"]}, "holds 'five'"),
        ({"run": 2}, "no column of outputs"),
        ({"x1": 0.5, "y": 5}, "neither a run nor a value of 'x2'"),
        (np.zeros((2, 3)), "must be a data frame"),
        ({"x1": np.linspace(0, 1, 5001), "x2": 0, "y": 1}, "at most 5,000 runs"),
    ],
)
def test_a_bad_table_changes_nothing(asked, rows, complaint):
    campaign, _ = asked
    campaign.tell({"run": 1, "y": 1.0})
    before = campaign.runs
    with pytest.raises(ValueError, match=complaint):
        campaign.tell(rows)
    assert_frame_equal(campaign.runs, before)


def test_a_result_may_be_replaced_or_get_another_output(asked):
    campaign, _ = asked
    campaign.tell({"run": [1, 2], "y": [1.0, np.nan]})
    campaign.tell({"run": 2, "y": 2.0}, replace=True)
    with pytest.warns(UserWarning, match="hold text: note"):
        campaign.tell({"run": 1, "z": 7.0, "note": "later"})
    campaign.tell({"run": 3, "y": 3.0, "z": np.nan})
    runs = campaign.runs
    assert_array_equal(runs[["y", "z"]][:3], [[1, 7], [2, np.nan], [3, np.nan]])
    assert list(runs.reason[:3]) == ["", "", ""]


def test_rows_without_a_run_find_theirs_or_are_new(asked):
    campaign, batch = asked
    done = pd.concat(
        [batch[:2].drop(columns="run").round(4), pd.DataFrame({"x1": [0.5] * 2, "x2": 1.5})]
    )
    for _ in range(2):
        campaign.tell(done.assign(y=[1, 2, 3, 3.1]))
    assert_array_equal(campaign.runs.y, [1, 2, np.nan, np.nan, 3, 3.1])
    with pytest.raises(ValueError, match="conflicts with run 6"):
        campaign.tell(done.assign(y=[1, 2, 3, 9]))


def test_one_campaigns_table_goes_into_another(hill_campaign, square):
    other = mx.Campaign(square)
    other.tell(hill_campaign.runs.drop(columns="run"))
    other.tell(other.runs)
    assert_frame_equal(other.runs, hill_campaign.runs)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(*[st.floats(0, 1)] * 2, st.floats(-1e300, 1e300)), min_size=1, max_size=6)
)
def test_numbers_come_back_exactly_and_only_once(square, rows):
    campaign, table = mx.Campaign(square), pd.DataFrame(rows, columns=["x1", "x2", "y"])
    for _ in range(2):
        campaign.tell(table)
    assert_array_equal(campaign.runs[list(table)], table)


def test_a_round_number_near_a_chosen_run_is_a_new_run(unguided):
    campaign = mx.Campaign(mx.Domain.from_candidates([[0.0], [0.497], [1.0]]))
    campaign.tell({"x1": [0, 1], "y": 1})
    campaign.ask(1)
    campaign.tell({"x1": 0.5, "y": 2})
    assert list(campaign.runs.status) == ["ok", "ok", "pending", "ok"]


def test_a_slower_output_is_told_later(asked):
    campaign, _ = asked
    first = {"run": [1, 2, 3], "fast": [1, 2, np.nan], "slow": np.nan}
    campaign.tell(first)
    assert list(campaign.runs.status) == ["ok", "ok", "failed", "pending"]
    assert "slow: not known yet; not measured in 2 runs" in campaign.status()
    campaign.tell({"run": [1, 2, 4], "slow": [10, np.nan, 40]})
    campaign.tell({"run": 3, "fast": 3})
    campaign.tell({"run": 2, "slow": np.nan, "status": "failed", "reason": "sample lost"})
    assert_array_equal(
        campaign.runs[["fast", "slow"]].T, [[1, 2, 3, np.nan], [10, *[np.nan] * 2, 40]]
    )
    assert list(campaign.runs.reason) == ["", "sample lost", "", ""]


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        (np.inf, "the result is infinite in z"),
        ("-Inf", "the result is infinite in z"),
        ("failed", "the result is NaN in z"),
        ("n/a", ""),
        (None, ""),
    ],
)
def test_a_cell_says_whether_the_run_failed(asked, cell, reason):
    campaign, _ = asked
    campaign.tell(pd.DataFrame({"run": [1, 2], "y": 1, "z": pd.Series([cell, 5], dtype=object)}))
    assert campaign.runs.reason[0] == reason


def test_the_numbers_of_a_failed_run_are_kept_and_not_used(asked):
    campaign, _ = asked
    campaign.tell({"run": [1, 2], "y": [-999, 2], "status": ["failed", "ok"]})
    assert list(campaign.runs.y[:2]) == [-999, 2]
    assert_array_equal(campaign._ledger().values.y[:2], [np.nan, 2])


def test_repeats_are_stored_on_request_and_only_once(asked):
    campaign, batch = asked
    thrice = {"run": [1, 1, 1], "y": [5, 5, 6]}
    with pytest.raises(ValueError, match="repeats=True"):
        campaign.tell(thrice)
    again = batch[:1].drop(columns="run").assign(y=7)
    for table in (thrice, thrice, again, again, {"run": 1, "y": 6}):
        campaign.tell(table, repeats=True)
    done = campaign.runs.dropna(subset="y")
    assert list(zip(done.run, done.y, strict=True)) == [(1, 5), (5, 5), (6, 6), (7, 7)]
    assert (done.x1 == batch.x1[0]).all()
    assert campaign.history.empty


def test_an_export_goes_into_a_new_campaign_whatever_its_gaps(asked, square):
    campaign, _ = asked
    campaign.ask(2)
    campaign.tell({"run": [2, 3, 5, 6], "y": [2, np.nan, 5, 6], "reason": ["", "diverged", "", ""]})
    campaign.exclude(5, "bad mesh")
    other = mx.Campaign(square)
    for _ in range(2):
        other.tell(campaign.runs)
    expected = campaign.runs.query("status != 'pending'").reset_index(drop=True)
    assert_frame_equal(other.runs.drop(columns="run"), expected.drop(columns="run"))

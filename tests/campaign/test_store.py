"""The campaign's file."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import maximin_jax as mx
from maximin_jax.campaign.store import spool
from maximin_jax.campaign.store.records import Store

SAMPLE = Path(__file__).parent / "campaign_v1.db"
POINTS = np.random.default_rng(0).random((60, 2))
ODD = {'a "b"': mx.Log(0.1, 2), "'; DROP TABLE runs; --": mx.Levels([0.1, 0.3, 1])}


@pytest.mark.parametrize(
    "make",
    [
        lambda: mx.Domain(ODD, ['`a "b"` < 1'], scale=[1, 2]),
        lambda: mx.Domain.from_polygon([(0, 0), (1, 0), (0.3, 1)], constraints=["x > 0.1"]),
        lambda: mx.Domain.from_candidates(POINTS, constraints=["x1 > x2"]),
        lambda: mx.Domain.from_labels(POINTS, POINTS[:, 0] > 0.4, threshold=0.6, key=5),
    ],
)
def test_the_file_holds_the_domain(make, tmp_path):
    domain, path = make(), tmp_path / "c.db"
    mx.Campaign(domain, path)
    mx.Campaign(make(), path)
    loaded = mx.Campaign.load(path).domain
    assert repr(loaded) == repr(domain)
    assert_array_equal(loaded.contains(POINTS), domain.contains(POINTS))
    assert loaded.contains(domain.sample(50)).all()
    assert [each.name for each in tmp_path.iterdir()] == ["c.db"]


@pytest.mark.parametrize(
    ("bounds", "options", "complaint"),
    [
        ({"x1": (0, 1), "b": (0, 1)}, {}, r"variables are \['x1', 'x2'\], not \['x1', 'b'\]"),
        ([(0, 1), (0, 2)], {}, r"variable 'x2' is \(0.0, 1.0\), not \(0.0, 2.0\)"),
        ([(0, 1)] * 2, {"constraints": ["x1 > x2"]}, r"constraints are \[\], not \['x1 > x2'\]"),
        ([(0, 1)] * 2, {"scale": "raw"}, "scale is 'unit', not 'raw'"),
        ([(0, 1)] * 2, {"host_indicator": lambda x: x[:, 0] < 2}, "not cut by an indicator"),
    ],
)
def test_another_domain_is_refused_by_name(square, tmp_path, bounds, options, complaint):
    mx.Campaign(square, tmp_path / "c.db")
    with pytest.raises(ValueError, match=complaint):
        mx.Campaign(mx.Domain(bounds, **options), tmp_path / "c.db")


def test_a_python_indicator_is_passed_in_again(tmp_path):
    def below(edge):
        return mx.Domain([(0, 1)] * 2, host_indicator=lambda x: x[:, 0] < edge)

    path = tmp_path / "c.db"
    mx.Campaign(below(0.5), path).tell({"x1": 0.1, "x2": 0.2, "y": 1})
    assert len(mx.Campaign.load(path, below(0.5)).runs) == 1
    with pytest.raises(ValueError, match="give the same domain again"):
        mx.Campaign.load(path)
    with pytest.raises(ValueError, match="indicator gave other answers"):
        mx.Campaign.load(path, below(0.6))


def test_version_1_still_opens(tmp_path):
    campaign = mx.Campaign.load(shutil.copy(SAMPLE, tmp_path))
    recorded = pd.read_csv(SAMPLE.with_suffix(".csv")).fillna({"reason": ""})
    pd.testing.assert_frame_equal(campaign.runs, recorded, rtol=1e-12)
    assert campaign.domain.constraints == ("k * r < 4",)
    assert any(run.predicted for run in campaign._ledger().runs)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        ("PRAGMA user_version = 99", "has campaign format 99.*upgrade"),
        ("PRAGMA application_id = 7", "is not a campaign file"),
        ("DROP TABLE runs", "is damaged"),
        ("DELETE FROM runs WHERE run = 3", "some runs are missing"),
        ("UPDATE runs SET point = '[1'", "is damaged"),
        ("UPDATE campaign SET value = '{}'", "is damaged"),
    ],
)
def test_a_foreign_or_damaged_database_is_named(tmp_path, damage, complaint):
    path = shutil.copy(SAMPLE, tmp_path)
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(damage)
    with pytest.raises(ValueError, match=complaint):
        mx.Campaign.load(path).summary()


def test_other_files_are_left_alone(square, tmp_path):
    (path := tmp_path / "runs.csv").write_text("x,y\n1,2\n")
    with pytest.raises(ValueError, match="not a campaign file"):
        mx.Campaign(square, path)
    assert path.read_text() == "x,y\n1,2\n"
    with pytest.raises(ValueError, match="There is no campaign"):
        mx.Campaign.load(tmp_path / "c.db")
    with pytest.raises(ValueError, match="rename that variable"):
        mx.Campaign(mx.Domain({"run": (0, 1)}), tmp_path / "c.db")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("has_room", "complaint"),
    [(True, r"disk is full.* Run \d+ waits in"), (False, r"not stored; it gave .*output 39")],
)
def test_a_full_disk_stops_it_and_loses_nothing(
    square, tmp_path, threads, unguided, monkeypatch, has_room, complaint
):
    def full(path, **options):
        raise OSError("No space left on device")

    def wordy(point):
        calls.append(point)
        return {f"output {number}": point["x1"] for number in range(40)}

    campaign, calls = mx.Campaign(square, tmp_path / "c.db"), []
    [(pages,)] = campaign._book.store.database.ask("PRAGMA page_count")
    campaign._book.store.database.ask(
        f"PRAGMA max_page_count = {pages + 2}"
    )  # SQLite's own disk-full error
    with monkeypatch.context() as patch, pytest.raises(OSError, match=complaint):
        patch.setattr(spool, "atomic_write", spool.atomic_write if has_room else full)
        campaign.run(wordy, budget=14, executor=threads)
    before = mx.Campaign.load(tmp_path / "c.db").runs.query("status == 'ok'")
    after = mx.Campaign.load(tmp_path / "c.db").run(wordy, budget=14, executor=threads).runs
    assert 0 < len(before) < len(after.query("status == 'ok'")) == 14
    pd.testing.assert_frame_equal(after[: len(before)], before)
    assert len(calls) == 14 + (not has_room)


def test_two_askers_never_get_the_same_run(square, tmp_path, unguided, monkeypatch):
    first, second = (mx.Campaign(square, tmp_path / "c.db") for _ in range(2))
    changing, batches = Store.changing, []

    def overtaken(store):
        monkeypatch.setattr(Store, "changing", changing)
        batches.append(second.ask(3))
        return changing(store)

    monkeypatch.setattr(Store, "changing", overtaken)
    batches.append(first.ask(3))
    assert list(pd.concat(batches).drop_duplicates("x1").run) == [1, 2, 3, 4, 5, 6]

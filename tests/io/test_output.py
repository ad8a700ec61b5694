"""What is written reads back bit for bit, here and in other programs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from openpyxl import load_workbook

import maximin_jax as mx
from maximin_jax.io.archive import write_archive
from maximin_jax.io.output import write_table
from maximin_jax.io.reader import read_table

FORMATS = ["csv", "tsv", "xlsx", "json", "npz"]
SAMPLES = Path(__file__).parent / "samples"
NAME = st.text("ab é=+'\",;|(1", min_size=1, max_size=6).filter(lambda name: name == name.strip())
NUMBER = st.floats(allow_nan=False, allow_infinity=False) | st.just(1.234)


@pytest.mark.parametrize("suffix", FORMATS)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(NAME, min_size=1, max_size=3, unique=True), st.integers(1, 4), st.data())
def test_round_trip(tmp_path_factory, suffix, names, count, data):
    values = data.draw(arrays(np.float64, (count, len(names)), elements=NUMBER))
    path = tmp_path_factory.getbasetemp() / f"round_trip.{suffix}"
    write_table(path, pd.DataFrame(values, columns=names), {})
    assert read_table(path, names).numbers(names).to_numpy().tobytes() == values.tobytes()


@pytest.mark.parametrize("suffix", FORMATS)
def test_text_integers_and_gaps_survive(tmp_path, suffix):
    frame = pd.DataFrame({"id": ["007", "=A1"], "k": [1, -2], "y": [np.nan, 0.5], "x": [0.1, 0.2]})
    write_table(tmp_path / f"t.{suffix}", frame, {})
    table = read_table(tmp_path / f"t.{suffix}")
    pd.testing.assert_frame_equal(table.with_other_columns(table.numbers(["x"])), frame)


def test_other_programs_read_the_same(tmp_path):
    frame = pd.DataFrame({"x": [0.1 + 0.2, 1 / 3], "k": [1, 2]})
    for suffix in FORMATS:
        write_table(tmp_path / f"t.{suffix}", frame, {"delta": np.inf, "pair": np.array([0, 1])})
    rows = frame.to_numpy().tolist()
    assert np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1).tolist() == rows
    assert pd.read_excel(tmp_path / "t.xlsx", engine="openpyxl").to_numpy().tolist() == rows
    with np.load(tmp_path / "t.npz") as archive:
        assert archive["values"].tolist() == rows
    stored = json.loads((tmp_path / "t.json").read_text())
    assert (stored["rows"], stored["metadata"]) == (rows, {"delta": None, "pair": [0, 1]})


def test_infinity_is_not_written_as_a_gap(tmp_path):
    write_table(tmp_path / "t.csv", pd.DataFrame({"a": [np.inf], "b": -np.inf, "c": np.nan}), {})
    assert (tmp_path / "t.csv").read_text() == "a,b,c\ninf,-inf,\n"


def test_text_never_becomes_a_formula(tmp_path):
    frame = pd.DataFrame({"=1+1": [-1.5], "note": ["@SUM(A1)"]})
    write_table(tmp_path / "t.csv", frame, {})
    assert (tmp_path / "t.csv").read_text() == "'=1+1,note\n-1.5,'@SUM(A1)\n"
    write_table(tmp_path / "t.xlsx", frame, {})
    cell = load_workbook(tmp_path / "t.xlsx").active["A1"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_an_unknown_extension_lists_the_known_and_writes_nothing(tmp_path):
    with pytest.raises(ValueError, match=r"\.csv, \.tsv, \.xlsx"):
        write_table(tmp_path / "t.doc", pd.DataFrame({"x": [1]}), {})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["design_v1.json", "design_v1.npz"])
def test_stored_versions_stay_readable(name):
    table = read_table(SAMPLES / name)
    assert table.with_other_columns(table.numbers(["rate"])).to_dict("list") == {
        "site": ["A", "007"],
        "Température (°C)": [20.1, 200 / 3],
        "layers": [1, 6],
        "nozzle": [1, 5],
        "rate": [1e-4, 0.1 + 0.2],
    }


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    (tmp_path / "t.json").write_text('{"format": "maximin_jax.table", "version": 2}')
    write_archive(tmp_path / "t.npz", "table", 2, {}, {})
    for path in (tmp_path / "t.json", tmp_path / "t.npz"):
        with pytest.raises(ValueError, match="upgrade"):
            read_table(path)


@pytest.mark.parametrize("name", ["runs.db", "runs.npz", "runs.csv"])
def test_nothing_is_written_over_a_campaign(tmp_path, square, name):
    mx.Campaign(square, path := tmp_path / name).tell({"x1": [0.1], "x2": [0.2], "y": [3.0]})
    with pytest.raises(ValueError, match="would overwrite the campaign"):
        write_archive(path, "surrogate", 2, {}, {})
    with pytest.raises(ValueError, match=r"would overwrite the campaign|Cannot tell the format"):
        write_table(path, {"a": [1.0]}, {})
    assert list(mx.Campaign.load(path).runs.y) == [3]

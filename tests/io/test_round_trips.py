"""Text comes back from every format as it was written, or the writing is refused."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from maximin_jax.io.output import write_table
from maximin_jax.io.reader import read_table

FORMATS = ["csv", "tsv", "xlsx", "json", "npz"]
PIECES = [*"''==+-@#%!\",;|()<& x1é", "inf", "nan", "1.10", "_x0041_", "total", "😀"]
TEXT = st.lists(st.sampled_from(PIECES), min_size=1, max_size=4).map("".join).map(str.strip)
TEXTS = st.lists(TEXT.filter(bool), min_size=2, max_size=4, unique=True)


@pytest.mark.parametrize("suffix", FORMATS)
@settings(max_examples=60)
@given(names=TEXTS, categories=TEXTS)
@example(names=["'=x", "=x"], categories=["'=x", "=x", "''=x", "'-1", "-1"])
def test_names_and_categories_round_trip(tmp_path_factory, suffix, names, categories):
    path = tmp_path_factory.getbasetemp() / f"texts.{suffix}"
    numbers = [row + 0.5 for row in range(len(categories))]
    columns = {names[0]: categories} | dict.fromkeys(names[1:], numbers)
    write_table(path, columns, {})
    known = {names[0]: categories}
    table = read_table(path, names, known)
    assert table.names == tuple(names)
    assert table.texts(names[0]) == categories
    assert table.variables(names, known).to_dict("list") == columns


@pytest.mark.parametrize("suffix", FORMATS)
def test_text_like_a_formula_is_still_text(tmp_path, suffix):
    write_table(tmp_path / f"t.{suffix}", {"x": [0.5, 1.5], "sign": ["=a", "=b"]}, {})
    assert read_table(tmp_path / f"t.{suffix}").roles()["sign"] == "text"


def test_a_csv_file_may_be_saved_as_a_workbook(tmp_path):
    book = Workbook()
    for row in (["'+5V", "mode"], [0.5, "'-O2"], [1.5, "plain"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    names = ["+5V", "mode"]
    known = {"mode": ["-O2", "plain"]}
    table = read_table(tmp_path / "t.xlsx", names, known)
    for frame in (table.variables(names, known), table.inputs(names, known)):
        assert frame.to_dict("list") == {"+5V": [0.5, 1.5], "mode": ["-O2", "plain"]}


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    "codes",
    [
        ["1.1", "1.10"],
        ["1", "1.0"],
        ["1e3", "1000"],
        ["-7", "-07"],
        ["0.12345678901234567891", "0.12345678901234567892"],
        ["-9007199254740993", "5"],
        ["a\x1b[0m", "a\x07[0m"],
    ],
    ids=repr,
)
def test_carried_codes_stay_apart(tmp_path, suffix, codes):
    (tmp_path / "in.csv").write_text(f"x,code\n0.5,{codes[0]}\n1.5,{codes[1]}\n")
    table = read_table(tmp_path / "in.csv")
    for rows in ([0, 1], [0]):
        frame = table.with_other_columns(table.take(rows).numbers(["x"]), rows)
        write_table(tmp_path / f"out.{suffix}", frame, {})
        assert read_table(tmp_path / f"out.{suffix}").texts("code") == codes[: len(rows)]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"x": np.zeros(2**20)}, "1,048,576 rows"),
        ({f"x{number}": [1] for number in range(2**14 + 1)}, "16,385 columns"),
        ({"note": ["a" * 2**15]}, "32,768 characters"),
        ({"note": ["😀" * 2**14]}, "16,384 characters"),
        ({"a" * 2**15: [1]}, "32,768 characters"),
    ],
)
def test_what_a_sheet_cannot_hold_is_refused(tmp_path, columns, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*t\.csv instead"):
        write_table(tmp_path / "t.xlsx", columns, {})
    assert not list(tmp_path.iterdir())


def test_the_longest_cell_of_a_sheet_is_whole(tmp_path):
    note = "a" * (2**15 - 1)
    write_table(tmp_path / "t.xlsx", {"x": [0.5], "note": [note]}, {})
    assert read_table(tmp_path / "t.xlsx").texts("note") == [note]

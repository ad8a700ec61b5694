"""Binary and compressed tables."""

import bz2
import gzip
import lzma
import warnings
import zipfile
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from maximin_jax.io import arrays, limits
from maximin_jax.io.reader import read_table

FRAME = pd.DataFrame({"u": [0.1, 1 / 3], "k": [1, 2], "y": [np.nan, 2.5]})
ROWS = [["u", "k", "y"], [0.1, 1, None], [1 / 3, 2, 2.5]]
ODF = "urn:oasis:names:tc:opendocument:xmlns"
STRICT = {
    b"schemas.openxmlformats.org/spreadsheetml/2006": b"purl.oclc.org/ooxml/spreadsheetml",
    b"schemas.openxmlformats.org/officeDocument/2006": b"purl.oclc.org/ooxml/officeDocument",
}


def save_workbook(path, rows, replacements=()):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    with zipfile.ZipFile(path) as package:
        parts = {name: package.read(name) for name in package.namelist()}
    with zipfile.ZipFile(path, "w") as package:
        for name, content in parts.items():
            for old, new in dict(replacements).items():
                content = content.replace(old, new)
            package.writestr(name, content)


def save_ods(path, rows):
    def cell(value):
        if isinstance(value, str) and value.startswith("="):
            return f'<table:table-cell table:formula="of:{value}"/>'
        if isinstance(value, str):
            text = f"<text:p>{value}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        number = f' office:value-type="float" office:value="{value}"' if value else ""
        return f"<table:table-cell{number}/>"

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    spaces = " ".join(f'xmlns:{name}="{ODF}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as package:
        package.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        package.writestr("META-INF/manifest.xml", "<manifest/>")
        package.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="runs">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def save_xls(path):
    import xlwt

    book = xlwt.Workbook()
    sheet = book.add_sheet("runs")
    for (row, column), value in np.ndenumerate(np.array(ROWS, object)):
        sheet.write(row, column, value)
    book.save(str(path))


def packed(module):
    return lambda path: path.write_bytes(module.compress(FRAME.to_csv(index=False).encode()))


WRITERS = {
    "strict.xlsx": lambda path: save_workbook(path, ROWS, STRICT),
    "runs.ods": lambda path: save_ods(path, ROWS),
    "runs.xls": save_xls,
    "runs.parquet": FRAME.to_parquet,
    "indexed.parquet": FRAME.set_index("u").to_parquet,
    "runs.feather": FRAME.to_feather,
    "columns.npz": lambda path: np.savez(path, seed=3, **FRAME),
    "records.npy": lambda path: np.save(path, FRAME.to_records(index=False)),
    "runs.csv.gz": packed(gzip),
    "runs.csv.bz2": packed(bz2),
    "runs.XZ": packed(lzma),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_table_and_names_its_damage(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    found = read_table(path).numbers(list(FRAME), allow_gaps=True)
    np.testing.assert_allclose(found, FRAME, rtol=1e-15)
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(ValueError, match=f"{name} is damaged"):
        read_table(path)


@pytest.mark.parametrize("name", WRITERS)
def test_random_damage_is_a_value_error_or_goes_unnoticed(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(0)
    WRITERS[name](path)
    whole, refusals = np.frombuffer(path.read_bytes(), np.uint8), 0
    for _ in range(60):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=3)] = rng.integers(256, size=3)
        path.write_bytes(damaged.tobytes())
        try:
            with warnings.catch_warnings(action="ignore"):
                read_table(path)
        except ValueError as error:
            assert name in str(error)
            refusals += 1
    assert refusals > 0


@pytest.mark.parametrize("fault", [MemoryError, DeprecationWarning, AttributeError])
@pytest.mark.parametrize(
    ("name", "engine"),
    [
        ("strict.xlsx", "maximin_jax.io.workbooks._read_sheets"),
        ("runs.parquet", "pandas.read_parquet"),
        ("columns.npz", "numpy.load"),
    ],
)
def test_a_sound_file_is_not_blamed_for_other_faults(tmp_path, monkeypatch, name, engine, fault):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(engine, Mock(side_effect=fault))
    with pytest.raises(fault):
        read_table(tmp_path / name)


def test_a_matrix_gives_numbered_columns_and_odd_arrays_are_refused(tmp_path):
    path = tmp_path / "runs.npz"
    np.savez(path, X=np.eye(2), y=[3, 4])
    assert read_table(path).numbers(["x2", "y"]).to_numpy().tolist() == [[0, 3], [1, 4]]
    for unnamed, named, message in (
        ([np.eye(2)], {}, "no column names"),
        ([], {"x": [1, 2], "y": [1, 2, 3]}, r"lengths \[2, 3\]"),
        ([], {"x": np.array([{}, {}])}, "more than numbers and text"),
    ):
        np.savez(path, *unnamed, **named)
        with pytest.raises(ValueError, match=message):
            read_table(path)


def test_a_missing_engine_is_named(tmp_path, monkeypatch):
    FRAME.to_parquet(tmp_path / "runs.parquet")
    monkeypatch.setattr(arrays, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match="pip install pyarrow"):
        read_table(tmp_path / "runs.parquet")


@pytest.mark.parametrize("stored", [b"<v />", b"", b"<v>0</v>"])
def test_a_formula_without_a_value_is_no_failed_run(tmp_path, stored):
    rows, path = [["x", "y"], [1, 2], [3, "=A3*2"]], tmp_path / "runs.xlsx"
    save_workbook(path, rows, dict.fromkeys((b"<v></v>", b"<v />", b"<v/>"), stored))
    table = read_table(path)
    assert table.numbers(["x"])["x"].tolist() == [1, 3]
    with pytest.raises(ValueError, match=r"row 3, column 'y': .* never calculated"):
        table.numbers(["y"], allow_gaps=True)


def test_a_calculated_formula_gives_its_value(tmp_path):
    rows, path = [["x", "y"], [1, 2], [3, "=A3*2"]], tmp_path / "runs.xlsx"
    save_workbook(path, rows, dict.fromkeys((b"<v></v>", b"<v />", b"<v/>"), b"<v>6</v>"))
    assert read_table(path).numbers(["y"])["y"].tolist() == [2, 6]
    save_ods(tmp_path / "runs.ods", rows)
    with pytest.raises(ValueError, match="never calculated"):
        read_table(tmp_path / "runs.ods")


def test_size_is_checked_before_a_table_is_built(tmp_path, monkeypatch):
    book = Workbook()
    book.active["A1"], book.active["XFD1000000"] = "x", 1
    book.save(tmp_path / "sparse.xlsx")
    (tmp_path / "long.csv").write_text("x\n" + "1\n" * (limits.MAX_ROWS + 1))
    monkeypatch.setattr("maximin_jax.io.delimited.build_table", None)
    for name in ("sparse.xlsx", "long.csv"):
        with pytest.raises(ValueError, match="more than 2,000,000 rows or 30,000,000 cells"):
            read_table(tmp_path / name)

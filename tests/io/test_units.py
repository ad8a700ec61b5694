"""The unit that a file states for a column is known, and two of them are never mixed."""

import pytest
from openpyxl import Workbook

from maximin_jax.io.reader import read_table


@pytest.fixture
def read(tmp_path):
    def read(text):
        path = tmp_path / "runs.csv"
        path.write_text(text, "utf-8")
        return read_table(path, ["x", "y"])

    return read


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("x,y", ""),
        ("x,y (mm)", "mm"),
        ("x,y[MW]", "MW"),
        ("x,y / mm", "mm"),
        ("x,y (-)", ""),
        ("x,y ( µm² )", "μm2"),
        ("x,y (W/(m K))", "W/(mK)"),
        ("x,y(t) (mm)", "mm"),
        ("x,y\ns,mm", "mm"),
        ("x,y\n[s],[N m]", "Nm"),
        ("x,y\ns,-", ""),
    ],
)
def test_a_unit_comes_from_the_name_or_the_row_under_it(read, header, unit):
    table = read(f"{header}\n1,2\n3,4\n")
    assert table.unit("y") == unit
    assert table.take([1]).unit("y") == unit


def test_a_note_under_a_name_is_no_unit(read):
    with pytest.warns(UserWarning, match="left out row 2"):
        table = read("x,y\nfurlong,second sensor\n1,2\n3,4\n")
    assert table.unit("x") == "furlong"
    assert table.unit("y") == ""


def batches(*headers):
    return "\n".join(f"{header}\n1,2\n3,4\n" for header in headers)


@pytest.mark.parametrize(
    "headers",
    [
        ("x,y (mm)", "x,y (Mm)"),
        ("x,y [mm]", "x,y / Mm"),
        ("x,y", "x,y (mm)", "x,y (Mm)"),
        ("x,y\ns,mm", "x,y\ns,Mm"),
        ("x,y (mm)", "x,y\ns,Mm"),
    ],
)
def test_batches_in_two_units_are_refused(read, headers):
    with pytest.raises(ValueError, match=r"is in mm and, below row \d+, in Mm; convert"):
        read(batches(*headers))


@pytest.mark.parametrize(
    "headers", [("x,y (mm)", "x,y [mm]"), ("x,y", "x,y (mm)"), ("x,y\ns,mm", "x,y\n(s),(mm)")]
)
def test_one_unit_in_two_spellings_is_one_column(read, headers):
    table = read(batches(*headers))
    assert table.column("y").tolist() == [2, 4, 2, 4]
    assert table.unit("y") == "mm"


def test_sheets_in_two_units_are_refused(tmp_path):
    book = Workbook()
    for title, unit in (("May", "mm"), ("June", "m")):
        sheet = book.create_sheet(title)
        for row in (["x", f"y ({unit})"], [1, 2], [3, 4]):
            sheet.append(row)
    book.save(tmp_path / "runs.xlsx")
    with pytest.raises(ValueError, match="in mm on the sheet 'May' and in m on 'June'"):
        read_table(tmp_path / "runs.xlsx", ["x", "y"])

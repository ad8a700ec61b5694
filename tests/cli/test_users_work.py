"""No output destroys what a user wrote, and none that is written again leaves clutter."""

import json
import os
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from openpyxl import load_workbook
from PIL import Image

import maximin_jax as mx
from maximin_jax.cli.outputs import emit_plot
from maximin_jax.io.output import write_table

DESIGN = "design --var a=0:1 -n 3 --effort quick"
FIT = "fit runs.csv --response y"
TABLES = ["design.csv", "design.tsv", "design.xlsx", "design.json", "design.npz"]
PLOTS = ["design.png", "design.svg", "design.pdf"]
EXPORTS = ["model.py", "model.c", "model.html", "model.fmu"]


@pytest.fixture
def runs():
    points = np.linspace(0, 1, 12)
    table = pd.DataFrame({"a": points, "y": np.sin(3 * points)})
    table.to_csv("runs.csv", index=False)
    return table


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("todo.csv", "ask --var a=0:1 --campaign c.db -n 1 -o"),
        ("design.xlsx", f"{DESIGN} -o"),
        ("design.json", f"{DESIGN} -o"),
        ("design.png", f"{DESIGN} --plot"),
        ("model.npz", f"{FIT} -o"),
        ("out.csv", "predict first.npz runs.csv -o"),
        ("model.py", "export first.npz -o"),
    ],
)
def test_an_edited_output_is_kept_and_an_untouched_one_is_replaced(name, line, run, runs):
    if "first.npz" in line:
        run(f"{FIT} -o first.npz")
    for _ in range(2):
        assert "kept as" not in run(f"{line} {name}").err
    assert list(Path().glob("*.kept-*")) == []

    edited = Path(name).read_bytes() + b"\n# my own work\n"
    Path(name).write_bytes(edited)
    message = run(f"{line} {name}").err
    (kept,) = Path().glob("*.kept-*")
    assert kept.read_bytes() == edited != Path(name).read_bytes() and kept.name in message


@pytest.fixture(scope="module")
def writers(tmp_path_factory):
    """By the name of an output, the call that writes it."""
    domain = mx.Domain({"a": (0, 1)})
    points = np.linspace(0, 1, 12)
    inputs = pd.DataFrame({"a": points})
    results = pd.Series(np.sin(3 * points), name="y")
    design = mx.design(domain, 3, effort="quick")
    kriging = mx.Kriging().fit(inputs, results)
    surrogate = mx.Surrogate(domain).fit(inputs, results)
    campaign = mx.Campaign(domain, tmp_path_factory.mktemp("campaign") / "c.db")
    campaign.tell({"a": [0.5], "y": [1.0]})

    def plot(path):
        emit_plot(str(path), design.plot)

    return {
        **dict.fromkeys(TABLES, design.save),
        **dict.fromkeys(PLOTS, plot),
        **dict.fromkeys(EXPORTS, kriging.export),
        "model.h": lambda path: kriging.export(path.with_suffix(".c")),
        "report.html": campaign.report,
        "kriging.npz": kriging.save,
        "surrogate.npz": surrogate.save,
    }


def edit(path, turn):
    """Change a file as the program that opens it would."""
    if path.suffix == ".xlsx":
        book = load_workbook(path)
        sheet = book.create_sheet() if turn % 2 else book.active
        sheet.cell(row=turn + 1, column=3, value="measured")
        book.save(path)
    elif path.suffix in (".npz", ".fmu"):
        with zipfile.ZipFile(path, "a") as package:
            package.writestr(f"note{turn}.txt", "measured")
    elif path.suffix == ".json":
        content = json.loads(path.read_text())
        path.write_text(json.dumps(content | {"note": turn}))
    elif path.suffix == ".png":
        with Image.open(path) as picture:
            picture.putpixel((turn, 0), (255, 0, 0, 255))
            picture.save(path)
    elif turn % 2:
        path.write_bytes(path.read_bytes() + f"\nnote {turn}\n".encode())
    else:
        # The size and the time stay, as after a correction that a tool copies back.
        before = path.stat()
        content = bytearray(path.read_bytes())
        content[-2 - turn] ^= 1
        path.write_bytes(content)
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    "name",
    [
        *TABLES,
        *PLOTS,
        *EXPORTS[:-1],
        pytest.param(EXPORTS[-1], marks=pytest.mark.slow),
        *("model.h", "report.html", "kriging.npz", "surrogate.npz"),
    ],
)
@settings(max_examples=3)
@given(actions=st.lists(st.sampled_from(["write", "edit", "edit", "delete"]), max_size=5))
@example(actions=["write", "edit", "write", "edit"])
def test_every_edit_is_found_once(tmp_path_factory, writers, name, actions):
    path = tmp_path_factory.mktemp("edits") / name
    overwritten = []
    edited = None
    with warnings.catch_warnings(record=True, action="always") as caught:
        for turn, action in enumerate(["write", *actions, "write"]):
            if action == "write":
                writers[name](path)
                if edited:
                    overwritten.append(edited)
                    assert path.read_bytes() != edited
                edited = None
            elif action == "delete":
                path.unlink(missing_ok=True)
                edited = None
            elif path.exists():
                edit(path, turn)
                edited = path.read_bytes()
    kept = sorted(path.parent.glob("*.kept-*"))
    assert [each.read_bytes() for each in kept] == overwritten
    assert len(caught) == len(kept)
    assert all(each.name in str(told.message) for each, told in zip(kept, caught, strict=True))


def test_without_a_cache_nothing_is_lost(monkeypatch):
    Path("blocked").write_text("")
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("blocked").absolute()))
    for _ in range(2):
        write_table("table.csv", {"a": [1]}, {})
    with pytest.warns(UserWarning, match="table.kept-1.csv"):
        write_table("table.csv", {"a": [2]}, {})


def test_a_fit_leaves_out_failed_and_excluded_runs(run, runs):
    runs.loc[[3, 5], "y"] = 0, 99
    statuses = ["ok"] * 3 + ["Failed", "ok", "excluded"] + ["ok"] * 6
    runs.assign(status=statuses).to_csv("runs.csv", index=False)
    assert "as failed, excluded or pending" in run(f"{FIT} -o model.npz").err
    predicted = mx.load_model("model.npz").predict(runs[["a"]])
    assert predicted == pytest.approx(np.sin(3 * runs.a), abs=1e-3)

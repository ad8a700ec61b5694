"""No output destroys what a user wrote, and none that is written again leaves clutter."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import maximin_jax as mx
from maximin_jax.io.output import write_table

DESIGN = "design --var a=0:1 -n 3 --effort quick"
FIT = "fit runs.csv --response y"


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


@settings(max_examples=30)
@given(st.lists(st.sampled_from(["write", "write", "edit", "delete"]), max_size=12))
def test_every_edit_is_found_once(tmp_path_factory, recwarn, actions):
    folder = tmp_path_factory.mktemp("edits")
    path, overwritten, edit = folder / "table.csv", [], None
    for turn, action in enumerate(actions):
        if action == "write":
            write_table(path, {"turn": [turn]}, {})
            overwritten += [edit] if edit else []
            assert path.read_text() == f"turn\n{turn}\n"
        edit = f"typed at {turn}" if action == "edit" else None
        if edit:
            path.write_text(edit)
        if action == "delete":
            path.unlink(missing_ok=True)
    others = [each.read_text() for each in folder.iterdir() if each != path]
    assert sorted(others) == sorted(overwritten)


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
    assert "as failed or excluded" in run(f"{FIT} -o model.npz").err
    predicted = mx.load_model("model.npz").predict(runs[["a"]])
    assert predicted == pytest.approx(np.sin(3 * runs.a), abs=1e-3)

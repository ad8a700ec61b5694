"""Reading a campaign leaves its file as it is, and shows no stale figure and no path."""

import html
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import maximin_jax as mx
from maximin_jax.campaign.report.paths import without_paths

INPUTS = {"x1": "uniform(0, 1)", "x2": "uniform(0, 1)"}
GOALS = ["accuracy", mx.Optimize("y"), mx.Probability("y > 1.5", INPUTS)]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def told(square, goal):
    campaign = mx.Campaign(square, "c.db")
    runs = campaign.ask(20, goal=goal)
    campaign.tell(runs.assign(y=runs.x1 + np.sin(2 * runs.x2)))
    return campaign


def figure_of(campaign):
    if isinstance(campaign.goal, mx.Probability):
        return campaign.estimate.probability
    return campaign.best.y.item() if campaign.goal else campaign.error


@pytest.mark.parametrize("goal", GOALS, ids=["accuracy", "best", "chance"])
def test_reading_never_writes(square, goal):
    campaign = told(square, goal)
    before = Path("c.db").read_bytes()
    assert 0 < figure_of(campaign) < 1
    campaign.surrogate.predict([[0.5, 0.5]])
    campaign.export("model.py")
    assert "not " not in mx.Campaign.load("c.db").status()  # Another object has the figures.
    Path("c.db").rename("moved.db")
    assert campaign.error < 1
    assert Path("moved.db").read_bytes() == before
    assert sorted(path.name for path in Path().iterdir()) == ["model.py", "moved.db"]
    assert "results can be read from this file" in Path("model.py").read_text()


def test_figures_enter_the_file_with_a_change_and_no_other_campaign(square):
    campaign = told(square, "accuracy")
    assert campaign.error < 1
    campaign.ask(1)
    assert "error" in mx.Campaign.load(shutil.copy("c.db", "copy.db")).summary()
    assert campaign.error < 1
    Path("c.db").unlink()
    assert "error" not in told(square, "accuracy").summary()


@pytest.mark.parametrize("goal", GOALS[::2], ids=["accuracy", "chance"])
@pytest.mark.parametrize("change", ["replace", "exclude one and add one"])
def test_a_correction_puts_the_last_figure_out_of_date(square, goal, change):
    campaign = told(square, goal)
    figure_of(campaign)
    campaign.tell({"x1": 0.37, "x2": 0.5, "y": 0.37 + np.sin(1)})
    assert "after 20 runs" in campaign.summary() and "out of date" not in campaign.status()
    if change == "replace":
        campaign.tell(campaign.runs[["run", "y"]].assign(y=campaign.runs.y * 1.1), replace=True)
    else:
        campaign.exclude(1)
    assert "out of date" in campaign.summary() and "out of date" in campaign.status()
    figure_of(campaign)
    assert "out of date" not in campaign.summary() + campaign.status()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("no /data/study/c.db.runs/0007/out/mesh.dat", "no out/mesh.dat"),
        ("no /scratch/a/c.db.runs/0007.1/mesh.dat: stop", "no mesh.dat: stop"),
        ("in /data/study/sim.py, line 3", "in sim.py, line 3"),
        ("cannot enter /data/study", "cannot enter ."),
        ("see /mnt/data/study/x.log", "see x.log"),
        ("see /data/study-2/x.log", "see x.log"),
        ("Error:/opt/solver/lib/a.so:12", "Error:a.so:12"),
        ("not found: '/mnt/My Files/mesh 2.dat'", "not found: 'mesh 2.dat'"),
        ("'/a/b' and 'c/d'", "'b' and 'c/d'"),
        (r"cannot open C:\Users\someone\deck.inp", "cannot open deck.inp"),
        ("cannot open C:/Users/someone/deck.inp", "cannot open deck.inp"),
        ("file:///opt/solver/manual.html", "manual.html"),
        ("3 / 4 of 12 kg/m/s in out/mesh.dat", "3 / 4 of 12 kg/m/s in out/mesh.dat"),
        ("see https://example.org/errors/12", "see https://example.org/errors/12"),
    ],
)
def test_paths_become_relative(text, expected):
    assert without_paths(text, [Path("/data/study"), Path("/")]) == expected


def test_a_report_holds_no_path(square, tmp_path, unguided):
    Path("sim.py").write_text("import os\nopen(os.path.abspath('mesh.dat'))")
    command = mx.Command(f"{sys.executable} sim.py {{x1}} {{x2}}", folder=tmp_path / "work")
    campaign = mx.Campaign(square, tmp_path / "c.db")
    with pytest.warns(UserWarning, match="None of the"):
        campaign.run(command, 2, keep_going=True)
    campaign.exclude(1, f"see {tmp_path}/notes.txt")
    campaign.retry(1)
    campaign.report("report.html")
    page = html.unescape(Path("report.html").read_text())
    assert "directory: 'mesh.dat'" in page and "see notes.txt" in page
    assert tmp_path.parent.name not in page

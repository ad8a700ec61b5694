"""The five commands, checked with NumPy, SciPy and pandas."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

import maximin_jax as mx

TRIANGLE = "--var x1=0:1 --var x2=0:1 --where 'x1 > x2'"
QUICK = "-n 8 --effort quick"
OVEN = """
constraints = ["(`Température (°C)` - 20) / 60 > durée"]
[variables]
"Température (°C)" = [20, 80]
"durée" = [0, 1]
[design]
n = 8
effort = "quick"
"""


def simulate(points):
    temperature, duration = np.asarray(points).T
    return np.sin(temperature / 30) + duration**2


def test_the_whole_loop_from_a_french_spreadsheet(run):
    names = ["Température (°C)", "durée"]
    Path("oven.toml").write_text(OVEN, "utf-8")
    run("design oven.toml -n 20 -o first.csv")
    first = pd.read_csv("first.csv")
    runs = first.assign(essai=[f"E{i}" for i in range(20)], rendement=simulate(first))
    runs.loc[[3, 11], "rendement"] = np.nan
    french = runs.iloc[:, ::-1].rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
    Path("runs.csv").write_text("Essais de mars\n\n" + french, "cp1252", newline="\r\n")
    runs.to_csv("clean.csv", index=False)

    fitted = run(f"fit runs.csv --inputs '{','.join(names)}' --response rendement -o model.npz")
    assert "warning: runs.csv: skipped rows 7, 15, where a result is missing.\n" in fitted.err
    run("fit clean.csv --response rendement -o clean.npz")

    run("design oven.toml --existing runs.csv -o next.xlsx")
    predicted = run("predict model.npz next.xlsx").table
    assert predicted.equals(run("predict clean.npz next.xlsx").table)
    added = predicted[names].to_numpy()
    np.testing.assert_allclose(predicted["rendement_predicted"], simulate(added), atol=0.02)
    assert (predicted["rendement_std"] > 0).all()
    assert len(added) == 8
    assert ((added[:, 0] - 20) / 60 > added[:, 1]).all()
    assert cdist(added / [60, 1], first / [60, 1]).min() > 0.08

    score = run("score oven.toml --points next.xlsx").table.iloc[0]
    assert score["delta"] == pytest.approx(pdist(added / [60, 1]).min(), rel=1e-12)
    assert score["feasible"]


def test_the_command_gives_the_library_s_design(run):
    triangle = mx.Domain([(0, 1)] * 2, ["x1 > x2"])
    expected = mx.design(triangle, 8, key=5, effort="quick")
    printed = run(f"design {TRIANGLE} {QUICK} --seed 5 --plot design.png")
    points = np.loadtxt(printed.out.splitlines(), delimiter=",", skiprows=1)
    assert points.tolist() == expected.points.tolist()
    assert expected.summary() in printed.err
    assert Path("design.png").read_bytes().startswith(b"\x89PNG")


def test_every_kind_of_variable(run):
    table = run(f"design --var k=1:9:int --var v=1,2,5 --var r=1e-4:1:log {QUICK}").table
    assert table["k"].dtype == np.int64
    assert set(table["v"]) <= {1, 2, 5}
    assert (table["r"] < 1e-3).sum() >= 2


def test_chosen_candidates_can_be_found_again(run):
    east, north = np.random.default_rng(0).random((2, 60)).round(4).tolist()
    lines = [f"{i:03},{east[i]},{north[i]},plot {i}" for i in range(60)]
    lines = ["Survey", "", "id,east,north,note", *lines[:30], "", *lines[30:]]
    Path("sites.csv").write_text("\n".join(lines))
    header, *chosen = run(f"design --candidates sites.csv --where 'east > 0.2' {QUICK}").out.split(
        "\n"
    )[:-1]
    assert header == "row,id,east,north,note"
    assert len(set(chosen)) == 8
    for line in chosen:
        row, _, rest = line.partition(",")
        assert lines[int(row) - 1] == rest
        assert float(rest.split(",")[1]) > 0.2


def test_a_polygon_as_geojson_or_as_vertices(run):
    ring = [[0, 0], [4, 0], [0, 3], [0, 0]]
    Path("field.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    Path("field.csv").write_text("east;north\n0;0\n4,0;0\n0;3\n")
    Path("points.csv").write_text("north,east\n0.5,0.5\n0.5,2.5\n2,3\n")
    for polygon in ("field.csv", "field.geojson --inputs east,north"):
        scored = run(f"score --polygon {polygon} --points points.csv", status=1)
        assert scored.table["delta"][0] == pytest.approx(np.hypot(0.5, 1.5))
        assert "Outside the domain: row 4 of points.csv." in scored.err


def test_a_large_design_is_scored_without_the_costly_measures(run):
    np.savetxt("grid.txt", np.arange(4001), header="x")
    row = run("score --var x=0:4000 --points grid.txt").table.iloc[0]
    assert row["delta"] == pytest.approx(1 / 4000)
    assert np.isnan(row["imse"])


def test_a_domain_learned_from_failed_runs(run):
    runs = pd.DataFrame(np.random.default_rng(0).random((300, 2)), columns=["a", "b"])
    runs.assign(y=runs["b"].where(runs["a"] < 0.5)).to_csv("runs.csv", index=False)
    learned = run(f"design --labels runs.csv --label-column y {QUICK}")
    assert list(learned.table) == ["a", "b"]
    assert 0.4 < learned.table["a"].max() < runs["a"][runs["a"] >= 0.5].min()


def test_a_study_and_its_best_design(run):
    run(f"study {TRIANGLE} -n 6 --steps 1e3 --chains 3 -o s.json --best b.csv --plot s.svg")
    study = json.loads(Path("s.json").read_text())
    deltas = [row[study["columns"].index("delta")] for row in study["rows"]]
    assert (len(deltas), study["metadata"]["steps"]) == (3, 1000)
    assert pdist(pd.read_csv("b.csv")).min() == pytest.approx(max(deltas), rel=1e-12)
    assert "<svg" in Path("s.svg").read_text("utf-8")


def test_several_responses(run):
    x = np.linspace(0, 2, 9)
    pd.DataFrame({"x": x, "up": np.exp(x), "down": np.cos(x)}).to_csv("runs.csv", index=False)
    Path("new.csv").write_text("name,x\nhalf,0.6\n")
    run("fit runs.csv --response up,down --kernel gaussian -o model.npz")
    row = run("predict model.npz new.csv").table.iloc[0]
    assert row["name"] == "half"
    assert row["up_predicted"] == pytest.approx(np.exp(0.6), abs=1e-3)
    assert row["down_predicted"] == pytest.approx(np.cos(0.6), abs=1e-3)

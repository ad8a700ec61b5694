"""Driving a solver with no script around it, and mending what went wrong."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maximin_jax as mx
from maximin_jax.campaign.learner import models

EXAMPLES = Path(__file__).parents[2] / "examples"
# It reads XFOIL's keys and writes its table, which has no row past the stall.
STAND_IN = """
import os, sys
keys = dict(line.split(" ", 1) for line in sys.stdin.read().splitlines() if " " in line)
camber, alpha = int(keys["NACA"][0]), float(keys["ALFA"])
assert len(keys["NACA"]) == 4
with open(os.path.join(os.path.dirname(__file__), "calls"), "a") as calls:
    print(alpha, file=calls)
with open("polar.txt", "w") as polar:
    print("  STAND-IN  Version 1.0\\n\\n Mach = 0.000  Re = 1.000 e 6\\n", file=polar)
    print("   alpha    CL        CD      CM\\n  ------ -------- --------- ------", file=polar)
    if alpha < 11:
        print(alpha, 0.11 * (alpha + camber), 1e4 / float(keys["VISC"]), -0.1, file=polar)
"""


@pytest.fixture(autouse=True)
def seeded(run, monkeypatch, scratch_folder):
    """An earlier run spares the design of the start, and no model guides the others."""
    monkeypatch.setattr(models.Models, "guide", lambda *_: models.Guide(None, None))
    Path("stand_in.py").write_text(STAND_IN)
    Path("earlier.csv").write_text("camber,thickness,alpha,Re,status\n0,6,18,1e5,failed\n")
    run(f"tell earlier.csv '{EXAMPLES}/airfoil.toml' --campaign airfoil.db")


def example(budget, program=f"'{sys.executable} -S stand_in.py'", responses="CL,CD"):
    """The command of examples/airfoil.toml."""
    lines = (EXAMPLES / "airfoil.toml").read_text().partition("maximin-jax ")[2].split("\n\n")[0]
    line = " ".join(lines.replace("\\\n#", "").split()).replace("examples/", f"{EXAMPLES}/")
    line = line.replace("--command xfoil", f"--command {program}").replace("CL,CD", responses)
    return line.replace("--budget 80", f"--budget {budget}").replace(" --report airfoil.html", "")


def calls():
    return len(Path("calls").read_text().split())


def runs():
    return mx.Campaign.load("airfoil.db").runs[1:]


def test_the_stored_inputs_are_those_that_the_program_got(run):
    run(example(13))
    made = runs()
    assert (made.status == "ok").tolist() == (made.alpha < 11).tolist()
    assert set(made.reason) == {"", "no value for CL: polar.txt has no rows"}
    worked = made.dropna()
    assert_allclose(worked.CL, 0.11 * (worked.alpha + worked.camber), rtol=1e-15)
    assert_allclose(worked.CD, 1e4 / worked.Re, rtol=1e-15)
    assert (made.alpha == made.alpha.round(2)).all()


@pytest.mark.skipif(not (shutil.which("xfoil") and shutil.which("xvfb-run")), reason="needs XFOIL")
def test_xfoil_gives_lift_and_drag(run):
    run(example(9, "'xvfb-run -a xfoil'").replace("--workers 2", ""))
    attached = runs().query("status == 'ok' and alpha < 9")
    assert len(attached) >= 2
    # Thin-airfoil theory: 2π a radian, from about one degree below zero for each percent of camber.
    assert_allclose(attached.CL, 0.11 * (attached.alpha + attached.camber), atol=0.45)
    assert attached.CD.between(0.003, 0.1).all()


def test_tell_warns_of_a_column_with_units_in_its_cells(run):
    Path("done.csv").write_text("x,wear,cost,batch\n0.1,1,1.5 kg,B7\n0.9,2,2 kg,C7\n")
    warned = run("tell done.csv --var x=0:1 --campaign c.db").err
    assert "warning: cost is not stored" in warned
    assert "warning: batch" not in warned


def test_a_wrong_response_costs_three_runs_and_repeats_none(run):
    for wrong in ("lift,CD", "Lift,CD"):
        complaint = run(example(20, responses=wrong), status=2).err
        assert f"no value for {wrong[:4]}" in complaint
        assert "gave alpha, CL, CD, CM" in complaint
        assert calls() == 3
    run(example(9))
    assert calls() == 8
    assert list(runs().filter(regex="(?i)^(lift|C[LD])$")) in (["CL", "CD"], ["CD", "CL"])
    assert (runs().status == "ok").tolist()[:8] == (runs().alpha < 11).tolist()[:8]


def test_a_new_response_is_read_from_the_kept_files(run):
    run(example(7))
    assert "their kept output has alpha, CL" in run(example(7, responses="CL,CN"), status=2).err
    run(example(7, responses="CL,CM"))
    assert runs().CM.dropna().tolist() == [-0.1] * (runs().status == "ok").sum()
    assert calls() == 6


def test_the_files_of_another_attempt_are_not_read(run):
    run(example(7, responses="CL"))
    number = runs().query("status == 'ok'").run.min()
    Path("moved.csv").write_text(f"run,alpha,CL\n{number},-3.999,0.1\n")
    run("tell moved.csv --campaign airfoil.db --as-made --replace")
    run(example(7))
    assert runs().query("status == 'ok' and CD.isna()").run.tolist() == [number]


def test_no_run_worked_then_retry_exclude_and_a_wider_domain(run):
    failing = example(4, "'sh -c \"echo no licence >&2; exit 3\"'")
    assert "reason, in 3 runs: exit status 3: no licence" in run(failing, status=2).err
    assert "runs 2, 3, 4" in run("retry --reason licence --campaign airfoil.db").err
    run("exclude 1,4 --reason unwanted --campaign airfoil.db")
    wider = f"{example(6)} --var alpha=-9:10"
    assert "--change-domain" in run(wider, status=2).err
    run(f"{wider} --change-domain")
    run("include 1 --campaign airfoil.db")
    status = run("status --campaign airfoil.db").out
    assert f"({calls()} worked, 1 failed)" in status
    assert "The domain was changed after 4 runs" in status
    assert np.all(runs().query("status == 'ok'").alpha.between(-9, 10))


@pytest.mark.parametrize(
    ("word", "complaint"),
    [
        ("{a:.0f} {k}", "writes every value as 0"),
        ("{a} {k:.1f}", "cannot write 0.25"),
        ("{a:4s} {k}", "no format for a number"),
    ],
)
def test_a_format_that_spoils_the_domain_is_refused(run, word, complaint):
    line = f"run --var a=0:0.4 --var k=0.25,0.5 --command 'echo {word}' --budget 5 --campaign c.db"
    assert complaint in run(line, status=2).err
    assert not Path("c.db").exists()


def test_rounded_points_are_distinct_and_inside_the_domain():
    domain = mx.Domain({"a": (0.04, 0.96), "b": (0, 1)}, ["a + b < 0.97"])
    campaign = mx.Campaign(domain)
    campaign.tell({"a": 0.1, "b": 0.1, "y": 0.1})
    campaign.ask(3)
    command = mx.Command("sh -c 'echo {a:.1f} # {b:.1f}'")
    made = campaign.run(command, 24, pending=True).runs
    assert domain.contains(made[["a", "b"]]).all()
    assert (made.y == made.a).all()
    assert not made[4:].duplicated(["a", "b"]).any()


def test_the_program_gets_its_users_environment():
    Path("env.py").write_text("import json, os; print(json.dumps(dict(os.environ))); print('CL=1')")
    line = f"run --command '{sys.executable} env.py' --response CL --budget 2 --campaign airfoil.db"
    own = {name: value for name, value in os.environ.items() if "JAX_PERSISTENT" not in name}
    words = [sys.executable, "-m", "maximin_jax", *shlex.split(line)]
    subprocess.run(words, env=own | {"MPLBACKEND": "svg"}, check=True, capture_output=True)
    seen = json.loads(Path("airfoil.db.runs/0002/stdout.txt").read_text().splitlines()[0])
    changed = {name for name, value in seen.items() if own.get(name) != value}
    assert changed - {"PWD", "XLA_PYTHON_CLIENT_PREALLOCATE"} == {"MPLBACKEND"}
    assert seen["MPLBACKEND"] == "svg"


def test_an_export_reads_back_whatever_its_reasons(run):
    campaign = mx.Campaign.load("airfoil.db")
    inputs = {"camber": 1, "thickness": 9, "alpha": [1.5, 2.5], "Re": 1e6}
    campaign.tell({**inputs, "CL": [np.nan, 0.4], "reason": ['=a\0b, "c"\r#', ""]})
    run("report --campaign airfoil.db -o runs.csv")
    run(f"tell runs.csv '{EXAMPLES}/airfoil.toml' --campaign new.db")
    assert mx.Campaign.load("new.db").runs.equals(campaign.runs)


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("xfoil") and shutil.which("xvfb-run")), reason="needs XFOIL")
def test_xfoil_finds_an_airfoil_with_little_drag(run):
    files = f"'{EXAMPLES}/least_drag.toml' --stdin '{EXAMPLES}/least_drag.keys' --result polar.txt"
    run(f"run {files} --command 'xvfb-run -a xfoil' --timeout 20 --budget 30 --campaign d.db")
    (best,) = mx.Campaign.load("d.db").best.itertuples()
    assert best.CL >= 0.8 and best.CD < 0.006

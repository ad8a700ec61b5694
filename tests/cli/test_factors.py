"""Categories, periods, steps and Latin designs from the shell."""

from pathlib import Path

import pytest

import maximin_jax as mx
from maximin_jax.cli.settings import parse_variable
from maximin_jax.domains.building import read_recipe

# Names that a table could take for a number, a gap, a formula or a comment.
DOMAIN = (
    "--var 'kind=007,NA,+1+a,#2,a b,1.50:categories' --var angle=0:360:periodic --var d=0:1.1:0.1"
)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("steel, brass", mx.Categories(["steel", "brass"])),
        ("304,316L:categories", mx.Categories(["304", "316L"])),
        ("0:360:periodic", mx.Periodic(0, 360)),
        ("0:1:0.25", mx.Steps(0, 1, 0.25)),
        ("1,2,5", mx.Levels([1, 2, 5])),
    ],
)
def test_each_spelling(spec, expected):
    recipe = read_recipe({"variables": dict([parse_variable(f"v={spec}")])})
    assert recipe.arguments["bounds"] == {"v": expected}


@pytest.mark.parametrize("extension", ["csv", "xlsx", "npz"])
def test_a_latin_design_reads_back_with_its_names(run, extension):
    made = run(f"design {DOMAIN} -n 12 --latin --effort quick -o d.{extension}")
    assert "Latin" in made.err
    scored = run(f"score --points d.{extension} {DOMAIN}").table
    assert scored.n.item() == 12 and scored.feasible.item()
    assert f"{scored.delta.item():.6g}" in made.err


def test_an_unknown_name_is_refused_by_its_row(run):
    Path("d.csv").write_text("m,x\nsteel,0.5\nstell,0.7\n")
    assert "row 3, column 'm'" in run("score --points d.csv --var m=steel,brass --var x=0:1", 2).err


def test_an_indicator_gets_the_name(run):
    Path("rule.py").write_text("def ok(m, x):\n    return m == 'brass' or x < 0.5\n")
    Path("d.csv").write_text("m,x\nbrass,0.7\nsteel,0.2\nsteel,0.7\n")
    outcome = run("score --points d.csv --var m=steel,brass --var x=0:1 --indicator rule:ok", 1)
    assert "1 outside" in outcome.err and "row 4" in outcome.err


@pytest.mark.parametrize(
    ("text", "variables"),
    [
        ("m,n\nmean,total\n#2,mean\ntotal,#2\n", "--var n=mean,total,#2"),
        ("m,x\n-,mm\n#2,0.1\ntotal,0.5\nmean,0.9\n", "--var x=0:1"),
    ],
)
def test_a_run_is_never_taken_for_units_a_comment_or_a_total(run, text, variables):
    Path("d.csv").write_text(text)
    assert run(f"score --points d.csv --var m=mean,total,#2 {variables}").table.n.item() == 3

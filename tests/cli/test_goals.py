"""Goals from the options and from a problem file."""

from pathlib import Path

import pytest

import maximin_jax as mx

BOX = "--var a=0:1 --var b=0:1 --campaign c.db"
PROGRAM = (
    """--command 'awk "BEGIN { print \\"cost =\\", {a:.2f} + {b:.2f}, \\"size =\\", {a:.2f} }"'"""
)


def test_a_program_is_optimised_on_the_digits_that_it_takes(run):
    err = run(f"run {BOX} {PROGRAM} --minimize cost --subject-to 'size >= 0.305' --budget 12").err
    assert "best cost" in err
    err = run(f"run {PROGRAM} --campaign c.db --budget 16").err  # The goal names the responses.
    assert "a = 0.31, b = 0, cost = 0.31" in err and "a = 0.31" in run("status --campaign c.db").out
    assert run("report --campaign c.db --best").table.cost.tolist() == [0.31]
    assert not mx.Campaign.load("c.db").runs.duplicated(["a", "b"]).any()
    err = run(f"run {PROGRAM} --campaign c.db --response cost --maximize sise --budget 17", 2).err
    assert "'sise', but the outputs are cost, size" in err


def test_options_replace_a_files_objectives_and_add_to_its_limits(run):
    Path("p.toml").write_text('[goal]\nminimize = ["u", "v"]\nsubject_to = "w < 1"\n')
    run(f"ask p.toml {BOX} -n 1")
    assert mx.Campaign.load("c.db").goal == mx.Optimize(["u", "v"], subject_to="w < 1")
    run(f"ask p.toml {BOX} -n 1 --maximize u,w --maximize 'min(u, v)' --subject-to 'a < w'")
    goal = mx.Optimize(maximize=["u", "w", "min(u, v)"], subject_to=["w < 1", "a < w"])
    assert mx.Campaign.load("c.db").goal == goal
    run(f"ask p.toml {BOX} -n 1 --accuracy")
    assert mx.Campaign.load("c.db").goal is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--subject-to 'y < 1'", "add --minimize or --maximize"),
        ("--minimize y --accuracy", "a goal of its own"),
        ("--minimize y --subject-to 'y <'", "syntax is not valid"),
    ],
)
def test_a_faulty_goal_begins_no_campaign(run, options, message):
    assert message in run(f"ask {BOX} -n 1 {options}", 2).err
    assert not Path("c.db").exists()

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


def test_distributions_give_the_bounds_and_the_program_a_chance(run):
    inputs = "--input 'a=normal(3, 1)' --input 'b=uniform(0, 1, high=0.5)' --campaign c.db"
    err = run(f"run {inputs} {PROGRAM} --probability 'size > 5' --budget 12").err
    assert "Bounds from the distributions: a -3.5 to 9.5, b 0 to 0.5" in err
    assert (
        "chance 0.02" in err and "b: uniform(0, 1, high=0.5)" in run("status --campaign c.db").out
    )
    # What is not stated anew stays, as do the bounds.
    err = run(f"run {PROGRAM} --input 'a=normal(7, 1)' --campaign c.db --budget 12").err
    assert "chance 0.97" in err and "outside the domain with a chance of 0.006" in err


def test_a_problem_file_has_distributions_and_samples(run):
    Path("s.csv").write_text("wind,site\n" + "".join(f"{n},{'ab'[n % 2]}\n" for n in range(12)))
    Path("p.toml").write_text(
        'samples = "s.csv"\n[variables]\nload = [0, 30]\n[goal]\nprobability = "y > 1"\n'
        '[distributions]\nload = "gumbel(9, 1)"\nwidth = 4\nribs = { 1 = 0.5, 3 = 0.5 }\n'
    )
    todo = run("ask p.toml -n 6 --campaign c.db").table
    assert set(todo.width) == {4} and set(todo.ribs) == {1, 3}
    assert (todo.site == todo.wind.mod(2).map({0: "a", 1: "b"})).all()
    assert mx.Domain.from_file("p.toml").variables == mx.Campaign.load("c.db").domain.variables
    run("ask p.toml -n 1 --input 'wind=weibull(5, 2)' --campaign c.db")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--input 'a=normal(0, 1)'", "need an event"),
        ("--var a=0:1 --probability 'y > 1'", "needs uncertain inputs"),
        ("--input 'normal(0, 1, low=0)' --probability 'y > 1'", "Cannot read --input"),
        ("--input a=normal --probability 'y > 1'", "No input is uncertain"),
        ("--input 'a=normal(0, 1)' --input a=2 --probability 'y > 1'", "twice"),
        ("--input 'a=normal(0, 1)' --probability 'y > 1' --minimize y", "a goal of its own"),
        ("--input 'a=normal(0, 1)' --probability y", "compar"),
        ("--input 'a=normal(0, 1)' --var b=0:1 --probability 'y > 1'", "Nothing is said of b"),
    ],
)
def test_a_faulty_probability_begins_no_campaign(run, options, message):
    assert message in run(f"ask --campaign c.db -n 1 {options}", 2).err
    assert not Path("c.db").exists()

"""A program as the simulator."""

import json
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maximin_jax.campaign.command import Command
from maximin_jax.campaign.printout import read_results

PYTHON = f'"{sys.executable}" -S'


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:])); print(1)")


def command(line, names=("a",), responses=(), templates=()):
    return Command(line, names, responses, templates, Path("runs"))


def arguments(number):
    return json.loads(Path(f"runs/{number:04d}/stdout.txt").read_text().splitlines()[0])


def test_names_and_values_stay_in_their_words():
    point = {"Mass (kg)": 0.1 + 0.2, 'it\'s "x"': 3, "<script>; touch x": -1e-300, "m": "a b"}
    line = " ".join(f"--in={{{name}}}" for name in point)
    outcome = command(f"{PYTHON} echo.py {line} '$HOME {{run}}' `id` {{b}} #", point)(7, point)
    assert outcome.outputs == {"y": 1}
    values = ["--in=0.30000000000000004", "--in=3", "--in=-1e-300", "--in=a b"]
    assert arguments(7) == [*values, "$HOME 7", "`id`", "{b}", "#"]


@settings(max_examples=10)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_value_reads_back_exactly(value):
    assert command("printf '%s\\n' {a}")(1, {"a": value}).outputs == {"y": value}


def test_relative_paths_work_and_a_template_is_filled_byte_for_byte(tmp_path):
    Path("in put").mkdir()
    Path("in put/deck.cir").write_bytes(b"* 20 \xb0C {kept}\r\nr={a}\r\n")
    Path("1").touch()
    line = f"{PYTHON} ./echo.py 'in put/deck.cir' --data=echo.py out.txt {{a}}"
    job = command(line, templates=["in put/deck.cir"])
    job(1, {"a": 5})
    job(1, {"a": 1})
    deck = tmp_path / "runs/0001/deck.cir"
    assert arguments(1) == [str(deck), f"--data={tmp_path}/echo.py", "out.txt", "1"]
    assert deck.read_bytes() == b"* 20 \xb0C {kept}\r\nr=1\r\n"
    assert b"r=5" in Path("runs/0001.1/deck.cir").read_bytes()
    assert command(f"{PYTHON} -m echo {{a}}")(2, {"a": 1}).outputs == {"y": 1}


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("print(1); sys.exit('no licence')", "exit status 1: no licence"),
        ("os.kill(os.getpid(), 9)", "crash: Killed"),
        ("print('done')", "no value for y in the output"),
        ("print('-nan')", "the result is NaN"),
    ],
)
def test_failures_have_reasons(code, reason):
    assert command(f'{PYTHON} -c "import os, sys; {code}" {{a}}')(1, {"a": 1}).reason == reason


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        ("step 1\r\n 2.5D-3 \r\n\r\n", ["y"], {"y": 0.0025}),
        ("period  =  4.96e-09 targ= 2e-8\nbye", ["Period"], {"Period": 4.96e-9}),
        ("t = 1\nT = 2;\nt=3\nxt = 4\n7", ["t", "T"], {"t": 3, "T": 2}),
        ("\x1b[32mf (N) = -2\x1b[0m", ["f (N)"], {"f (N)": -2}),
        ("y = 1\ny = failed", ["y"], {}),
        ("y = 1,5", ["y"], {}),
        ("y = 4.9ns", ["y"], {}),
        ("x" + "1" * 9000, ["y"], {}),
        ("", ["y"], {}),
    ],
    ids=range(9),
)
def test_results_are_read_or_refused(text, names, expected):
    Path("out").write_bytes(text.encode())
    results, reason = read_results(Path("out"), names)
    assert (results, bool(reason)) == (expected, not expected)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("no-such-program {a}", "no such program"),
        ("echo.py {a}", r"write \./echo.py"),
        ("echo {haet}", "has {a}, and {haet} is no variable"),
        ("echo '{a}", "check its quotes"),
        (" ", "is empty"),
    ],
)
def test_a_mistake_is_refused_at_once(line, complaint):
    with pytest.raises(ValueError, match=complaint):
        command(line)


def test_a_shell_operator_is_only_a_word():
    with pytest.warns(UserWarning, match="No shell"):
        command(f"{PYTHON} echo.py {{a}} > stolen")(1, {"a": 1})
    assert arguments(1) == ["1", ">", "stolen"]

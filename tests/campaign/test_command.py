"""A program as the simulator."""

import json
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import maximin_jax as mx
from maximin_jax.campaign.runner import results
from maximin_jax.campaign.runner.printout import cause
from maximin_jax.campaign.runner.program import Program

POLAR = {"CL": 1.52, "CD": 0.02}
PYTHON = f'"{sys.executable}" -S'


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:])); print(1)")


def command(line, names=("a",), responses=(), **files):
    return Program(mx.Command(line, responses, folder="runs", **files), names, None)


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
        ("print('-inf')", "the result is infinite"),
        ("print('No display, aborting'); sys.exit(1)", "exit status 1: No display, aborting"),
        ("sys.exit('a' + chr(0) + 'b')", "exit status 1: a b"),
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
        ("  a = 16.1   CL =  1.52\n Cm = -0.1  CD = 0.02   =>  CDf = 3", ["CL", "CD"], POLAR),
        ("step 5 CL=1.52,CD=0.02\ntarget CL = 0.8", ["CL", "CD"], POLAR),
        ("[info] CL = 1.52 (CD = 0.02)\nL/CD = 76  dCL = 0", ["CL", "CD"], POLAR),
        ("Mach = 0.0  Re = 1.000 e 6", ["Re"], {"Re": 1e6}),
        ("target CL = 0.8\nif CL == 2 or CL >= 3", ["CL"], {}),
    ],
    ids=range(14),
)
def test_results_are_read_or_refused(text, names, expected):
    Path("out").write_bytes(text.encode())
    outcome = results.outcome_of([results.read_output(Path("out"), names)], names)
    assert (outcome.outputs, bool(outcome.reason)) == (expected, not expected)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("no-such-program {a}", "no such program"),
        ("echo.py {a}", r"write \./echo.py"),
        ("./echo.py {a}", r"not executable; chmod \+x"),
        ("echo {a:F10.4}", "has no known format"),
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


def test_formats_are_applied_in_words_and_on_standard_input():
    Path("keys").write_text('NACA {m}4{t:02d}\n{x:10.4E} {"t": 1} {t: 1} {run:03d} {g:>5s}\n')
    point = {"m": 6, "t": 9, "x": 1234.5, "g": "air"}
    command("cat - {t:.1f}", point, stdin="keys")(7, point)
    printed = Path("runs/0007/stdout.txt").read_text()
    assert printed == 'NACA 6409\n1.2345E+03 {"t": 1} {t: 1} 007   air\n'
    assert Path("runs/0007/command.txt").read_text() == "cat - 9.0\n"


def test_a_value_never_becomes_a_path(tmp_path):
    for name in ("2", "2x2", "steel", "data", "out.txt"):
        Path(name).mkdir()
    Path("data/steel.txt").touch()
    line = f"{PYTHON} echo.py --n={{n}} {{n}}x{{n}} 2 m={{m}} data/{{m}}.txt out.txt"
    command(line, "nm", result="out.txt")(1, {"n": 2, "m": "steel"})
    assert arguments(1) == ["--n=2", "2x2", "2", "m=steel", f"{tmp_path}/data/steel.txt", "out.txt"]


def test_a_folder_is_a_template_and_its_old_result_never_counts(tmp_path):
    files = {"system/dict": b"n {a};", "0/U": b"({a} 0)", "mesh": b"\0{a}\xff", "out": b"y = 5"}
    for name, content in files.items():
        Path("case", name).parent.mkdir(parents=True, exist_ok=True)
        Path("case", name).write_bytes(content)
    Path("case/empty").mkdir()
    job = command(f"{PYTHON} echo.py case --u=case/0/U", templates="case", result="case/out")
    assert job(1, {"a": 3}).reason == "no value for y: case/out was not written"
    copy = tmp_path / "runs/0001/case"
    assert arguments(1) == [str(copy), f"--u={copy}/0/U"]
    found = {str(p.relative_to(copy)): p.is_dir() or p.read_bytes() for p in copy.rglob("*")}
    expected = {"system/dict": b"n 3;", "0/U": b"(3 0)", "mesh": files["mesh"]}
    assert found == expected | dict.fromkeys(["system", "0", "empty"], True)


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({"templates": "."}, "holds the runs' folder"),
        ({"templates": "missing"}, "no file or folder"),
        ({"templates": "echo.py", "result": "echo.py"}, "a template and the result"),
        ({"result": "../out.txt"}, "in a run's own folder"),
        ({"stdin": "missing"}, "must be a text file"),
        ({"responses": "a"}, "is taken"),
    ],
)
def test_a_mistake_in_the_files_is_refused_at_once(files, complaint):
    with pytest.raises(ValueError, match=complaint):
        command("echo {a}", **files)


XFOIL = """
       XFOIL         Version 6.99

 1 1 Reynolds number fixed          Mach number fixed

 Mach =   0.000     Re =     1.000 e 6     CL =   9.000  9.000

   alpha    CL        CD       CM
  ------ -------- --------- --------
"""


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("polar.txt", f"{XFOIL} 4.0 0.9 0.01 -0.1\n 5.0 1.52 0.02 -0.1\n", POLAR),
        ("polar.txt", XFOIL, "no value for CL: polar.txt has no rows"),
        ("log", "step CL CD\n1 0.3 0.5\n2 1.52 0.02\nConverged after 2 steps\n", POLAR),
        ("out.csv", "cd;cl (-)\n0,02;1,52\n", POLAR),
        ("out.csv", "CL,CD\n1,2\nnan,inf\n", "the result is infinite"),
        ("out.csv", "CL,CD\n1,2\n3,diverged\n", "no value for CL: out.csv cannot be read"),
        ("out", "CL = 1.52\nCD = 0.02\n3 4 5\n", POLAR),
        ("out", "CL = 1.52\n", "no value for CD in out"),
        ("out", "", "no value for CL: out cannot be read"),
        ("out.json", '{"forces": {"CL": 1.52, "CD": [0.02]}, "ok": true}', POLAR),
        ("out", '[{"CL": 0, "CD": 0}, {"CL": 1.52, "CD": 0.02}]', POLAR),
        ("out.json", '{"wing": {"CL": 1}, "tail": {"CL": 2}, "CD": 1}', "no value for CL in out"),
        ("out.json", '{"CL": [1, 2], "CD": 1}', "CL = [1, 2] is no number"),
        ("out.json", '{"CL": 1.52, "CD": 0.0', "no value for CL: out.json cannot be read"),
    ],
    ids=range(14),
)
def test_result_files(name, text, expected):
    Path(name).write_text(text)
    outcome = results.outcome_of([results.read_file(Path(), name, list(POLAR))], list(POLAR))
    if isinstance(expected, str):
        assert outcome.reason.startswith(expected)
    else:
        assert (outcome.outputs, outcome.reason) == (expected, "")


@pytest.mark.parametrize(
    ("lines", "at"),
    [
        (
            "At line 12 of file a.f\nFortran runtime error: Bad real number\n"
            "Error termination. Backtrace:\n#0  0x7f7fd7e2 in ???\nat ./libc.c:0\n#1  0xf in ???",
            1,
        ),
        (
            "forrtl: severe (174): SIGSEGV\nImage  PC  Routine  Line  Source\n"
            "a.out  0000000000402A3D  Unknown  Unknown  Unknown",
            0,
        ),
        ('Traceback (most recent call last):\nFile "a.py", line 1\nKeyError: 3', 2),
        ("Warning: the error estimate is large\nno licence", 1),
    ],
    ids=range(4),
)
def test_the_reason_is_the_line_that_names_the_cause(lines, at):
    assert cause(lines.splitlines()) == lines.splitlines()[at]

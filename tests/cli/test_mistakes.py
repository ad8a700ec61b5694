"""A mistake gives one line, status 2, and leaves every file as it was."""

from pathlib import Path

import pytest

LINE = "design --var x=0:1 -n 3"
FILES = {
    "runs.csv": "Title\n\nx,y\n0,\n0.5,1\n0.7,2\n0.5,3\n",
    "problem.toml": "[variables]\nx = [0, 1]\n[design]\nn = 3\nexisting = 'runs.csv'\n",
}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        (f"{LINE} --efort quick", "unrecognized arguments: --efort"),
        ("design --var x=0:1", "add -n"),
        ("design -n 3", "No domain"),
        ("design --var x=0,5:1 -n 3", "Cannot read --var 'x=0,5:1'"),
        ("design --var x=0:1:log -n 3", "Variable 'x': Log needs"),
        (f"{LINE} --var x=0:2", "given twice"),
        (f"{LINE} --where 'x > 2'", "x > 2"),
        (f"{LINE} --effort fast", "'quick'"),
        (f"{LINE} -n 4", "-n is given twice"),
        (f"{LINE} -o a.csv -o b.csv", "-o is given twice"),
        (f"{LINE} --seed -1", "--seed"),
        (f"{LINE} --candidates runs.csv", "--var does not go with --candidates"),
        (f"{LINE} --threshold 0.9", "--threshold does not go with --var"),
        (f"{LINE} -o missing/design.csv", "folder does not exist"),
        (f"{LINE} -o design.doc", ".xlsx"),
        (f"{LINE} --plot design.csv", ".png"),
        (f"{LINE} --existing runs.csv -o ./runs.csv", "would overwrite the existing file"),
        (f"{LINE} --checkpoint a.npz -o a.npz", "would overwrite the checkpoint file"),
        (f"{LINE} --indicator rule.py:f", "Cannot load --indicator"),
        (f"{LINE} --existing nowhere.csv", "Cannot read nowhere.csv"),
        ("design problem.toml -o runs.csv", "would overwrite the existing file"),
        ("design runs.csv -n 3", "not a TOML problem file"),
        ("study problem.toml -n 3 --checkpoint runs.csv", "runs.csv is damaged or is not"),
        ("score --var z=0:1 --points runs.csv", "no column 'z'"),
        ("fit runs.csv --response y -o model.csv", "name it model.npz"),
        ("predict runs.csv runs.csv", "runs.csv is damaged or is not"),
        ("predict nowhere.npz runs.csv", "nowhere.npz: No such file"),
    ],
)
def test_one_line_and_nothing_lost(run, line, message):
    for name, text in FILES.items():
        Path(name).write_text(text)
    outcome = run(line, status=2)
    assert outcome.err.startswith("error: ")
    assert outcome.err.count("\n") == 1
    assert message in outcome.err
    assert not outcome.out
    assert {path.name: path.read_text() for path in Path().iterdir()} == FILES


def test_conflicting_runs_are_named_by_their_rows_in_the_file(run):
    Path("runs.csv").write_text(FILES["runs.csv"])
    error = run("fit runs.csv --response y -o model.npz", status=2).err
    assert "rows 5, 7 of runs.csv" in error
    assert "--nugget estimate" in error


def test_a_result_is_never_its_own_input(run):
    Path("runs.csv").write_text(FILES["runs.csv"])
    assert "'y' is a result" in run("fit runs.csv --inputs x,Y --response y -o m.npz", 2).err

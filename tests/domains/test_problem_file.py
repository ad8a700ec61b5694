"""The problem file."""

import re
from pathlib import Path

import pytest

import maximin_jax as mx
from maximin_jax.domains.problem_file import Variable, read_problem

SAMPLE = Path(__file__).parent / "samples" / "problem_v1.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_stays_readable(tmp_path, encoding):
    path = tmp_path / "problem.toml"
    path.write_text(SAMPLE.read_text("utf-8"), encoding, newline="\r\n")
    problem = read_problem(path, "design")
    assert problem.variables == {
        "Température (°C)": Variable("range", (20, 80.5)),
        "layers": Variable("integer", (1, 9)),
        "nozzle": Variable("levels", (1, 2, 5)),
        "rate": Variable("log", (1e-4, 1)),
    }
    assert problem.constraints == ["`Température (°C)` > 10 * layers"]
    existing = str(tmp_path / "design_v1.json")
    shared = {"scale": [1, 2, 1, 1]}
    assert problem.settings == shared | {"n": 12, "effort": "quick", "existing": existing}
    assert read_problem(path, "study").settings == shared | {"n": 8, "steps": 1000}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\nnovelty = 1", "upgrade"),
        ("n = 5", "move it under [design] or under [study]"),
        ("[design]\nefort = 'quick'", "'efort' is not a setting in [design]; use n, seed"),
        ("[design]\nn = '5'", "n must be a number"),
        ("[design]\nn = true", "n must be a number"),
        ("design = 3", "design must be a section"),
        ("constraints = [1]", "constraints must be a list of text"),
        ("[variables]\nx = [0, 1]\nconstraints = ['x > 0']", "move it above [variables]"),
        ("[variables]\nx = [0,5, 1]", "the variable 'x' is [0, 5, 1]"),
        ("[variables]\nx = { int = [0, 1] }", "{ integer = [low, high] }"),
        ("[variables]\nMass (kg) = [0, 1]", "line 2"),
        pytest.param("x = " + "[" * 5000 + "]" * 5000, "nested", id="deep"),
    ],
)
def test_mistakes_name_the_remedy(tmp_path, text, message):
    path = tmp_path / "problem.toml"
    path.write_text(text)
    with pytest.raises(ValueError, match=re.escape(message)):
        read_problem(path, "design")


def test_a_domain_from_a_file(tmp_path):
    domain = mx.Domain.from_file(SAMPLE)
    assert domain.variables[1:] == (mx.Integer(1, 9), mx.Levels([1, 2, 5]), mx.Log(1e-4, 1))
    assert domain.scale == (1, 2, 1, 1)
    assert domain.contains([[45, 4, 2, 0.1], [45, 5, 2, 0.1]]).tolist() == [True, False]

    (tmp_path / "sites.csv").write_text("id,x,y\n1,0,0\n2,1,0\n3,1,2\n")
    path = tmp_path / "problem.toml"
    path.write_text("candidates = 'sites.csv'\nconstraints = ['x > 0']\n[design]\nn = 2")
    assert mx.Domain.from_file(path).contains([[0, 0], [1, 2]]).tolist() == [False, True]
    path.write_text("polygon = 'sites.csv'")
    assert mx.Domain.from_file(path).volume == pytest.approx(1)
    path.write_text("polygon = 'sites.csv'\nthreshold = 0.9")
    with pytest.raises(ValueError, match="'threshold' does not go with 'polygon'"):
        mx.Domain.from_file(path)

"""Every sample in the docs runs, and what they quote of the code is there.

`make docs` runs the notebooks, and checks the links.
"""

import ast
import pkgutil
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import yaml

import maximin_jax as mx
from maximin_jax.cli import main
from maximin_jax.search.design import EFFORTS
from maximin_jax.surrogate import outputs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml|csv)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_shell(code):
    """Plain commands run in this process, which has its imports and compiled loops already."""
    functions = (
        f'python() {{ "{sys.executable}" "$@"; }}; maximin-jax() {{ python -m maximin_jax "$@"; }}'
    )
    for line in filter(str.strip, code.replace("\\\n", " ").splitlines()):
        words = shlex.split(line, comments=True)
        if words[:1] == ["maximin-jax"] and not {">", "|"} & set(words):
            assert main(words[1:]) == 0
        else:
            subprocess.run(["bash", "-e", "-c", f"{functions}\n{line}"], check=True)


@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_samples_run(page, tmp_path, monkeypatch):
    """With little effort, for how good designs and models are is tested elsewhere."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(EFFORTS, "default", EFFORTS["quick"])
    monkeypatch.setattr(outputs, "ALL", outputs.FEW[:1])
    namespace = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\S+\.(?:toml|csv|py))\n", code):
            Path(named[1]).write_text(code[named.end() :], "utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:
            assert language == "sh", "a file sample starts with its name"
            run_shell(code)
    plt.close("all")


def texts_in(path):
    """The strings of a module, with … for each value that is filled in."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.JoinedStr):
            yield "".join(p.value if isinstance(p, ast.Constant) else "…" for p in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def test_troubleshooting_quotes_real_messages():
    quoted = re.findall(
        r"^\| `([^`]+)` \|", (ROOT / "docs/troubleshooting.md").read_text("utf-8"), re.M
    )
    texts = "\n".join(text for path in ROOT.glob("maximin_jax/**/*.py") for text in texts_in(path))
    assert len(quoted) > 30
    assert [message for message in quoted if message not in texts] == []


def test_the_map_of_the_paper_names_real_code():
    names = re.findall(r"`((?:annealing|gp)\.[\w.]+)`", (ROOT / "docs/paper.md").read_text("utf-8"))
    assert len(names) > 15
    for name in names:
        pkgutil.resolve_name(f"maximin_jax.{name}")


def test_the_citation_is_of_this_version():
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_bytes())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert cited["version"] == project["version"] == mx.__version__

"""Every code sample in the docs runs, and so does every notebook."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

from maximin_jax.cli import main
from maximin_jax.search.design import EFFORTS
from maximin_jax.surrogate import outputs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml|csv)\n(.*?)^```", re.MULTILINE | re.DOTALL)


# The samples are run to see that they work. How good designs and models are is tested elsewhere.
LESS_EFFORT = """
from maximin_jax.search.design import EFFORTS
from maximin_jax.surrogate import outputs
EFFORTS["default"], outputs.ALL = EFFORTS["quick"], outputs.FEW[:1]
"""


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
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.name
)
def test_samples_run(page, tmp_path, monkeypatch):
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(LESS_EFFORT))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)

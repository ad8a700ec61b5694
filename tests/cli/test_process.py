"""What only a process of its own can show: start-up, the cache and signals."""

import json
import os
import signal
import subprocess
import sys
import time
import zlib
from pathlib import Path

import pytest

from maximin_jax.cli.cache import private_cache, prune

STUDY = "study --var x=0:1 --var y=0:1 -n 4"


def start(line, cache):
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"XDG_CACHE_HOME": str(cache), "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, *line.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, encoding="utf-8", **pipes)


def test_help_shows_examples_and_imports_nothing_heavy(tmp_path):
    out, imports = start("-X importtime -m maximin_jax design --help", tmp_path).communicate()
    assert "maximin-jax design --var" in out
    imported = {line.split("|")[-1].strip() for line in imports.splitlines()}
    assert "argparse" in imported
    assert not imported & {"jax", "numpy", "pandas"}


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_keeps_the_best_so_far(tmp_path, name):
    # One run can use its cache folder. The other cannot, even as root: a file is in the way.
    cache = tmp_path / "cache"
    if name == "SIGTERM":
        cache.touch()
    line = f"-m maximin_jax {STUDY} --steps 1e9 --checkpoint state.npz -o study.json"
    with start(line, cache) as process:
        try:
            deadline = time.monotonic() + 120
            while not Path("state.npz").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            process.send_signal(signal.Signals[name])
            _, messages = process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == 128 + signal.Signals[name]
    assert name in messages and "resume" in messages
    assert "warning" not in messages.lower()
    assert json.loads(Path("study.json").read_text())["metadata"]["finished"] is False
    assert any(cache.glob("maximin-jax/compiled/*")) == (name == "SIGINT")


def test_the_time_limit_is_no_failure(run):
    outcome = run("design --var x1=0:1 --var x2=0:1 -n 8 --effort thorough --time-limit 0.01")
    assert len(outcome.table) == 8
    assert "Unfinished" in outcome.err


def test_a_checkpoint_is_resumed_only_by_its_own_problem(run):
    line = f"{STUDY} --steps 500 --checkpoint state.npz"
    assert run(line).out == run(line).out
    refusal = run(f"{line} --seed 1 --where 'x > y'", status=2).err
    assert "state.npz" in refusal and "differs in --where, --seed" in refusal


def test_the_cache_drops_its_oldest_files(tmp_path):
    for age, name in enumerate(["new", "middle", "old"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (100 - age, 100 - age))
    prune(tmp_path, limit=25)
    assert {path.name for path in tmp_path.iterdir()} == {"new", "middle"}


def test_commands_see_only_whole_entries_of_each_other(tmp_path):
    entry = zlib.compress(os.urandom(999))
    with private_cache(tmp_path) as first:
        (first / "whole-cache").write_bytes(entry)
        (first / "cut-cache").write_bytes(entry[:500])
        with private_cache(tmp_path) as meanwhile:
            assert not any(meanwhile.iterdir())
    with private_cache(tmp_path) as later:
        assert {path.name: path.read_bytes() for path in later.iterdir()} == {"whole-cache": entry}
    assert not any((tmp_path / "running").iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache")
def test_a_second_design_compiles_nothing_and_needs_no_pandas(tmp_path):
    line = "-X importtime -m maximin_jax design --var x=0:1 -n 3 --effort quick -o design.csv"
    entries = []
    for _ in range(2):
        _, imports = start(line, tmp_path).communicate()
        entries.append({path: path.stat().st_ino for path in tmp_path.glob("*/compiled/*")})
    assert entries[0] and entries[0] == entries[1]
    assert "pandas" not in {line.split("|")[-1].strip() for line in imports.splitlines()}

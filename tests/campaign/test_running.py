"""Real processes: crashes, timeouts, kills, two writers, and executors."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import maximin_jax as mx
from maximin_jax.campaign.store import leases

pytestmark = pytest.mark.usefixtures("unguided")

# Runs hang from the fifth on while the file `hang` exists. Each leaves a trace of its process.
SCRIPT = """
import os, sys, time
from pathlib import Path
import maximin_jax as mx
from maximin_jax.campaign.learner import models

def simulator(point):
    with open("calls", "a") as calls:
        print(point["x1"], file=calls)
    if Path("hang").exists() and len(Path("calls").read_text().split()) > 4:
        Path("processes", str(os.getpid())).touch()
        time.sleep(600)
    Path(sys.argv[1]).touch()
    while not all(map(os.path.exists, sys.argv[2:])):
        time.sleep(0.02)
    return point["x1"]

models.Models.guide = lambda *_: models.Guide(None, None)
mx.Campaign(mx.Domain([(0, 1)] * 2), "c.db").run(simulator, budget=20, workers=2)
"""


@pytest.fixture
def processes(tmp_path):
    (tmp_path / "processes").mkdir()
    return tmp_path / "processes"


@pytest.fixture
def seeded(square, tmp_path):
    """A campaign with one earlier run, which spares a new process the design of the start."""
    campaign = mx.Campaign(square, tmp_path / "c.db")
    campaign.tell({"x1": 0.5, "x2": 0.5, "y": 0.5})
    return campaign


def troubled(processes):
    """A simulator that has another fate in each fifth of x1."""

    def simulator(point):
        fate = min(int(5 * point["x1"]), 4)
        if fate in (0, 1):
            for is_detached in (False, True)[: 2 - fate]:
                child = subprocess.Popen(["sleep", "600"], start_new_session=is_detached)
                (processes / str(child.pid)).touch()
            (processes / str(os.getpid())).touch()
            time.sleep(600) if fate == 0 else os.kill(os.getpid(), signal.SIGKILL)
        if fate == 2:
            sys.exit("diverged")
        return np.nan if fate == 3 else {"y": np.float32(0.5), "z": point["x2"]}

    return simulator


def check_fates(runs):
    reasons = [
        "timeout after 1 s",
        "crash: the process died with SIGKILL(-9)",
        "SystemExit: diverged",
    ]
    reasons += ["the result is NaN", ""]
    fates = np.minimum(5 * runs.x1, 4).astype(int)
    assert set(fates) == set(range(5))
    assert list(runs.reason) == [reasons[fate] for fate in fates]
    assert_array_equal(runs.z, runs.x2.where(fates == 4))


def one_of_each():
    domain = mx.Domain.from_candidates([[0, 0], [0.3, 1], [0.5, 0], [0.7, 1], [0.9, 0.5], [1, 1]])
    campaign = mx.Campaign(domain)
    campaign.tell({"x1": 1, "x2": 1, "y": 0.5, "z": 1})
    return campaign


def test_each_failure_is_its_own_and_leaves_no_process(processes, all_gone):
    campaign = one_of_each().run(troubled(processes), budget=6, workers=2, timeout=1)
    check_fates(campaign.runs)
    all_gone(processes)


@pytest.mark.slow
def test_on_a_dask_cluster(processes, all_gone):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        given = {"workers": 2, "executor": client.get_executor()}
        campaign = one_of_each().run(troubled(processes), budget=6, timeout=1, **given)
        workers = one_of_each().run(lambda _: os.getpid(), budget=3, **given).runs.y[1:]
        assert set(workers) == set(client.run(os.getpid).values())
    check_fates(campaign.runs)
    all_gone(processes)


def test_a_crash_does_not_break_a_pool_of_the_standard_library():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        campaign = one_of_each().run(lambda p: p["x2"] or os._exit(3), budget=6, executor=pool)
    assert_array_equal(campaign.runs.reason.str.startswith("crash"), campaign.runs.x2 == 0)


def test_so_many_runs_go_on_at_once(seeded, tmp_path):
    def waits_for_the_others(point):
        (tmp_path / f"{os.getpid()}.here").touch()
        while len(list(tmp_path.glob("*.here"))) < 3:
            time.sleep(0.02)
        return os.getpid()

    runs = seeded.run(waits_for_the_others, budget=8, workers=3, timeout=60).runs[1:]
    assert (runs.status == "ok").all()
    assert runs.y.nunique() == 3


def test_after_sigkill_only_the_runs_in_flight_are_repeated(
    seeded, tmp_path, processes, soon, all_gone
):
    (tmp_path / "hang").touch()
    words = [sys.executable, "-c", SCRIPT, "started"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL) as first:
        try:
            soon(lambda: len(list(processes.iterdir())) == 2)
        finally:
            first.kill()
    all_gone(processes)
    calls = list(map(float, (tmp_path / "calls").read_text().split()))
    with pytest.warns(UserWarning, match="simulator is now"):
        runs = mx.Campaign.load(tmp_path / "c.db").run(lambda p: -p["x1"], budget=20).runs
    assert len(calls) - np.sum(runs.y[1:] > 0) == 2
    assert set(calls) < set(runs.x1)
    assert_array_equal(runs.y.abs(), runs.x1)
    assert len(runs) == 20


def test_two_processes_share_the_work(seeded, tmp_path, threads):
    def ours(point):
        (tmp_path / "ours").touch()
        while not (tmp_path / "theirs").exists() and other.poll() is None:
            time.sleep(0.02)
        mine.append(point["x1"])
        return point["x1"]

    mine = []
    with subprocess.Popen([sys.executable, "-c", SCRIPT, "theirs", "ours"], cwd=tmp_path) as other:
        seeded.run(ours, budget=20, executor=threads)
    theirs = list(map(float, (tmp_path / "calls").read_text().split()))
    assert other.returncode == 0
    assert sorted([0.5, *mine, *theirs]) == sorted(seeded.runs.y)
    assert min(len(mine), len(theirs)) > 0
    assert len(seeded.runs) == 20


def test_a_claim_from_another_machine_lapses():
    assert leases.is_alive('["elsewhere", 1, "a"]', time.time() - 60)
    assert not leases.is_alive('["elsewhere", 1, "a"]', time.time() - 180)


def test_an_interrupt_fails_no_run(seeded, processes, all_gone, threads):
    def interrupts(point):
        (processes / str(os.getpid())).touch()
        os.kill(os.getppid(), signal.SIGINT)
        time.sleep(600)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            seeded.run(interrupts, budget=4)
    finally:
        signal.signal(signal.SIGINT, handler)
    all_gone(processes)
    assert list(seeded.runs.status) == ["ok"] + ["pending"] * 3
    assert list(seeded.run(lambda _: 1, 4, executor=threads).runs.status) == ["ok"] * 4


@pytest.mark.parametrize(
    ("simulator", "count", "shown"),
    [
        (lambda p: p["haet"], 5, r"KeyError: 'haet'(.|\n)*Traceback"),
        (lambda p: None, 5, "must return a number or a dict"),
        (lambda p: {"x1": 1}, 5, r"an output is named 'x1' \(with 1\)"),
        (lambda p: int(f"{p['x1']}"), 10, "ValueError: invalid literal"),
    ],
)
def test_a_typo_stops_it_and_costs_no_budget(square, threads, simulator, count, shown):
    campaign = mx.Campaign(square)
    with pytest.raises(RuntimeError, match=f"first {count} runs all failed.*{shown}"):
        campaign.run(simulator, budget=30, executor=threads)
    assert list(campaign.run(lambda _: 1, 30, executor=threads).runs.status) == ["ok"] * 30


def test_a_plain_result_makes_way_for_a_variable_named_y(threads):
    campaign = mx.Campaign(mx.Domain({"x": (0, 1), "y": (0, 1)}))
    runs = campaign.run(lambda p: p["x"] + p["y"], budget=4, executor=threads).runs
    assert_array_equal(runs.y_out, runs.x + runs.y)


@pytest.mark.parametrize("odd", [{"note": "coarse"}, {"note": [1, 2]}, {"status": 0}, {"x1": 2}])
def test_one_odd_entry_fails_a_run_but_costs_no_other_output(square, threads, odd):
    def simulator(point, run):
        return {**(odd if run == 2 else {}), "lift": point["x1"]}

    runs = mx.Campaign(square).run(simulator, budget=4, executor=threads).runs
    assert list(runs.status) == ["ok", "failed", "ok", "ok"]
    assert repr(*odd) in runs.reason[1]
    assert_array_equal(runs.lift, runs.x1)


def test_real_failures_go_on(square, threads):
    campaign = mx.Campaign(square)
    with pytest.raises(RuntimeError, match="keep_going=True"):
        campaign.run(lambda _: 1 / 0, budget=30, executor=threads)
    campaign.run(lambda _: 1, budget=30, executor=threads, keep_going=True)
    assert list(campaign.runs.status) == ["failed"] * 10 + ["ok"] * 20
    with pytest.warns(UserWarning, match="None of the 30 runs worked"):
        mx.Campaign(square).run(lambda _: np.nan, budget=30, executor=threads)


def test_runs_that_ask_gave_out_are_left_to_their_owner(seeded, threads, capsys):
    seeded.ask(2)
    with pytest.warns(UserWarning, match="2 runs that ask gave out"):
        seeded.run(lambda _: np.nan, budget=5, executor=threads)
    seeded.run(
        lambda _: time.sleep(0.3) or 1, budget=5, executor=threads, pending=True, progress=True
    )
    assert list(seeded.runs.status) == ["ok"] * 3 + ["failed"] * 2
    assert "runs, 2 failed" in capsys.readouterr().err


def test_mistakes_are_refused_before_any_run(seeded):
    lock = threading.Lock()
    for arguments, complaint in [
        ((3, 10), "simulator must be a function"),
        ((len, 5001), "budget must be"),
        ((len, 10, 0), "workers must be"),
        ((len, 10, 1, -1), "timeout must be"),
        ((lambda _: lock, 10), "cannot be sent to another process"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            seeded.run(*arguments)
    assert len(seeded.runs) == 1


def test_an_asked_run_whose_maker_died_is_made(seeded, threads):
    seeded.ask(1)
    leases.claim(seeded._book.store, '["elsewhere", 1, "a"]', 2, True)
    seeded._book.store.change("UPDATE runs SET heard = 0")
    assert list(seeded.run(lambda _: 1, budget=2, executor=threads).runs.status) == ["ok", "ok"]

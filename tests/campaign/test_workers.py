"""What a worker inherits, and what may befall it or the campaign's file while it works."""

import os
import resource
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import maximin_jax as mx
from maximin_jax.campaign import session
from maximin_jax.campaign.learner.choosing import choose
from maximin_jax.campaign.runner.packing import pack
from maximin_jax.campaign.runner.process import Process

pytestmark = pytest.mark.usefixtures("unguided")


@pytest.fixture
def campaign(square, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "PATIENCE", 0.2)
    campaign = mx.Campaign(square, tmp_path / "c.db")
    campaign.tell({"x1": 0.5, "x2": 0.5, "y": 0.5})
    return campaign


def test_a_travelling_generator_is_pointed_out(campaign, threads):
    rng = np.random.default_rng()
    campaign.run(lambda _: rng.random(), 2, executor=threads)
    with pytest.warns(UserWarning, match=r"default_rng\(run\)"):
        campaign.run(lambda _: rng.random(), 2)
    campaign.run(lambda _, run: np.random.default_rng(run).random(), 4, executor=threads)
    assert list(campaign.runs.y[2:]) == [np.random.default_rng(run).random() for run in (3, 4)]


def test_a_jax_simulator_has_its_callers_precision(campaign, threads):
    with jax.enable_x64(True):
        tiny = jnp.asarray(1e-12)
        campaign.run(lambda _: tiny + 1 - 1, 2)
        campaign.run(lambda _: jnp.ones(()) + 1e-12 - 1, 3, executor=threads)
    assert list(campaign.runs.y[1:]) == [1e-12 + 1 - 1] * 2


def test_workers_share_the_machine_and_load_once(campaign, monkeypatch):
    def simulator(point):
        if not hasattr(sys, "loaded"):
            sys.loaded = bytes(range(250)) * 1_400_000
            time.sleep(1.1)  # loky's own pool would now measure it, and take it for a leak.
        settings = [os.environ[f"{name}_NUM_THREADS"] for name in ("OMP", "MKL")]
        assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
        return {"y": os.getpid(), "omp": int(settings[0]), "mkl": int(settings[1])}

    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.setenv("MKL_NUM_THREADS", "7")
    monkeypatch.setattr("loky.cpu_count", lambda: 6)
    runs = campaign.run(simulator, 7, workers=2).runs[1:]
    assert (runs.y.nunique(), set(runs.omp), set(runs.mkl)) == (2, {3}, {7})


def test_too_few_file_descriptors_are_refused_at_once(campaign):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    try:
        with pytest.raises(ValueError, match="ulimit -n"):
            campaign.run(len, 600, workers=600)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert len(campaign.runs) == 1


SUSPENDED = """
import os, signal, threading, time
from maximin_jax.campaign.runner.packing import pack
from maximin_jax.campaign.runner.process import Process

def job(number, point):
    os.kill(os.getppid(), signal.SIGSTOP)
    time.sleep(2.5)  # As if it had been suspended too.
    os.kill(os.getppid(), signal.SIGCONT)
    time.sleep(0.2)
    return "a result"

worker = Process(pack(job), 2, {}, threading.Event())
print(worker(1, {}))
worker.close()
"""


def test_a_suspension_is_no_timeout():
    words = [sys.executable, "-c", SUSPENDED]
    assert subprocess.check_output(words, text=True, timeout=120) == "a result\n"


def test_a_worker_that_died_between_runs_is_replaced():
    worker = Process(pack(lambda *_: os.getpid()), None, {}, threading.Event())
    with closing(worker):
        os.kill(first := worker(1, {}), signal.SIGKILL)
        worker._process.join()
        assert worker(2, {}) != first


def test_a_locked_file_gets_its_results_later(campaign, threads, soon):
    reader = sqlite3.connect(campaign.path, isolation_level=None, check_same_thread=False)
    unsaved, made = Path(f"{campaign.path}.unsaved"), []

    def simulator(point, run):
        if not made:
            reader.execute("BEGIN").execute("SELECT * FROM runs")
        made.append(run)
        return run

    def close_once_the_result_waits():
        soon(lambda: any(unsaved.glob("*.json")))
        time.sleep(1)
        reader.close()

    threads.submit(close_once_the_result_waits)
    with pytest.warns(UserWarning, match="holds a lock"):
        campaign.run(simulator, 4, executor=threads)
    assert list(campaign.runs.y[1:]) == made == [2, 3, 4]
    assert not unsaved.exists()


@pytest.mark.parametrize("is_moved", [False, True])
def test_a_file_that_vanishes_is_written_elsewhere(campaign, threads, tmp_path, is_moved):
    def simulator(point, run):
        if run == 3:
            campaign.path.rename(tmp_path / "moved") if is_moved else campaign.path.unlink()
        return run

    with pytest.warns(UserWarning, match="deleted, moved or replaced.*c-rescued-"):
        campaign.run(simulator, 4, executor=threads)
    (rescued,) = tmp_path.glob("c-rescued-*.db")
    assert list(mx.Campaign.load(rescued).runs.y) == [0.5, 2, 3, 4]


def test_a_result_that_tell_overtook_is_kept(campaign, threads):
    with pytest.warns(UserWarning, match="history has this one"):
        campaign.run(lambda _: campaign.tell({"run": 2, "y": 1}) or 2, 2, executor=threads)
    assert (campaign.runs.y[1], list(campaign.history.y)) == (1, [2])


def test_an_error_waits_for_the_runs_under_way(campaign, monkeypatch, threads):
    def plan_once(*arguments):
        monkeypatch.setattr("maximin_jax.campaign.planning.choose", lambda *_: 1 / 0)
        return choose(*arguments)

    monkeypatch.setattr("maximin_jax.campaign.planning.choose", plan_once)
    monkeypatch.setattr(session, "batch_size", lambda _: 1)
    with pytest.raises(ZeroDivisionError), pytest.warns(UserWarning, match="1 run under way"):
        campaign.run(lambda _, run: time.sleep(run - 2) or run, 9, workers=2, executor=threads)
    assert list(campaign.runs.y) == [0.5, 2, 3]


def test_a_run_whose_worker_was_taken_away_is_made_again(campaign):
    class KilledWorker(Exception):
        pass

    class Cluster:
        def submit(self, job, number, point):
            attempts.append(number)
            future, is_lost = Future(), number == 3 or attempts.count(number) == 1
            future.set_exception(KilledWorker()) if is_lost else future.set_result(
                job(number, point)
            )
            return future

    attempts = []
    runs = campaign.run(lambda _: 1, 3, executor=Cluster()).runs
    assert attempts == [2, 2, 3, 3, 3]
    assert list(runs.reason[1:]) == ["", "crash: the executor's worker died, in each of 3 attempts"]


def test_a_simulator_that_may_lack_gpu_memory_is_warned_of(campaign, monkeypatch):
    monkeypatch.setattr(session.Session, "run", lambda self: None)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    campaign.run(sum, budget=2)  # A warning would be an error here.
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE")
    with pytest.warns(UserWarning, match="XLA_PYTHON_CLIENT_PREALLOCATE=false"):
        campaign.run(sum, budget=2)

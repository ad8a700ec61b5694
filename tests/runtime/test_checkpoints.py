import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import maximin_jax as mx
from maximin_jax.runtime.checkpoints import Checkpoint
from maximin_jax.runtime.stopping import Stopper

SAMPLES = Path(__file__).parent / "samples"
UNIT = [(0, 1)] * 2
CALLS = {
    "anneal": (mx.anneal, {"n": 30, "steps": 2_000_000, "chains": 3}),
    "design": (mx.design, {"n": 24}),
}


def stop_after(monkeypatch, checks, number=signal.SIGINT):
    """Send a real signal at a given check, so that the test does not depend on the clock."""
    original, seen = Stopper.should_stop, []

    def should_stop(self):
        seen.append(None)
        if len(seen) == checks:
            os.kill(os.getpid(), number)
        return original(self)

    monkeypatch.setattr(Stopper, "should_stop", should_stop)
    return seen


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
def test_a_killed_run_resumes_bit_for_bit(name, triangle, tmp_path):
    (call, options), path = CALLS[name], tmp_path / "run.npz"
    script = (
        "import maximin_jax as mx, maximin_jax.runtime.checkpoints as c; c._SHORTEST_INTERVAL = 0\n"
        f"mx.{name}(mx.Domain({UNIT}, 'x1 > x2'), checkpoint={str(path)!r}, **{options})"
    )
    for delay in np.random.default_rng(0).uniform(0, 0.15, 2):
        before = path.exists() and path.stat().st_mtime_ns
        with subprocess.Popen([sys.executable, "-c", script]) as job:
            while job.poll() is None and (path.exists() and path.stat().st_mtime_ns) == before:
                time.sleep(0.01)
            time.sleep(delay)
            job.kill()
        assert job.returncode == -signal.SIGKILL
    resumed = call(triangle, checkpoint=path, **options)
    assert np.array_equal(resumed.points, call(triangle, **options).points)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    ("call", "options"),
    [
        (mx.anneal, {"steps": 5000}),
        (mx.anneal, {"steps": 5000, "algorithm": 1}),
        (mx.anneal, {"steps": 5100, "algorithm": 1, "batched": True}),
        (mx.design, {"effort": "quick"}),
        (mx.design, {"effort": "quick", "criterion": "imse"}),
    ],
)
def test_a_signal_keeps_the_best_so_far(call, options, number, triangle, tmp_path, monkeypatch):
    handler, path = signal.getsignal(number), tmp_path / "run.npz"
    checks = stop_after(monkeypatch, -1)
    whole = call(triangle, 9, **options)
    stop_after(monkeypatch, len(checks) * 2 // 3, number)
    stopped = call(triangle, 9, checkpoint=path, **options)
    assert stopped.stopped_by == number.name and "Unfinished" in stopped.summary()
    assert triangle.contains(stopped.points.reshape(-1, 2)).all()
    assert signal.getsignal(number) == handler
    assert np.array_equal(call(triangle, 9, checkpoint=path, **options).points, whole.points)


@pytest.mark.parametrize(("call", "options"), [(mx.anneal, {"steps": 999}), (mx.design, {})])
def test_an_indicators_exception_arrives_with_the_best_so_far(call, options):
    failure, calls = KeyError("licence server"), []

    def flaky(points):
        calls.append(None)
        if len(calls) > 300:
            raise failure
        return points[:, 0] > points[:, 1]

    with pytest.raises(KeyError) as caught:
        call(mx.Domain(UNIT, host_indicator=flaky), 6, **options)
    partial = caught.value.partial_result
    assert caught.value is failure and not partial.finished
    assert (partial.points[..., 0] > partial.points[..., 1]).all() and np.min(partial.delta) > 0.1


def test_foreign_and_damaged_checkpoints_are_refused_untouched(tmp_path):
    def cut(limit):
        return mx.Domain(UNIT, host_indicator=lambda x: x[:, 0] < limit)

    path = tmp_path / "run.npz"
    mx.anneal(cut(0.5), 5, steps=10, checkpoint=path)
    good = path.read_bytes()
    flipped = good[:9000] + bytes([good[9000] ^ 1]) + good[9001:]
    for content, domain, key, message in (
        (good, cut(0.5), 1, "differs in key"),
        (good, cut(0.6), 0, "differs in domain"),
        (good[:-100], cut(0.5), 0, "damaged"),
        (flipped, cut(0.5), 0, "damaged"),
        (b"x1,x2\n", cut(0.5), 0, "damaged"),
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            mx.anneal(domain, 5, steps=10, key=key, checkpoint=path)
        assert path.read_bytes() == content


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("sample", ["v1", "v2", "v3", "batched_v1", "batched_v2"])
def test_stored_chains_resume_with_either_step(sample, batched, triangle, tmp_path, monkeypatch):
    path = shutil.copy(SAMPLES / f"anneal_{sample}.npz", tmp_path)
    options = {"steps": 5000, "chains": 2, "checkpoint": path, "batched": batched}
    with np.load(path) as archive:
        saved = dict(archive)

    with monkeypatch.context() as patch:
        stop_after(patch, 1)
        untouched = mx.anneal(triangle, 6, **options)
    assert 250 < untouched.steps == saved["steps"][0] < 5000
    assert untouched.delta == pytest.approx(saved["best_delta"], abs=1e-6)

    study = mx.anneal(triangle, 6, **options)
    assert study.steps == 5000 and (study.delta >= saved["best_delta"] - 1e-6).all()
    assert np.array_equal(study.trace.delta[:, :5], saved["trace_delta"][:, 1:6])
    assert (study.trace.delta[:, -1] > 0.4).all()


def test_a_stored_search_resumes(triangle, tmp_path):
    path = shutil.copy(SAMPLES / "design_v1.npz", tmp_path)
    design = mx.design(triangle, 6, effort="quick", checkpoint=path)
    assert design.finished and design.delta == pytest.approx(0.5)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(
    ("call", "options"), [(mx.anneal, {"steps": 1}), (mx.design, {"effort": "quick"})]
)
def test_a_signal_after_the_last_check_is_not_lost(call, options, number, triangle, monkeypatch):
    class Mine(Exception):
        pass

    def mine(number, frame):
        raise Mine(number)

    def signal_and_save(self, arrays, now=False):
        if now:
            signal.raise_signal(number)

    monkeypatch.setattr(Checkpoint, "save", signal_and_save)
    assert call(triangle, 9, **options).stopped_by == number.name
    previous = signal.signal(number, mine)
    try:
        with pytest.raises(Mine) as caught:
            call(triangle, 9, **options)
    finally:
        signal.signal(number, previous)
    assert caught.value.args == (number,)
    assert triangle.contains(caught.value.partial_result.points.reshape(-1, 2)).all()

"""The path that `mx.design` takes on an accelerator, run and lowered on the CPU."""

import numpy as np
import pytest

import maximin_jax as mx
from maximin_jax.geometry.problem import Problem
from maximin_jax.search import polish
from maximin_jax.search.relaxation import Population, Relaxer


@pytest.mark.parametrize(
    ("loop", "bounds", "options"),
    [
        ("run_leg", [(0, 1)] * 2, {}),
        ("run_leg", [(0, 1)] * 8, {}),
        ("_resolve_conflicts", [mx.Integer(0, 9)] * 2, {}),
        *(
            ("_run_leg", [(0, 1)] * 3, {"criterion": name})
            for name in ("minimax", "maxpro", "predict")
        ),
    ],
)
def test_hot_loops_lower_for_cuda(loop, bounds, options, for_cuda):
    domain = mx.Domain(bounds, "x1 >= x2")
    lines = for_cuda(
        loop, mx.design, domain, 7, effort="quick", batched=True, **options
    ).splitlines()
    assert not any("callback" in line for line in lines)
    assert all("HIGHEST" in line for line in lines if "dot_general " in line and "f32" in line)


def test_the_batched_search_finds_a_proven_optimum(square, tmp_path):
    options = {"effort": "quick", "checkpoint": tmp_path / "run.npz"}
    assert mx.design(square, 10, batched=True, **options).delta == pytest.approx(
        0.4212795, abs=1e-5
    )
    # A checkpoint of the other plan still gives its best.
    assert mx.design(square, 10, batched=False, **options).delta > 0.42127


@pytest.mark.h100
def test_the_loops_that_a_gpu_gets_find_known_optima(square, gpu_path):
    """Its loops run in blocks, whose last passes must change nothing."""
    # Husslage and others (2011) list a squared separation of 10 for a Latin square of 10 points.
    latin = mx.design(square, 10, latin=True, effort="quick")
    assert latin.delta / np.diff(np.sort(latin.points[:, 0])).min() == pytest.approx(10**0.5)
    grid = mx.Domain([mx.Integer(0, 8)] * 2)
    assert mx.design(grid, 9, effort="quick").delta == pytest.approx(0.5)
    covering = mx.design(square, 4, criterion="minimax", effort="quick")
    assert np.abs(covering.points - 0.5) == pytest.approx(np.full((4, 2), 0.25), abs=0.01)


def test_an_accelerator_gets_hundreds_of_chains_and_the_host_polishes_few(triangle, monkeypatch):
    widths, polished = [], []

    def relax(self, points, *_):
        widths.append(len(points))
        return Population(points, np.linspace(1, 2, len(points)), np.ones(points.shape[:2]))

    def record(problem: Problem, points, *_):
        polished.append(points)
        return points

    monkeypatch.setattr(Relaxer, "relax", relax)
    monkeypatch.setattr(polish, "polish", record)
    mx.design(triangle, 100, batched=False)
    on_cpu, widths[:], polished[:] = (max(widths), sum(widths), len(polished)), [], []
    mx.design(triangle, 100, batched=True)
    assert on_cpu[0] <= 48 and max(widths) >= 200
    assert sum(widths) > 2 * on_cpu[1]
    assert 0 < len(polished) <= on_cpu[2]

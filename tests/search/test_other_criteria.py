import numpy as np
import pytest

import maximin_jax as mx

FIVE = [(0, 1)] * 5, ["x1 + x2 + x3 < 2", "x4^2 + x5^2 < 1"]


@pytest.mark.parametrize(
    ("description", "n"),
    [(([(0, 1)] * 2, "x1 > x2"), 30), pytest.param(FIVE, 40, marks=pytest.mark.slow)],
)
def test_each_design_is_best_on_its_own_criterion(description, n):
    domain, criteria = mx.Domain(*description), ("maximin", "minimax", "imse", "maxpro", "predict")
    designs = [mx.design(domain, n, criterion=name, effort="quick") for name in criteria]
    losses = [(-each.delta, each.fill_distance, each.imse, each.maxpro) for each in designs]
    assert np.argmin(losses, axis=0).tolist() == [0, 1, 2, 3]
    assert all(each.feasible for each in designs)
    assert '"predict"' in designs[0].summary() and designs[-1].boundary_share < 0.2


def test_minimax_on_a_line_takes_the_midpoints():
    design = mx.design(mx.Domain([(0, 1)]), 5, criterion="minimax", effort="quick")
    assert np.sort(design.points[:, 0]) == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9], abs=1e-7)


def test_minimax_reaches_known_coverings(square):
    options = {"criterion": "minimax", "effort": "quick"}
    assert mx.design(square, 3, **options).fill_distance == pytest.approx(65**0.5 / 16)
    around = mx.design(square, 3, existing=[[0.25, 0.25]], **options)
    assert around.fill_distance == pytest.approx(8**-0.5)
    disk = mx.Domain([(-1, 1)] * 2, "x1^2 + x2^2 <= 1", scale="raw")
    assert mx.design(disk, 7, **options).fill_distance == pytest.approx(0.5, rel=1e-5)


def test_imse_picks_the_next_batch_for_a_model(triangle):
    runs = triangle.sample(12)
    model = mx.Kriging(theta=[3, 0.05], nu=2).fit(runs, np.sin(6 * runs[:, 0]) + runs[:, 1])
    informed, blind = (
        mx.design(triangle, 5, existing=runs, effort="quick", **options).points
        for options in ({"criterion": "imse", "model": model}, {})
    )
    values = [mx.score(triangle, np.vstack([runs, x]), model=model).imse for x in (informed, blind)]
    assert values[0] < 0.8 * values[1]


@pytest.mark.parametrize("criterion", ["minimax", "maxpro", "predict"])
def test_on_a_small_grid_points_stay_distinct(criterion):
    grid = mx.Domain([mx.Integer(0, 3)] * 2, "x1 >= x2")
    design = mx.design(grid, 7, criterion=criterion, effort="quick", existing=[[0, 0], [3, 3]])
    assert design.feasible and design.delta > 0.3

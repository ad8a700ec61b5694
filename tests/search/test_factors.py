"""Designs with categories, periods, flat pieces and surfaces."""

import numpy as np
import pytest

import maximin_jax as mx

SHARES = dict.fromkeys("abcd", (0, 1))
SWITCHED = {"on": mx.Integer(0, 1), "rate": (0, 1), "t": (0, 1)}, "rate <= on"


@pytest.mark.parametrize("count", ["nonzero(a, b, c, d)", "ceil(a) + ceil(b) + ceil(c) + ceil(d)"])
def test_two_of_four_ingredients(count):
    design = mx.design(
        mx.Domain(SHARES, ["a + b + c + d == 1", f"{count} <= 2"]), 10, effort="quick"
    )
    assert design.feasible and design.delta == pytest.approx(0.5**0.5)
    assert np.count_nonzero(design.points, axis=0).tolist() == [4] * 4


def test_a_design_switches_off_though_a_sample_never_does():
    domain = mx.Domain(*SWITCHED)
    assert domain.sample(500)[:, 0].all()
    # Nine on the square and three on the line are half a side apart.
    design = mx.design(domain, 12, effort="quick")
    assert design.delta == pytest.approx(0.5) and np.sum(design.points[:, 0] == 0) == 3
    assert not design.points[design.points[:, 0] == 0, 1].any()


def test_four_categories_and_two_ranges():
    domain = mx.Domain({"kind": mx.Categories(list("pqrs")), "x": (0, 1), "y": (0, 1)})
    design = mx.design(domain, 12, effort="quick")
    assert design.delta == pytest.approx(1.035276, abs=1e-6)
    assert design.to_frame().kind.value_counts().to_dict() == dict.fromkeys("pqrs", 3)


def test_eight_directions_on_a_circle():
    design = mx.design(mx.Domain([mx.Periodic(0, 360)]), 8, effort="quick")
    angles = np.sort(design.points[:, 0])
    assert np.diff(angles, append=angles[0] + 360) == pytest.approx(45) and angles[-1] < 360
    assert design.fill_distance == pytest.approx(1 / 16, rel=1e-3) and not design.boundary_share


def test_an_arc_across_the_seam_is_one_piece():
    arc = mx.Domain([mx.Periodic(0, 360)], "x1 <= 100 or x1 >= 330")
    angles = np.sort((mx.design(arc, 8, effort="quick").points[:, 0] + 30 + 1e-6) % 360)
    assert angles == pytest.approx(np.linspace(0, 130, 8), abs=1e-4)


@pytest.mark.parametrize(("n", "record"), [(12, 1.0514622), (24, 0.7442063)])
def test_directions_in_space(sphere, n, record):
    design = mx.design(sphere, n, effort="quick")
    assert design.delta == pytest.approx(record, abs=1e-7) and not design.boundary_share
    assert np.abs((design.points**2).sum(axis=1) - 1).max() < 1e-9


def test_a_point_never_leaves_a_curve_where_its_formula_ends():
    curve = mx.Domain([(-1, 1), (0, 1)], "sqrt(x1) == x2", scale="raw")
    # The parabola is 1.479 long, and its chords are hardly shorter than their arcs.
    assert mx.design(curve, 6, effort="quick").delta == pytest.approx(1.479 / 5, rel=0.01)


@pytest.mark.slow
def test_each_criterion_wins_its_own_measure_with_categories_a_period_and_a_dose():
    variables = {"kind": mx.Categories(["p", "q"]), "angle": mx.Periodic(0, 360), "dose": (0, 1)}
    domain = mx.Domain(variables, ["dose == 0 or dose >= 0.3", 'kind == "p" or dose <= 0.8'])
    names = "maximin", "minimax", "imse", "maxpro"
    designs = [mx.design(domain, 12, criterion=name, effort="quick") for name in names]
    losses = [(-each.delta, each.fill_distance, each.imse, each.maxpro) for each in designs]
    assert np.argmin(losses, axis=0).tolist() == [0, 1, 2, 3]
    assert all(each.feasible and 0 in each.points[:, 2] for each in designs)


def test_descent_slides_on_a_surface(sphere):
    design = mx.design(sphere, 4, criterion="imse", effort="quick")
    assert design.feasible and design.delta == pytest.approx((8 / 3) ** 0.5, rel=0.1)


def test_annealing_takes_steps_and_says_why_it_takes_no_other_kind(sphere):
    study = mx.anneal(mx.Domain([mx.Steps(0, 1, 0.1)]), 3, steps=2000)
    assert np.sort(study.best.points[:, 0]).tolist() == [0, 0.5, 1]
    for domain in (
        sphere,
        mx.Domain(SHARES, "nonzero(a, b) <= 1"),
        mx.Domain(SHARES, "a * b == 0"),
    ):
        with pytest.raises(ValueError, match=r"never land.*use design"):
            mx.anneal(domain, 5)
    for variable in (mx.Periodic(0, 1), mx.Categories(["p", "q"])):
        with pytest.raises(ValueError, match="'x2'; use design"):
            mx.annealing.build_kernel(mx.Domain([(0, 1), variable]), 5)


def test_what_took_a_switch_still_takes_its_solid_part():
    domain = mx.Domain(SHARES | {"on": mx.Integer(0, 1)}, ["a + b + c + d == 1", "a <= on"])
    with pytest.warns(UserWarning, match="switch that is off"):
        kernel = mx.annealing.build_kernel(domain, 5)
    assert kernel.pool.shape[1] == 4
    assert domain.contains(mx.baselines.sobol(domain, 9)).all()

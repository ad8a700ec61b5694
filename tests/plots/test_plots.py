"""The plots show the data they were given."""

import io

import matplotlib
import numpy as np
import pytest
import shapely
from matplotlib import pyplot

import maximin_jax as mx
from maximin_jax.plots import plot_boxes, plot_design, plot_projections, plot_trace
from maximin_jax.results import Trace

matplotlib.use("agg")
WHITE = [255, 255, 255]


@pytest.fixture(autouse=True)
def render_and_close():
    yield
    try:
        for number in pyplot.get_fignums():
            pyplot.figure(number).savefig(io.BytesIO(), dpi=30)
    finally:
        pyplot.close("all")


def design(domain, points, existing=()):
    width = len(domain.names)
    return mx.Design(domain, np.array(points, float), np.reshape(existing, (-1, width)))


def drawn(ax, label):
    return next(each for each in ax.collections if each.get_label() == label).get_offsets().tolist()


def colours(ax, *points):
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    return [image[int(y), int(x), :3].tolist() for x, y in ax.transData.transform(points)]


def test_a_design_over_its_shaded_domain():
    triangle = mx.Domain([(0, 1), (0, 10)], ["10 * x1 > x2"])
    ax = pyplot.subplots()[1]
    assert plot_design(design(triangle, [[0.2, 0], [1, 9]], [[1, 7]]), ax) is ax
    assert drawn(ax, "new") == [[0.2, 0], [1, 9]]
    assert drawn(ax, "existing") == [[1, 7]]
    assert ax.lines[0].get_xydata().tolist() == [[1, 9], [1, 7]]
    assert ax.get_title("left") == "2 points, δ = 0.2"
    inside, outside = colours(ax, (0.7, 3), (0.3, 7))
    assert inside != WHITE == outside


def test_a_hole_stays_white_and_a_map_keeps_its_shape():
    outline = shapely.box(0, 0, 6, 3).difference(shapely.box(1, 1, 2, 2))
    ax = plot_design(design(mx.Domain.from_polygon(outline), [[5, 1]]))
    land, hole = colours(ax, (3, 1.5), (1.5, 1.5))
    assert land != WHITE == hole
    assert ax.get_aspect() == 1


def test_one_dimension():
    ax = plot_design(design(mx.Domain([(0, 1)], ["abs(x1 - 0.5) > 0.1"]), [[0], [1]]))
    assert drawn(ax, "new") == [[0, 0], [1, 0]]
    inside, gap = colours(ax, (0.2, 0.2), (0.5, 0.2))
    assert inside != WHITE == gap


def test_levels_a_log_scale_and_names_that_look_like_mathematics():
    domain = mx.Domain({r"$\oops$": mx.Integer(1, 3), "rate": mx.Log(1e-3, 1)})
    ax = plot_design(design(domain, [[1, 1e-3], [3, 1]]))
    assert (ax.get_xlabel(), ax.get_yscale()) == (r"$\oops$", "log")
    level, between = colours(ax, (2, 0.1), (1.5, 0.1))
    assert level != WHITE == between


def test_projections_show_each_pair():
    cube = design(mx.Domain([(0, 9)] * 3), [[1, 2, 3], [4, 5, 6]])
    figure, (left, right) = pyplot.subplots(1, 2)
    grid = plot_design(cube, right)
    assert figure.axes == [left, *grid.flat]
    assert drawn(grid[0, 0], "new") == [[1, 2], [4, 5]]
    assert drawn(grid[1, 0], "new") == [[1, 3], [4, 6]]
    assert drawn(grid[1, 1], "new") == [[2, 3], [5, 6]]
    with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
        plot_projections(cube, [left, left])


def test_traces_and_boxes():
    points = np.array([[[0], [0.5]], [[0], [0.7]], [[0], [1.0]]])
    delta = np.array([[0.1, 0.5], [0.2, 0.7], [0.6, 1.0]])
    trace = Trace(np.array([5, 10]), delta, np.ones_like(delta))
    study = mx.Study(mx.Domain([(0, 1)]), points, 3, 10, 1.0, 1.0, trace, np.zeros(3))
    assert plot_trace(study).lines[0].get_xydata().tolist() == [[5, 0.2], [10, 0.7]]

    ax = plot_boxes({"annealed": study, r"$\oops$": [1, 2, 4]})
    assert [label.get_text() for label in ax.get_xticklabels()] == ["annealed", r"$\oops$"]
    medians = [line.get_ydata()[0] for line in ax.lines if line.get_linewidth() == 1.8]
    assert medians == pytest.approx([0.7, 2])
    with pytest.raises(ValueError, match="finite values"):
        plot_boxes({"none": []})


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_legend_names_everything_drawn():
    runs = np.random.default_rng(0).random((60, 2))
    learned = mx.Domain.from_labels(runs, runs[:, 0] < 0.5)
    ax = plot_design(design(learned, [[0.1, 0.1], [0.2, 0.9]], [[0.3, 0.3]]))
    assert legend(ax) == ["new runs", "earlier runs", "failed runs", "closest pair", "domain"]
    assert drawn(ax, "failed") == runs[runs[:, 0] >= 0.5].tolist()


def test_a_shadow_is_solid_out_to_its_corners_and_keeps_its_holes():
    simplex = mx.Domain([(0, 1)] * 4, "x1 + x2 + x3 + x4 <= 1")
    grid = plot_design(design(simplex, [[0, 0, 0, 0]]))
    inside = [(x, y) for x in np.arange(0.05, 1, 0.05) for y in np.arange(0.05, 0.96 - x, 0.05)]
    assert WHITE not in colours(grid[1, 0], *inside)
    assert colours(grid[1, 0], (0.6, 0.6)) == [WHITE]
    assert legend(grid[0, -1]) == ["runs", "domain"]
    tube = mx.Domain([(-1, 1)] * 3, "0.3 < x1^2 + x2^2")
    wall, bore = colours(plot_design(design(tube, [[1, 1, 1]]))[0, 0], (0.8, 0), (0.3, 0))
    assert wall != WHITE == bore


def test_three_shares_are_drawn_in_their_triangle():
    mixture = mx.Domain({"a": (0.2, 1), "b": (0, 0.4), "c": (0, 1)}, "a + b + c == 1")
    ((ax,),) = plot_design(design(mixture, [[1, 0, 0], [0.2, 0, 0.8], [0.6, 0.4, 0]]))
    np.testing.assert_allclose(drawn(ax, "new"), [[0, 0], [0.5, 0.75**0.5], [0.5, 0]], atol=1e-12)
    allowed, too_much_b = colours(ax, (0.3, 0.08), (0.8, 0.04))
    assert allowed != WHITE == too_much_b
    assert {"a", "b", "c"} <= {text.get_text() for text in ax.texts}
    with pytest.raises(ValueError, match="fixed sum"):
        mx.plots.plot_ternary(design(mx.Domain([(0, 1)] * 3), [[0, 0, 0]]))


def test_points_of_ones_own_are_drawn_through_their_score(square):
    points = [[0.1, 0.2], [0.9, 0.4], [0.5, 0.8]]
    assert drawn(plot_design(mx.score(square, points)), "new") == points


@pytest.mark.parametrize("name", mx.plots.__all__)
def test_a_plain_array_is_refused_with_what_to_pass(name):
    with pytest.raises(ValueError, match=r"mx\.score|what anneal returns|a dict|compare_designs"):
        getattr(mx.plots, name)(np.zeros((3, 2)))

"""Polygons, learned domains and candidates."""

import numpy as np
import pytest
import shapely
from sklearn.ensemble import ExtraTreesClassifier, GradientBoostingClassifier
from sklearn.svm import SVC

import maximin_jax as mx

POINTS = np.random.default_rng(0).random((3000, 2))
IN_DISK = (POINTS**2).sum(axis=1) < 0.6


def test_polygon_forms_agree():
    corners = [(0, 0), (4, 0), (0, 3)]
    feature = {"geometry": {"type": "Polygon", "coordinates": [[*corners, corners[0]]]}}
    forms = corners, shapely.Polygon(corners), {"features": [feature]}
    samples = [mx.Domain.from_polygon(form).sample(5) for form in forms]
    assert np.array_equal(samples[0], samples[1]) and np.array_equal(samples[0], samples[2])
    assert mx.score(mx.Domain.from_polygon(corners), corners[1:]).delta == pytest.approx(5)


def test_polygon_mistakes():
    with pytest.warns(UserWarning, match="degrees"):
        mx.Domain.from_polygon(shapely.box(2.2, 48.8, 2.5, 48.9))
    with pytest.raises(ValueError, match="Self-intersection"):
        mx.Domain.from_polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    with pytest.raises(ValueError, match="no polygon"):
        mx.Domain.from_polygon(shapely.Point(0, 0))


@pytest.mark.parametrize("kind", [ExtraTreesClassifier, GradientBoostingClassifier])
def test_learned_domain_agrees_with_scikit_learn(kind):
    model, trials = (
        kind(n_estimators=15, random_state=0),
        np.random.default_rng(1).random((2000, 2)),
    )
    options = {"bounds": [(0, 1)] * 2, "classifier": model, "threshold": 0.7}
    domain = mx.Domain.from_labels(POINTS, IN_DISK, **options)
    truth = model.fit(POINTS, IN_DISK).predict_proba(trials)[:, 1] > 0.7
    assert np.array_equal(domain.contains(trials), truth)


def test_a_higher_threshold_shrinks_a_tree_and_offsets_lose_nothing():
    plain, wary = (mx.Domain.from_labels(1e9 + POINTS, IN_DISK, threshold=t) for t in (0.5, 0.95))
    assert 0 < plain.label_error < 0.03
    assert np.array_equal(plain.contains(1e9 + POINTS), IN_DISK)
    assert plain.contains(wary.sample(500)).all()
    assert wary.contains(1e9 + POINTS).sum() < IN_DISK.sum()


def test_label_mistakes():
    for labels, options, message in (
        (np.ones(len(POINTS)), {}, "two of each"),
        (IN_DISK[1:], {}, "3000 labels"),
        (np.where(IN_DISK, "ok", "no"), {}, "True/False"),
        (IN_DISK, {"classifier": SVC()}, "host_indicator"),
    ):
        with pytest.raises(ValueError, match=message):
            mx.Domain.from_labels(POINTS, labels, **options)


def test_candidates_with_repeats_a_constant_column_and_a_constraint():
    table = [[0, 7], [0, 7], [1, 7], [2, 7], [9, 7]]
    domain = mx.Domain.from_candidates(table, constraints=["x1 < 5"])
    assert domain.contains([[1, 7], [1.5, 7], [9, 7]]).tolist() == [True, False, False]
    assert sorted(mx.design(domain, 2, effort="quick").rows) == [0, 3]
    with pytest.raises(ValueError, match="only 3 different points"):
        mx.design(domain, 4)

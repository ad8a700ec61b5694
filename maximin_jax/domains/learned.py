"""Domains learned from runs that worked or failed: scikit-learn trees, evaluated in JAX."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int
from sklearn.base import clone
from sklearn.ensemble import (
    ExtraTreesClassifier,
    GradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.model_selection import StratifiedKFold
from sklearn.tree import DecisionTreeClassifier

from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.indicators import TracedIndicator

_FORESTS = (RandomForestClassifier, ExtraTreesClassifier)


class Trees(NamedTuple):
    """Trees padded to one size. A leaf is its own child, and the leaves' votes add up."""

    feature: Int[Array, "tree node"]
    threshold: Float[Array, "tree node"]
    children: Int[Array, "tree node 2"]
    vote: Float[Array, "tree node"]


def read_labels(feasible: Any, count: int) -> np.ndarray:
    labels = np.asarray(feasible)
    if labels.shape != (count,):
        raise ValueError(f"feasible must hold {count} labels, one a point, not {labels.shape}.")
    if not all(isinstance(label, int | float) and label in (0, 1) for label in labels.tolist()):
        raise ValueError("feasible must hold True/False or 1/0 only; convert or drop the others.")
    labels = labels.astype(bool)
    if min(labels.sum(), (~labels).sum()) < 2:
        raise ValueError(
            f"feasible has {labels.sum()} runs that worked and {(~labels).sum()} that failed; "
            "learning a boundary takes at least two of each."
        )
    return labels


def learn(
    chart: Chart,
    points: np.ndarray,
    labels: np.ndarray,
    classifier: Any,
    threshold: float,
    seed: int,
) -> tuple[TracedIndicator, float]:
    """The learned test and its cross-validated error rate, both at the given `threshold`."""
    if not isinstance(threshold, int | float) or not 0 < threshold < 1:
        raise ValueError(f"threshold must be a probability between 0 and 1, not {threshold!r}.")
    estimator = _estimator(classifier, seed)
    # scikit-learn rounds inputs to float32, which only scaled ones survive.
    features = chart.scaled(points)
    folds = StratifiedKFold(min(5, labels.sum(), (~labels).sum()), shuffle=True, random_state=seed)
    mistakes = 0
    for train, test in folds.split(features, labels):
        model = clone(estimator).fit(features[train], labels[train])
        mistakes += ((_confidence(model, features[test]) > threshold) != labels[test]).sum()
    model = estimator.fit(features, labels)
    if not (_confidence(model, features) > threshold).any():
        raise ValueError(f"No run reaches the confidence {threshold}; lower threshold or add runs.")
    return _indicator(chart, model, features[:1], threshold), float(mistakes / len(labels))


def _estimator(classifier: Any, seed: int) -> Any:
    if isinstance(classifier, str) and classifier in ("tree", "forest"):
        tree = classifier == "tree"
        classifier = DecisionTreeClassifier() if tree else RandomForestClassifier(50)
    if not isinstance(classifier, (DecisionTreeClassifier, GradientBoostingClassifier, *_FORESTS)):
        raise ValueError(
            "classifier must be 'tree', 'forest', or a scikit-learn decision tree, random forest, "
            "extra-trees or gradient-boosting classifier; for any other, fit it and pass its "
            "predict method as host_indicator."
        )
    estimator = clone(classifier)
    return estimator.set_params(random_state=seed) if estimator.random_state is None else estimator


def _smoothed_shares(tree: Any) -> np.ndarray:
    """Laplace's rule, without which every pure leaf of a lone tree would claim certainty."""
    return (tree.value[:, 0, 1] * tree.n_node_samples + 1) / (tree.n_node_samples + 2)


def _confidence(model: Any, features: np.ndarray) -> np.ndarray:
    if isinstance(model, DecisionTreeClassifier):
        return _smoothed_shares(model.tree_)[model.apply(features)]
    return model.predict_proba(features)[:, 1]


def _indicator(chart: Chart, model: Any, example: np.ndarray, threshold: float) -> TracedIndicator:
    members = [model] if isinstance(model, DecisionTreeClassifier) else np.ravel(model.estimators_)
    trees = [member.tree_ for member in members]
    if isinstance(model, DecisionTreeClassifier):
        votes = [_smoothed_shares(model.tree_)]
    elif isinstance(model, _FORESTS):
        votes = [tree.value[:, 0, 1] / len(trees) for tree in trees]
    else:
        votes = [model.learning_rate * tree.value[:, 0, 0] for tree in trees]
        prior = model.decision_function(example)[0]
        prior -= model.learning_rate * sum(member.predict(example)[0] for member in members)
        odds = np.log(threshold / (1 - threshold))
        threshold = (odds / 2 if model.loss == "exponential" else odds) - prior

    size = max(tree.node_count for tree in trees)

    def stack(rows: list[np.ndarray], dtype: Any) -> Any:
        return np.stack([np.resize(row, (size, *row.shape[1:])) for row in rows]).astype(dtype)

    def children(tree: Any) -> np.ndarray:
        both = np.column_stack([tree.children_left, tree.children_right])
        return np.where(both < 0, np.arange(tree.node_count)[:, None], both)

    arrays = Trees(
        stack([np.maximum(tree.feature, 0) for tree in trees], np.int32),
        stack([tree.threshold for tree in trees], float),
        stack([children(tree) for tree in trees], np.int32),
        stack(votes, float),
    )
    depth = max(tree.max_depth for tree in trees)
    # The nudge keeps an exact tie of votes outside, whatever the order of their sum.
    test = Partial(partial(_is_confident, depth=depth), chart, arrays, np.array(threshold + 1e-6))
    return TracedIndicator(test, cost=1e-8 * len(trees) * depth)


def _is_confident(
    chart: Chart, trees: Trees, needed: Float[Array, ""], point: Float[Array, " d"], *, depth: int
) -> Bool[Array, ""]:
    features = chart.scaled(point, jnp)

    def vote(tree: Trees) -> Array:
        def descend(_: int, node: Array) -> Array:
            right = features[tree.feature[node]] > tree.threshold[node]
            return tree.children[node, right.astype(jnp.int32)]

        return tree.vote[jax.lax.fori_loop(0, depth, descend, jnp.int32(0))]

    return jax.vmap(vote)(trees).sum() > needed

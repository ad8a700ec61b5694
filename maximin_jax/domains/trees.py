"""scikit-learn's trees and their ensembles, translated for JAX."""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Bool, Float, Int
from sklearn.ensemble import (
    ExtraTreesClassifier,
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
)
from sklearn.tree import DecisionTreeClassifier

from maximin_jax.geometry.chart import Chart
from maximin_jax.geometry.indicators import TracedIndicator

# It keeps an exact tie of votes outside, whatever the order of their sum.
_NUDGE = 1e-6


class Trees(NamedTuple):
    """Trees padded to one size. A leaf is its own child, and the leaves' votes add up."""

    feature: Int[Array, "tree node"]
    threshold: Float[Array, "tree node"]
    children: Int[Array, "tree node 2"]
    vote: Float[Array, "tree node"]


def smoothed_shares(tree: Any) -> np.ndarray:
    """Laplace's rule, without which every pure leaf of a lone tree would claim certainty."""
    return (tree.value[:, 0, 1] * tree.n_node_samples + 1) / (tree.n_node_samples + 2)


def translate(chart: Chart, model: Any, threshold: float) -> TracedIndicator | None:
    """The test that a fitted model's confidence is above `threshold`, if it is made of trees."""
    members = _members(model)
    if not members:
        return None
    size, depth = max(len(tree.vote) for tree, _ in members), max(depth for _, depth in members)
    padded = [[np.resize(part, (size, *part.shape[1:])) for part in tree] for tree, _ in members]
    trees = Trees._make(map(np.stack, zip(*padded, strict=True)))
    if isinstance(model, GradientBoostingClassifier | HistGradientBoostingClassifier):
        # Boosted votes are log odds, which start from a constant.
        origin = np.zeros((1, model.n_features_in_))
        prior = model.decision_function(origin)[0] - sum(_vote_at_zero(t) for t, _ in members)
        odds = np.log(threshold / (1 - threshold))
        threshold = (odds / 2 if model.loss == "exponential" else odds) - prior
    test = Partial(partial(_is_confident, depth=depth), chart, trees, np.array(threshold + _NUDGE))
    return TracedIndicator(test, cost=1e-8 * len(members) * depth)


def _members(model: Any) -> list[tuple[Trees, int]]:
    """Each tree of the model, unpadded, with its depth."""
    if isinstance(model, DecisionTreeClassifier):
        return [_from_tree(model.tree_, smoothed_shares(model.tree_))]
    if isinstance(model, RandomForestClassifier | ExtraTreesClassifier):
        trees = [member.tree_ for member in model.estimators_]
        return [_from_tree(tree, tree.value[:, 0, 1] / len(trees)) for tree in trees]
    if isinstance(model, GradientBoostingClassifier) and model.init in (None, "zero"):
        trees = [member.tree_ for member in np.ravel(model.estimators_)]
        return [_from_tree(tree, model.learning_rate * tree.value[:, 0, 0]) for tree in trees]
    if isinstance(model, HistGradientBoostingClassifier):
        # These trees have no public form. Should theirs change, the model runs on the host.
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            return [_from_records(stage.nodes) for (stage,) in model._predictors]
    return []


def _from_tree(tree: Any, votes: np.ndarray) -> tuple[Trees, int]:
    children = np.column_stack([tree.children_left, tree.children_right])
    return _tree(tree.feature, tree.threshold, children, children[:, 0] < 0, votes), tree.max_depth


def _from_records(nodes: np.ndarray) -> tuple[Trees, int]:
    children = np.column_stack([nodes["left"], nodes["right"]])
    parts = nodes["feature_idx"], nodes["num_threshold"], children, nodes["is_leaf"] > 0
    return _tree(*parts, nodes["value"]), int(nodes["depth"].max())


def _tree(feature: Any, threshold: Any, children: Any, is_leaf: Any, vote: Any) -> Any:
    children = np.where(is_leaf[:, None], np.arange(len(vote))[:, None], children)
    feature = np.where(is_leaf, 0, feature)
    return Trees(feature.astype(np.int32), threshold, children.astype(np.int32), vote)


def _vote_at_zero(tree: Trees) -> float:
    node = 0
    while tree.children[node, 0] != node:
        node = int(tree.children[node, int(tree.threshold[node] < 0)])
    return float(tree.vote[node])


def _is_confident(
    chart: Chart, trees: Trees, needed: Float[Array, ""], point: Float[Array, " d"], *, depth: int
) -> Bool[Array, ""]:
    features = chart.features(point, jnp)

    def vote(tree: Trees) -> Array:
        def descend(_: int, node: Array) -> Array:
            right = features[tree.feature[node]] > tree.threshold[node]
            return tree.children[node, right.astype(jnp.int32)]

        return tree.vote[jax.lax.fori_loop(0, depth, descend, jnp.int32(0))]

    return jax.vmap(vote)(trees).sum() > needed

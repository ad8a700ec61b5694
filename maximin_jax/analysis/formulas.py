"""A goal's objectives and limits, or its event, read against the names of the inputs and outputs.

Whatever must be learned from runs is a quantity: an objective, or the side of a limit that names an
output. The formulas then speak of one table, whose columns are the inputs and those quantities.
"""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from maximin_jax.analysis.goals import Goal
from maximin_jax.domains import expressions
from maximin_jax.domains.expressions import Node
from maximin_jax.domains.parsing import names_in, parse, parse_formula, quote

_ZERO = Node("number")
# How a comparison splits if the function is on its smaller side, and if it is on its larger.
_JOINS = {"maximum": ("and", "or"), "minimum": ("or", "and"), "abs": ("and", "or")}


class UnknownOutputError(ValueError):
    """A goal names something that is neither an input nor an output."""


class Limit(NamedTuple):
    text: str
    node: Node


class Formulas:
    """`categories` has the names that each categorical input takes.

    Attributes:
        quantities: each as a formula of the inputs and `outputs`, with its column in the table.
        objectives, signs: their columns, and 1 or −1, so that the product is to be minimised.
    """

    def __init__(
        self,
        goal: Goal,
        inputs: Sequence[str],
        categories: Mapping[str, Sequence[str]],
        outputs: Sequence[str],
    ) -> None:
        self.goal, self.inputs, self.outputs = goal, list(inputs), list(outputs)
        names, self.quantities = [*inputs, *outputs], dict[Node, int]()
        if unknown := names_beyond(goal, names):
            hint = "" if all(map(str.isidentifier, names)) else ", with backticks around odd names"
            raise UnknownOutputError(
                f"The goal names {unknown[0]!r:.60}, but the outputs are {', '.join(outputs)}, and "
                f"the inputs {', '.join(inputs)}; correct the goal{hint}. No result is lost."
            )
        by_column = {names.index(name): known for name, known in categories.items()}
        formulas = [parse_formula(text, names, by_column) for text in goal.objectives]
        self.objectives = [int(self._column(node).leaf) for node in formulas]
        self.signs = np.array(goal.signs, int)
        self.limits = [
            Limit(text, self._on_table(Node("and", tuple(parse(text, names, by_column))), text))
            for text in goal.conditions
        ]
        if not self.quantities:
            raise ValueError(
                f"The event {quote(goal.conditions[0])} names no output, so it needs no simulator; "
                "name one, as in 'stress > 300'."
            )

    def table(self, points: np.ndarray, results: np.ndarray) -> np.ndarray:
        """From a row of the inputs and one of the outputs for each run. NaN is an unknown."""
        known = np.hstack([points, results])
        with np.errstate(all="ignore"):
            values = np.column_stack([expressions.value(q, known, np) for q in self.quantities])
        return np.hstack([points, np.where(np.isfinite(values), values, np.nan)])

    def costs(self, table: np.ndarray) -> np.ndarray:
        """The objectives, each with the sign at which less is better."""
        return table[:, self.objectives] * self.signs

    def meets(self, table: np.ndarray) -> np.ndarray:
        """Whether each row has every objective, and meets every limit."""
        return ~np.isnan(self.costs(table)).any(axis=1) & (self.misses(table) == 0).all(axis=1)

    def misses(self, table: np.ndarray) -> np.ndarray:
        """How far each row is from meeting each limit: 0 if it does, and NaN if that is unknown."""
        misses = np.zeros((len(table), len(self.limits)))
        with np.errstate(all="ignore"):
            for at, (_, node) in enumerate(self.limits):
                short = np.maximum(-expressions.margin(node, table, np), np.finfo(float).tiny)
                misses[:, at] = np.where(expressions.holds(node, table, np), 0, short)
        return misses

    def shortfalls(self, table: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """The misses of each row in one number, where each limit counts by its size in `runs`."""
        total = np.zeros(len(table))
        for missed, usual in zip(self.misses(table).T, self.misses(runs).T, strict=True):
            usual = usual[np.isfinite(usual) & (usual > 0)]
            with np.errstate(over="ignore"):
                total += np.log1p(np.minimum(missed / (np.median(usual) if len(usual) else 1), 1e9))
        return np.where(np.isnan(total + self.costs(table).sum(axis=1)), np.inf, total)

    def missed(self, row: np.ndarray) -> str:
        """The limits that one row of the table misses, and by how much."""
        pairs = zip(self.limits, self.misses(row[None])[0], strict=True)
        return " and ".join(
            quote(limit.text) + f" by {miss if miss > 1e-300 else 0:.3g}" * bool(np.isfinite(miss))
            for limit, miss in pairs
            if miss
        )

    def _column(self, quantity: Node) -> Node:
        column = self.quantities.setdefault(quantity, len(self.inputs) + len(self.quantities))
        return Node("variable", leaf=column)

    def _has_outputs(self, node: Node) -> bool:
        return max(expressions.columns(node), default=-1) >= len(self.inputs)

    def _on_table(self, node: Node, text: str) -> Node:
        """The condition, in which each comparison has at most one quantity, alone on its side."""
        if not self._has_outputs(node):
            return node
        if node.operation in ("and", "or"):
            return node._replace(operands=tuple(self._on_table(n, text) for n in node.operands))
        if node.operation not in ("<", "<="):
            raise ValueError(
                f"The limit {quote(text)} asks whether an output is exactly some value, which no "
                "model can tell; use <= or >=, or a band such as abs(y - 3) <= 0.01."
            )
        for at, side in enumerate(node.operands):
            if side.operation in _JOINS and self._has_outputs(side):  # A kink is hard to learn.
                split = Node(_JOINS[side.operation][at], tuple(_without_kink(node, at)))
                return self._on_table(split, text)
        smaller, larger = node.operands
        if self._has_outputs(smaller) and self._has_outputs(larger):
            smaller, larger = Node("add", (smaller, _negative(larger))), _ZERO
        sides = (self._column(s) if self._has_outputs(s) else s for s in (smaller, larger))
        return node._replace(operands=tuple(sides))


def check_formulas(goal: Goal, domain: Any, outputs: Sequence[str] | None) -> None:
    """Refuse a faulty goal. While the `outputs` are not known, any other name may be one."""
    outputs = names_beyond(goal, domain.names) if outputs is None else outputs
    Formulas(goal, domain.names, domain.categories, outputs)


def names_beyond(goal: Goal, known: Sequence[str]) -> list[str]:
    """The names in a goal that are not `known`. An objective is a name unless it is a formula."""
    objectives = [text for text in goal.objectives if text not in known]
    named = [name for text in objectives for name in names_in(text, is_formula=True) or [text]]
    named += [name for text in goal.conditions for name in names_in(text)]
    spelled = {unicodedata.normalize("NFC", name) for name in known}
    return [name for name in dict.fromkeys(named) if name not in spelled]


def _without_kink(comparison: Node, at: int) -> Iterator[Node]:
    """A comparison for each branch of the abs, min or max on one side."""
    side, other = comparison.operands[at], comparison.operands[1 - at]
    order = -1 if at else 1
    for branch in side.operands:
        yield comparison._replace(operands=(branch, other)[::order])
    if side.operation == "abs":
        yield comparison._replace(operands=(_negative(other), *side.operands)[::order])


def _negative(node: Node) -> Node:
    return Node("negative", (node,))

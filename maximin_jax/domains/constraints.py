"""Parsed constraints, sorted by what can be done with them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from maximin_jax.domains import expressions
from maximin_jax.domains.expressions import Node
from maximin_jax.domains.parsing import parse, quote
from maximin_jax.domains.variables import Discrete, Log, Variable

MAX_CONSTRAINTS = 1000


@dataclass(frozen=True)
class Constraint:
    """A `geometry.protocols.Condition`. Those with the same tree share their compiled code."""

    text: str = field(compare=False)
    node: Node
    form: np.ndarray | None = field(compare=False)
    discrete_columns: frozenset[int]

    @property
    def on_levels(self) -> bool:
        return bool(self.discrete_columns)

    @property
    def label(self) -> str:
        return quote(self.text)

    @property
    def is_equality(self) -> bool:
        return self.node.operation == "=="

    @property
    def is_eliminated(self) -> bool:
        return self.is_equality and expressions.columns(self.node) != self.discrete_columns

    @property
    def jumps(self) -> bool:
        operations = {part.operation for part in expressions.walk(self.node)}
        return bool(operations & {"floor", "ceil", "mod"})

    def holds(self, values: Any, xp: Any) -> Any:
        return expressions.holds(self.node, values, xp, self.discrete_columns)

    def admits(self, values: np.ndarray) -> np.ndarray:
        return expressions.holds(self.node, values, np, self.discrete_columns, typed=True)

    def margin(self, values: Any, xp: Any) -> Any:
        return expressions.margin(self.node, values, xp)


def read_constraints(texts: Any, variables: Mapping[str, Variable]) -> tuple[Constraint, ...]:
    texts = list(texts) if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
    if len(texts) > MAX_CONSTRAINTS:
        raise ValueError(f"Give at most {MAX_CONSTRAINTS} constraints, or use an indicator.")
    kinds = list(variables.values())
    return tuple(
        _classify(text, node, kinds)
        for text in texts
        if text is not None
        for node in parse(text, list(variables))
    )


def _classify(text: str, node: Node, kinds: list[Variable]) -> Constraint:
    def discrete(part: Node) -> list[bool]:
        return [isinstance(kinds[column], Discrete) for column in expressions.columns(part)]

    form = _linear_form(node, kinds)
    for part in expressions.walk(node):
        if part.operation == "==" and form is None and not all(discrete(part)):
            raise ValueError(
                f"Constraint {quote(text)}: a nonlinear equality is not supported, nor one on a "
                "Log variable or inside 'or'. Solve it for one variable, or allow a band such as "
                "abs(left - right) <= 0.01."
            )
    on_levels = (j for j in expressions.columns(node) if isinstance(kinds[j], Discrete))
    return Constraint(text, node, form, frozenset(on_levels))


def _linear_form(node: Node, kinds: list[Variable]) -> np.ndarray | None:
    if node.operation not in ("<", "<=", "=="):
        return None
    if any(isinstance(kinds[column], Log) for column in expressions.columns(node)):
        return None
    with np.errstate(all="ignore"):
        left, right = (expressions.affine(side, len(kinds)) for side in node.operands)
        form = None if left is None or right is None else right - left
    return form if form is not None and np.isfinite(form).all() and form[:-1].any() else None

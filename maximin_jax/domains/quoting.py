"""Comparisons of categories in a constraint's syntax tree, where variable j is called c<j>."""

import ast
from collections.abc import Mapping, Sequence

_HOW = 'compare a Categories variable with a quoted name by == or !=, as in alloy == "steel"'


def number_categories(
    tree: ast.expr, names: Sequence[str], categories: Mapping[int, Sequence[str]]
) -> None:
    """Replace each quoted name by its position, and refuse any other use of a category."""
    compared: set[ast.AST] = set()
    for node in ast.walk(tree):  # Parents come before their children.
        if isinstance(node, ast.Compare) and compares_categories(node):
            sides = [node.left, *node.comparators]
            _number(node, sides, names, categories)
            compared.update(sides)
        elif (column := _column(node)) is not None and node not in compared:
            raise ValueError(f"{names[column]} has no numeric value; {_HOW}")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            raise ValueError(f"the text {node.value!r:.40} is not allowed here; {_HOW}")


def compares_categories(comparison: ast.Compare) -> bool:
    return any(_column(side) is not None for side in (comparison.left, *comparison.comparators))


def _number(
    comparison: ast.Compare,
    sides: list[ast.expr],
    names: Sequence[str],
    categories: Mapping[int, Sequence[str]],
) -> None:
    column, *others = (column for column in map(_column, sides) if column is not None)
    known = list(categories[column])
    if not all(isinstance(operator, ast.Eq | ast.NotEq) for operator in comparison.ops):
        raise ValueError(f"{names[column]} has no order; {_HOW}")
    if any(list(categories[other]) != known for other in others):
        raise ValueError("it compares variables with different categories; list the same for both")
    for side in (side for side in sides if _column(side) is None):
        if not isinstance(side, ast.Constant) or not isinstance(side.value, str):
            raise ValueError(f"{names[column]} has no numeric value; {_HOW}")
        if side.value not in known:
            raise ValueError(f"{side.value!r:.40} is no category of {names[column]}; use {known}")
        side.value = known.index(side.value)


def _column(node: ast.AST) -> int | None:
    is_category = isinstance(node, ast.Name) and node.id[0] == "c" and node.id[1:].isdigit()
    return int(node.id[1:]) if is_category and isinstance(node, ast.Name) else None

"""Constraint text to expression trees. Only listed syntax passes, and nothing is executed."""

import ast
import math
import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise

from maximin_jax.domains.expressions import FUNCTIONS, Node
from maximin_jax.domains.quoting import compares_categories, number_categories

MAX_LENGTH = 10_000
MAX_DEPTH = 50

_TOKEN = re.compile(
    r"`(?P<quoted>[^`]*)`"
    r"|(?P<text>\"[^\"]*\"|'[^']*'|“[^”]*”)"
    r"|(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<word>[^\W\d]\w*)(?P<call>(?=\s*\())?"
    r"|(?P<symbol>[<>=!]=|\*\*|\S)"
)
_SYMBOLS = {
    **{symbol: symbol for symbol in ("+", "-", "*", "/", "%", "**", "(", ")", ",")},
    **{symbol: symbol for symbol in ("<", "<=", ">", ">=", "==", "!=")},
    **{"^": "**", "=": "==", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*"},
}
_CONSTANTS = {"pi": math.pi, "e": math.e}
_ARITHMETIC = {ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power", ast.Mod: "mod"}
# Each comparison as (operation, whether to swap its sides), and the comparison that negates it.
_COMPARISONS = {
    ast.Lt: ("<", False, ast.GtE),
    ast.LtE: ("<=", False, ast.Gt),
    ast.Gt: ("<", True, ast.LtE),
    ast.GtE: ("<=", True, ast.Lt),
    ast.Eq: ("==", False, ast.NotEq),
    ast.NotEq: ("!=", False, ast.Eq),
}
_ALLOWED = "use numbers, variables, + - * / % ^, functions, comparisons, and, or, not"
_BACKTICKS = "put a name with spaces or symbols between backticks"
_TOO_DEEP = f"it nests deeper than {MAX_DEPTH} levels; split it into several constraints"


def parse(text: str, names: Sequence[str], categories: Mapping[int, Sequence[str]]) -> list[Node]:
    """The conditions that must all hold for the constraint `text` to hold.

    `categories` has the names that each categorical variable takes, by its column.
    """
    if not isinstance(text, str):
        raise ValueError(
            f"A constraint must be text such as 'x1 > x2', not {text!r}; "
            "pass a function as indicator or host_indicator."
        )
    try:
        tree = _syntax_tree(text, names, categories)
        return conjuncts(_condition(tree, negate=False, depth=0))
    except ValueError as error:
        raise ValueError(f"Constraint {quote(text)}: {error}.") from None


def parse_formula(text: str, names: Sequence[str], categories: Mapping[int, Sequence[str]]) -> Node:
    """The number that `text` stands for. A name alone needs no backticks."""
    if text in names and names.index(text) not in categories:
        return Node("variable", leaf=names.index(text))
    try:
        return _arithmetic(_syntax_tree(text, names, categories), depth=0)
    except ValueError as error:
        raise ValueError(f"Objective {quote(text)}: {error}.") from None


def names_in(text: str, is_formula: bool = False) -> list[str]:
    """The variables that `text` seems to name. If it is no formula after all, there are none."""
    tokens = _TOKEN.finditer(unicodedata.normalize("NFC", text[:MAX_LENGTH]))
    found = [token["quoted"] or token["word"] for token in tokens if token["call"] is None]
    names = [name for name in found if name and name not in ("and", "or", "not", *_CONSTANTS)]
    try:
        if is_formula:
            parse_formula(text, names, {})
    except ValueError:
        return []
    return list(dict.fromkeys(names))


def quote(text: str) -> str:
    return repr(text if len(text) <= 100 else text[:97] + "...")


def _syntax_tree(
    text: str, names: Sequence[str], categories: Mapping[int, Sequence[str]]
) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"it is over {MAX_LENGTH:,} characters long; split it into several")
    known = {unicodedata.normalize("NFC", name): column for column, name in enumerate(names)}
    tokens = _TOKEN.finditer(unicodedata.normalize("NFC", text))
    source = " ".join(_translate(token, known, categories) for token in tokens)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SyntaxWarning)
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise ValueError(_TOO_DEEP) from None
    except SyntaxError as error:
        if "nested" in error.msg:
            raise ValueError(_TOO_DEEP) from None
        raise ValueError(
            "its syntax is not valid; check the brackets, and write products as 2*x"
        ) from None
    number_categories(tree, names, categories)
    return tree


def _translate(
    token: re.Match[str], known: dict[str, int], categories: Mapping[int, Sequence[str]]
) -> str:
    """One token as Python source, in which variable j is called v<j>, or c<j> if categorical."""
    if token["text"]:
        return f"({token['text'][1:-1]!r})"  # The brackets keep two texts from joining.
    if token["number"]:
        return token["number"]
    if token["symbol"]:
        if token["symbol"] not in _SYMBOLS:
            raise ValueError(f"{token['symbol']!r} is not allowed; {_ALLOWED}")
        return _SYMBOLS[token["symbol"]]
    word = token["word"]
    if word in ("and", "or", "not"):
        return word
    name = word or token["quoted"]
    if token["call"] is not None and word in FUNCTIONS:
        return word
    if name in known:
        return f"{'c' if known[name] in categories else 'v'}{known[name]}"
    if word in _CONSTANTS:
        return repr(_CONSTANTS[word])
    if token["call"] is not None:
        raise ValueError(
            f"unknown function {name!r}; the functions are {', '.join(FUNCTIONS)} ({_BACKTICKS})"
        )
    if any(name in each for each in categories.values()):
        raise ValueError(f'{name} is a category; put it in quotes, as "{name}"')
    raise ValueError(f"unknown name {name!r}; the variables are {', '.join(known)} ({_BACKTICKS})")


def _condition(tree: ast.expr, negate: bool, depth: int) -> Node:
    """A tree of and, or and comparisons. Negations move inward so that NaN always fails."""
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not):
        return _condition(tree.operand, not negate, depth + 1)
    if isinstance(tree, ast.BoolOp):
        parts = [_condition(part, negate, depth + 1) for part in tree.values]
        return Node("and" if isinstance(tree.op, ast.And) != negate else "or", tuple(parts))
    if not isinstance(tree, ast.Compare):
        raise ValueError("it must be a comparison such as 'x1 + x2 <= 1', or several joined by and")
    sides = [_arithmetic(side, depth + 1) for side in (tree.left, *tree.comparators)]
    parts = []
    for comparison, (left, right) in zip(tree.ops, pairwise(sides), strict=True):
        kind = _COMPARISONS[type(comparison)][2] if negate else type(comparison)
        operation, swap, _ = _COMPARISONS[kind]
        part = Node(operation, (right, left) if swap else (left, right))
        parts.append(Node("verdict", (part,)) if compares_categories(tree) else part)
    return parts[0] if len(parts) == 1 else Node("or" if negate else "and", tuple(parts))


def _arithmetic(tree: ast.expr, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    match tree:
        case ast.Constant(value=int() | float() as number):
            if abs(number) > 1e308:
                raise ValueError("a number in it is too large for float64; rescale it")
            return Node("number", leaf=float(number))
        case ast.Name(id=name) if name not in FUNCTIONS:
            return Node("variable", leaf=int(name[1:]))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _arithmetic(operand, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return Node("negative", (_arithmetic(operand, depth + 1),))
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return _sum(tree, depth + 1)
        case ast.BinOp(left=left, op=op, right=right):
            operands = _arithmetic(left, depth + 1), _arithmetic(right, depth + 1)
            return Node(_ARITHMETIC[type(op)], operands)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in FUNCTIONS:
            operation, count = FUNCTIONS[name]
            if name == "nonzero":
                return _count(arguments)
            if len(arguments) < 2 if count is None else len(arguments) != count:
                raise ValueError(f"{name} takes {count or 'two or more'} argument(s)")
            return Node(operation, tuple(_arithmetic(part, depth + 1) for part in arguments))
    raise ValueError(f"it holds syntax that is not allowed; {_ALLOWED}")


def _sum(tree: ast.expr, depth: int) -> Node:
    """A chain of + and − as one flat node, so that a long sum does not count as nesting."""
    terms = []
    while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
        term = _arithmetic(tree.right, depth)
        terms.append(term if isinstance(tree.op, ast.Add) else Node("negative", (term,)))
        tree = tree.left
    return Node("add", (_arithmetic(tree, depth), *reversed(terms)))


def _count(arguments: list[ast.expr]) -> Node:
    names = [each.id for each in arguments if isinstance(each, ast.Name)]
    if not arguments or len(set(names)) < len(arguments):
        raise ValueError("nonzero takes different variables, as in nonzero(a, b, c) <= 2")
    return Node("nonzero", tuple(Node("variable", leaf=int(name[1:])) for name in names))


def conjuncts(node: Node) -> list[Node]:
    if node.operation != "and":
        return [node]
    return [part for operand in node.operands for part in conjuncts(operand)]

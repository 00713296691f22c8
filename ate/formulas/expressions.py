"""Arithmetic and logic in data files, such as `VCU.high + 50mV`, parsed once and never given to `eval`."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ate.errors import InputError, unknown
from ate.formulas.quantities import MAX_LENGTH, with_plain_numbers

MAX_DEPTH = 40
_MOST_REMEMBERED = 4096  # formulas; every chip asks for the same ones again

Names = Mapping[str, Any]
_Node = Callable[[Names], Any]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "min": min,
    "max": max,
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@dataclass(frozen=True)
class Expression:
    text: str
    names: frozenset[str]  # `VCU.low` is one name
    _node: _Node

    def __call__(self, names: Names) -> float:
        """The value; a condition gives 1 or 0."""
        try:
            value = float(self._node(names))
        except (ArithmeticError, ValueError, TypeError) as error:
            raise InputError(f"cannot work out {self.text!r}: {error}") from None
        if not math.isfinite(value):
            raise InputError(f"{self.text!r} is not a finite number")
        return value


def syntax(text: str) -> ast.expr:
    """The syntax tree of `text`, with its quantities turned into numbers."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have at most {MAX_LENGTH} characters")
    if "#" in text:  # Python would drop the rest as a comment
        raise InputError(f"cannot read {text!r} as a number or an expression")
    try:
        tree = ast.parse(re.sub(r"\s+", " ", with_plain_numbers(text)).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"cannot read {text!r} as a number or an expression") from None
    level: list[ast.AST] = [tree]
    for _ in range(MAX_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise InputError(f"an expression may nest at most {MAX_DEPTH} deep")
    return tree


@lru_cache(maxsize=_MOST_REMEMBERED)
def expression(source: str | float) -> Expression:
    text = str(source)
    return from_syntax(syntax(text), text)


@lru_cache(maxsize=_MOST_REMEMBERED)
def divisors(source: str | float) -> tuple[Expression, ...]:
    """What a formula divides by, except under an `if`, which may be there to guard the division."""
    found = []
    waiting: list[ast.AST] = [syntax(str(source))]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
            found.append(from_syntax(node.right, ast.unparse(node.right)))
        if not isinstance(node, ast.IfExp):
            waiting += ast.iter_child_nodes(node)
    return tuple(found)


def from_syntax(tree: ast.expr, text: str) -> Expression:
    names: set[str] = set()
    node = _compile(tree, names)
    return Expression(text, frozenset(names), node)


def _compile(tree: ast.expr, used: set[str]) -> _Node:
    """A function that works out `tree` from the values of names. The names that it reads are added to `used`."""

    def compiled(child: ast.expr) -> _Node:
        return _compile(child, used)

    match tree:
        case ast.Constant(value=int() | float() as number):
            return lambda names: float(number)
        case ast.Name() | ast.Attribute(value=ast.Name()):
            name = ast.unparse(tree)
            used.add(name)
            return lambda names: _look_up(name, names)
        case ast.UnaryOp(op=unary) if type(unary) in OPERATORS:
            apply = OPERATORS[type(unary)]
            operand = compiled(tree.operand)
            return lambda names: apply(operand(names))
        case ast.BinOp(op=binary) if type(binary) in OPERATORS:
            apply = OPERATORS[type(binary)]
            left, right = compiled(tree.left), compiled(tree.right)
            return lambda names: apply(left(names), right(names))
        case ast.Compare(ops=ops) if all(type(op) in OPERATORS for op in ops):
            sides = [compiled(side) for side in (tree.left, *tree.comparators)]
            tests = [(OPERATORS[type(op)], sides[i], sides[i + 1]) for i, op in enumerate(ops)]
            return lambda names: all(test(a(names), b(names)) for test, a, b in tests)
        case ast.BoolOp(op=logic):
            terms = [compiled(term) for term in tree.values]
            combine = all if isinstance(logic, ast.And) else any
            return lambda names: combine(term(names) for term in terms)
        case ast.IfExp():
            condition, yes, no = compiled(tree.test), compiled(tree.body), compiled(tree.orelse)
            return lambda names: yes(names) if condition(names) else no(names)
        case ast.Call(func=ast.Name(id=called), keywords=[]):
            if called not in FUNCTIONS:
                raise unknown("function", called, FUNCTIONS)
            function = FUNCTIONS[called]
            arguments = [compiled(argument) for argument in tree.args]
            return lambda names: function(*[argument(names) for argument in arguments])
    raise InputError(f"{ast.unparse(tree)!r} is not allowed in an expression")


def _look_up(name: str, names: Names) -> Any:
    try:
        return names[name]
    except KeyError:
        raise unknown("name", name, names) from None

"""Catching a wrong unit in a formula, such as a time added to a voltage."""

import ast
from collections.abc import Mapping

from ate.errors import InputError
from ate.formulas.expressions import syntax
from ate.formulas.quantities import with_units

_PLAIN_NUMBER = frozenset({""})


def check_unit(text: str, wanted: str, names: Mapping[str, str]) -> None:
    """Every term that is added, compared or chosen between must be in `wanted`, as far as its unit is known.

    A plain number fits anything, and so does a product of two quantities. `names` gives the units of names.
    """
    syntax(text)  # refuses what is no formula
    tree = ast.parse(" ".join(with_units(text).split()), mode="eval").body
    wrong = _units(tree, names) - {wanted} - _PLAIN_NUMBER
    if wrong:
        raise InputError(f"{text!r} has a term in {min(wrong)}, but {wanted or 'a plain number'} is needed")


def _units(tree: ast.expr, names: Mapping[str, str]) -> set[str]:
    """Empty where it is not known, and {""} for a plain number."""
    match tree:
        case ast.Constant(value=str() as unit):
            return {unit}
        case ast.Name(id=name) | ast.Attribute(value=ast.Name(id=name)):
            return {names[name]} if name in names else set()
        case ast.UnaryOp(operand=operand):
            return _units(operand, names)
        case ast.BinOp(op=ast.Add() | ast.Sub(), left=one, right=other) | ast.IfExp(body=one, orelse=other):
            return _units(one, names) | _units(other, names)
        case ast.Call(func=ast.Name(id="min" | "max" | "abs"), args=terms):
            return {unit for term in terms for unit in _units(term, names)}
        case ast.BinOp(op=ast.Mult() | ast.Div() as op, left=left, right=right):
            first, second = _units(left, names), _units(right, names)
            if second == _PLAIN_NUMBER:
                return first
            if first == _PLAIN_NUMBER and isinstance(op, ast.Mult):
                return second
    return set()

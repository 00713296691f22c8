"""A condition that is stuck, lost for one cell, or confused by two cells. In an output, that is a missed cause."""

import ast
import copy
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from msgspec.structs import replace

from ate.formulas.expressions import syntax
from ate.sim.defects.defect import Defect
from ate.sim.defects.structure import Structure


class _Mutation(NamedTuple):
    formula: str
    what: str
    advice: str


def condition_defects(structure: Structure) -> Iterator[Defect]:
    chip = structure.chip
    for name, formula in chip.flags.items():
        if _only_saves_current(structure, name):
            broken = replace(chip, flags=chip.flags | {name: "0"})
            yield Defect(name, "never comes", f"Measure the current in {name}", broken, name)
            continue
        for mutation in _mutations(structure, formula):
            broken = replace(chip, flags=chip.flags | {name: mutation.formula})
            shows = f"({formula}) != ({mutation.formula})"
            yield Defect(name, mutation.what, mutation.advice, broken, shows)
    for rule in structure.transitions:
        for mutation in _mutations(structure, str(rule.change.when)):
            change = replace(rule.change, when=mutation.formula)
            shows = f"({rule.running}) != ({rule._replace(change=change).running})"
            broken = structure.with_rules({rule.place: change})
            yield Defect(rule.place, mutation.what, mutation.advice, broken, shows)
    for pin, output in chip.outputs.items():
        for mutation in _mutations(structure, output.high):
            broken = structure.with_outputs({pin: mutation.formula})
            shows = f"({output.high}) != ({mutation.formula})"
            yield Defect(pin, mutation.what, f"{mutation.advice}, and check {pin}", broken, shows)


def _only_saves_current(structure: Structure, flag: str) -> bool:
    """Whether it is a standby that switches nothing else, and whose threshold the datasheet does not give.

    A chip that goes into such a standby more readily than ours is a good chip.
    """
    users = [rule.change.when for rule in structure.transitions]
    users += [output.high for output in structure.chip.outputs.values()]
    if flag not in structure.sleeps or any(flag in structure.depends_on(formula) for formula in users):
        return False
    return structure.depends_on(flag).isdisjoint(structure.part.parameters)


def _mutations(structure: Structure, formula: str) -> Iterator[_Mutation]:
    tree = syntax(formula)
    seen: Counter[str] = Counter()
    for term in _terms(structure, tree):
        text = ast.unparse(term)
        seen[text] += 1
        called = f"[{text}]" if seen[text] == 1 else f"[{text}] no. {seen[text]}"
        for stuck, truth in (("0", "true"), ("1", "false")):
            what = f"{called} is never {truth}"
            yield _Mutation(
                _replaced(tree, term, stuck), what, f"Add a step in which it is {truth}, and decides"
            )
        match term:
            case ast.Call(func=ast.Name(id="any" | "all" as over), args=[argument]) if (
                len(structure.cells) > 1
            ):
                yield from _cell_mutations(structure, tree, term, called, over, ast.unparse(argument))
            case ast.Compare(left=ast.Call(func=ast.Name(id="count"), args=[argument]) as counted):
                yield from _cell_mutations(structure, tree, counted, called, "count", ast.unparse(argument))


def _cell_mutations(
    structure: Structure, tree: ast.expr, term: ast.expr, called: str, over: str, condition: str
) -> Iterator[_Mutation]:
    for cell in structure.cells:
        ignored = f"({condition}) or n == {cell}" if over == "all" else f"({condition}) and n != {cell}"
        advice = f"Add a step in which cell {cell} alone decides it"
        yield _Mutation(_replaced(tree, term, f"{over}({ignored})"), f"{called} ignores cell {cell}", advice)
    if over == "any":
        formula = _replaced(tree, term, f"count({condition}) == 1")
        yield _Mutation(
            formula, f"{called} is false for two cells at once", "Add a step that moves two cells"
        )


def _terms(structure: Structure, node: ast.expr) -> Iterator[ast.expr]:
    """The smallest conditions in a formula. What the bench attaches, as in `held`, is no part of the chip."""
    match node:
        case ast.BoolOp(values=operands):
            for operand in operands:
                yield from _terms(structure, operand)
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            yield from _terms(structure, operand)
        case ast.IfExp():
            for branch in (node.test, node.body, node.orelse):
                yield from _terms(structure, branch)
        case ast.Call(func=ast.Name(id="any" | "all"), args=[argument]):
            yield node
            if isinstance(argument, ast.BoolOp):
                yield from _terms(structure, argument)
        case ast.Compare():
            yield node
        case ast.Name(id=name) if name in structure.conditions:
            yield node


def _replaced(tree: ast.expr, term: ast.expr, text: str) -> str:
    """The formula with `text` in place of one of its terms."""
    return ast.unparse(copy.deepcopy(tree, {id(term): syntax(text)}))  # deepcopy takes it for the term's copy

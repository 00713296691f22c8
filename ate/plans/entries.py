"""Checking a plan's entries against the part: names, pins and units."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import FieldInfo

from ate.errors import InputError, at, unknown
from ate.files.toml import convert
from ate.formulas.dimensions import check_unit
from ate.formulas.expressions import expression
from ate.methods import METHODS
from ate.methods.base import Formula, Method, Outputs, Step
from ate.methods.checks import Check, Slope
from ate.methods.context import LOGIC, OPEN, TIMES, Settings
from ate.parts import Parameter, Part
from ate.plans.bins import CONTACT, BinEntry

S = TypeVar("S", bound=Struct)
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_fields: Callable[[type], tuple[FieldInfo, ...]] = cache(msgspec.structs.fields)
_MOST_LIKES = 20
# The unit of each key's formulas. Any other is in the unit of the result, or in volts inside a step.
_UNITS: dict[str, str | None] = {
    **dict.fromkeys(
        (*TIMES, "patience", "wake", "delay", "lag", "slack", "pulse", "apart", "again", "count"), "s"
    ),
    **dict.fromkeys(("volts", "crossing", "high", "low", "levels"), "V"),
    **dict.fromkeys(("loads", "sinks", "sources", "current_limit"), "A"),
    **dict.fromkeys(("when", "arguments")),
}


@dataclass(frozen=True)
class Entry:
    name: str
    method: Method
    names: frozenset[str]  # that its formulas use
    needs: tuple[str, ...]  # the entries to measure first
    unit: str
    description: str
    per_cell: bool
    reported: bool  # False for a mere step towards other results


class Sections(Struct):
    tests: dict[str, dict[str, Any]]
    templates: dict[str, dict[str, Any]] = {}
    define: Step = {}
    bins: dict[str, BinEntry] = {}


class Reader:
    def __init__(self, part: Part, sections: Sections, top: Mapping[str, Any]) -> None:
        self.part, self.sections = part, sections
        self._cells = ["cell", *(f"cell{n}" for n in range(1, len(part.taps)))]
        bounds = [f"{name}.{bound}" for name in part.parameters for bound in ("low", "typ", "high")]
        self._known = {*part.options, *sections.tests, *bounds, *part.pins, "x"}
        self._units = dict.fromkeys(part.pins, "V") | {
            name: row.unit for name, row in part.parameters.items()
        }
        self._used: set[str] = set()
        self._outputs: set[str] = set()
        self._defined: dict[str, str] = {}
        for name, formula in sections.define.items():
            with at(f"define.{name}"):
                if name in self._known:
                    raise InputError("this name is taken")
                self._formula(formula, None)
                self._defined[name] = f"({self._written_out(str(formula))})"
        self._used = set()
        self.settings = self._checked(convert(top, Settings), "V")
        self.shared = frozenset(self._used)
        if results := self.shared & sections.tests.keys():
            raise InputError(f"rest, outputs and patience cannot use a result; write {min(results)}.typ")
        if "cells" not in self.settings.rest and not set(self._cells[1:]) <= self.settings.rest.keys():
            raise InputError("rest: give `cells`, or every cell")

    def entry(self, name: str) -> Entry:
        data = self._inherited(self.sections.tests[name], (name,))
        if (kind := str(data.pop("method", ""))) not in METHODS:
            raise unknown("method", kind, METHODS)
        method, row = convert(data, METHODS[kind]), self.part.parameters.get(name)
        self._used, self._outputs = set(self.shared), {*self.settings.outputs, *method.outputs}
        unit = row.unit if row else method.unit or method.gives()
        self._check_row(name, method, row)
        if method.gives() not in ("", unit):
            raise InputError(f"the method `{kind}` gives {method.gives()}, but {name} is in {unit}")
        method = self._checked(method, unit).spelled_out(self.part)
        self._check_keys(method)
        needs = self._used & self.sections.tests.keys() | (
            {method.of} if isinstance(method, Slope) else set()
        )
        if row is None:
            about = unit, method.description, method.per_cell, isinstance(method, Check)
            return Entry(name, method, frozenset(self._used), tuple(sorted(needs)), *about)
        about = unit, row.description, row.per_cell, True
        return Entry(name, method, frozenset(self._used), tuple(sorted(needs | row.needs)), *about)

    def _check_row(self, name: str, method: Method, row: Parameter | None) -> None:
        if name.upper() == CONTACT or not name.isidentifier():
            raise InputError("a test's name is letters, digits and _, and is not CONTACT")
        if row is None and not isinstance(method, Check) and len(method.expect) not in (2, 3):
            nearest = unknown("parameter", name, self.part.parameters)
            raise InputError(
                f"this test has no limit ({nearest}). Give it a row, or `expect` if it only serves others"
            )
        if row and (method.when is not None or method.expect):
            raise InputError(
                "a row of the limit table is always tested, and takes neither `when` nor `expect`"
            )
        if row and row.span != isinstance(method, Check):
            raise InputError(
                "an operating range takes the method `check`, and no other limit can be judged by it"
            )

    def _check_keys(self, method: Method) -> None:
        for component in (*method.fit, *method.remove):
            if component not in self.part.board:
                raise unknown("load board component", component, self.part.board)
        if method.screen_cell is not None and not 1 <= method.screen_cell < len(self.part.taps):
            raise InputError(f"screen_cell: there is no cell {method.screen_cell}")
        if method.follows is not None and method.follows not in self.sections.tests:
            raise unknown("test to follow", method.follows, self.sections.tests)
        if method.follows is not None and not method.before:
            raise InputError("follows: needs `before`, for when that test is not run")
        if isinstance(method, Slope) and (
            method.of not in self.part.parameters or len(set(method.between)) < 2
        ):
            raise InputError("`of` takes a parameter, and `between` two different temperatures")

    def _inherited(self, data: dict[str, Any], seen: tuple[str, ...]) -> dict[str, Any]:
        """`data` on top of the test or template that it is `like`."""
        if "like" not in data:
            return dict(data)
        others, like = self.sections.tests | self.sections.templates, str(data["like"])
        if like not in others:
            raise unknown("test or template", like, others)
        if like in seen or len(seen) > _MOST_LIKES:
            raise InputError(
                f"like: {like} is in the end like itself, or like more than {_MOST_LIKES} others in a row"
            )
        inherited = self._inherited(others[like], (*seen, like))
        inherited.pop("follows", None)
        return inherited | {key: value for key, value in data.items() if key != "like"}

    def _checked(self, struct: S, unit: str) -> S:
        """`struct` with its formulas checked and its definitions written out. Each field's type says how."""
        changes: dict[str, Any] = {}
        for field in _fields(type(struct)):
            name, kind, value = field.name, field.type, getattr(struct, field.name)
            if value is None:
                continue
            with at(field.encode_name):
                if name == "arguments":
                    changes[name] = {
                        k: v if v in self.part.pins else self._formula(v, None) for k, v in value.items()
                    }
                elif kind in (Formula, Formula | None):
                    changes[name] = self._formula(value, _UNITS.get(name, unit))
                elif kind == list[Formula]:
                    changes[name] = [self._formula(each, _UNITS.get(name, unit)) for each in value]
                elif name in ("loads", "outputs"):
                    changes[name] = {
                        pin: self._of_pin(pin, each, _UNITS.get(name, "V")) for pin, each in value.items()
                    }
                elif kind == Step:
                    changes[name] = self._step(value)
                elif kind == list[Step]:
                    changes[name] = [self._step(each) for each in value]
                elif kind == Outputs:
                    self._check_outputs(value)
                elif name == "vary":
                    self._check_pin(value, self._cells)
                    changes[name] = self._as_cell(value)
                elif name in ("pin", "senses", "to"):
                    self._check_pin(value, ())
        return msgspec.structs.replace(struct, **changes)

    def _written_out(self, text: str) -> str:
        return _WORD.sub(lambda word: self._defined.get(word[0], word[0]), text)

    def _formula(self, formula: Formula, unit: str | None) -> Formula:
        parsed = expression(self._written_out(formula) if isinstance(formula, str) else formula)
        if not isinstance(formula, str):
            return formula
        for name in parsed.names - self._known:
            raise unknown("name", name, sorted(self._known | self._defined.keys()))
        if unit is not None:
            check_unit(parsed.text, unit, self._units)
        self._used |= parsed.names
        return parsed.text if parsed.names else parsed({})

    def _step(self, step: Step) -> Step:
        checked: Step = {}
        for key, level in step.items():
            self._check_pin(key, ("cells", *self._cells, *TIMES))
            with at(key):
                if level in LOGIC:
                    self._check_outputs({key: str(level)})
                if key in self.part.pins and level in (*LOGIC, OPEN, key):
                    checked[key] = level
                else:
                    checked[self._as_cell(key)] = self._formula(level, "s" if key in TIMES else "V")
        return checked

    def _of_pin(self, pin: str, formula: Formula, unit: str | None) -> Formula:
        self._check_pin(pin, ())
        with at(pin):
            return self._formula(formula, unit)

    def _as_cell(self, key: str) -> str:
        """A part with one cell, or just a supply, may call that by its pin."""
        return "cell1" if len(self.part.taps) == 2 and key in (self.part.taps[0], "cell") else key

    def _check_outputs(self, outputs: Outputs) -> None:
        for pin, level in outputs.items():
            if pin not in self._outputs:
                raise InputError(f"{unknown('output', pin, self._outputs)} Outputs are named in `outputs`")
            if level not in LOGIC:
                raise InputError(f'{pin} can be "high" or "low", not {level!r}')

    def _check_pin(self, key: str, others: Sequence[str]) -> None:
        if key not in self.part.pins and key not in others:
            raise unknown("pin", key, [*self.part.pins, *others])

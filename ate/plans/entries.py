"""A plan's tests, each read into its method and checked against the part."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msgspec import Struct

from ate.errors import InputError, unknown
from ate.files.toml import convert
from ate.methods import METHODS
from ate.methods.base import Method
from ate.methods.keys import Settings, Step, cell_key
from ate.parts import Parameter, Part
from ate.plans.bins import CONTACT, BinEntry
from ate.plans.formulas import FormulaChecker

_MOST_LIKES = 20


@dataclass(frozen=True)
class Entry:
    name: str
    method: Method
    names: frozenset[str] = frozenset()  # that its formulas use
    needs: tuple[str, ...] = ()  # the entries to measure first
    unit: str = ""
    description: str = ""
    per_cell: bool = False
    reported: bool = True  # False for a mere step towards other results


class Sections(Struct):
    """The tables of a plan's file. Every other key at its top is one of the `Settings`."""

    tests: dict[str, dict[str, Any]]
    templates: dict[str, dict[str, Any]] = {}
    define: Step = {}
    bins: dict[str, BinEntry] = {}


class EntryReader:
    def __init__(self, part: Part, sections: Sections, top: Mapping[str, Any]) -> None:
        self._part, self._sections = part, sections
        self._checker = FormulaChecker(part, sections.tests, sections.define)
        self.settings, self.shared = self._checker.check(convert(top, Settings), "V")
        if results := self.shared & sections.tests.keys():
            raise InputError(f"rest, outputs and timeout cannot use a result; write {min(results)}.typ")
        rest = self.settings.rest
        if "cells" not in rest and not all(cell_key(cell) in rest for cell in range(1, len(part.taps))):
            raise InputError("rest: give `cells`, or every cell")

    def entry(self, name: str) -> Entry:
        data = self._inherited(self._sections.tests[name], (name,))
        kind = str(data.pop("method", ""))
        if kind not in METHODS:
            raise unknown("method", kind, METHODS)
        method, row = convert(data, METHODS[kind]), self._part.parameters.get(name)
        unit = row.unit if row else method.unit or method.gives()
        self._check_row(name, method, row)
        if method.gives() not in ("", unit):
            raise InputError(f"the method `{kind}` gives {method.gives()}, but {name} is in {unit}")
        method, used = self._checker.check(method, unit, {*self.settings.outputs, *method.outputs})
        method = method.spelled_out(self._part)
        self._check_keys(method)
        needs = {*(used & self._sections.tests.keys()), *method.inputs(), *(row.needs if row else ())}
        return Entry(
            name,
            method,
            names=used | self.shared,
            needs=tuple(sorted(needs)),
            unit=unit,
            description=row.description if row else method.description,
            per_cell=row.per_cell if row else method.per_cell,
            reported=row is not None or method.functional,
        )

    def _check_row(self, name: str, method: Method, row: Parameter | None) -> None:
        if name.upper() == CONTACT or not name.isidentifier():
            raise InputError("a test's name is letters, digits and _, and is not CONTACT")
        if row is None and not method.functional and len(method.expect) not in (2, 3):
            nearest = unknown("parameter", name, self._part.parameters)
            raise InputError(
                f"this test has no limit ({nearest}). Give it a row, or `expect` if it only serves others"
            )
        if row and (method.when is not None or method.expect):
            raise InputError(
                "a row of the limit table is always tested, and takes neither `when` nor `expect`"
            )
        if row and row.span != method.functional:
            raise InputError(
                "an operating range takes the method `check`, and no other limit can be judged by it"
            )

    def _check_keys(self, method: Method) -> None:
        part, tests = self._part, self._sections.tests
        for component in (*method.fit, *method.remove):
            if component not in part.board:
                raise unknown("load board component", component, part.board)
        if method.screen_cell is not None and not 1 <= method.screen_cell < len(part.taps):
            raise InputError(f"screen_cell: there is no cell {method.screen_cell}")
        if method.follows is not None and method.follows not in tests:
            raise unknown("test to follow", method.follows, tests)
        if method.follows is not None and not method.before:
            raise InputError("follows: needs `before`, for when that test is not run")

    def _inherited(self, data: dict[str, Any], chain: tuple[str, ...]) -> dict[str, Any]:
        """`data` on top of the test or template that it is `like`. `chain` names those that led here."""
        if "like" not in data:
            return dict(data)
        others, like = self._sections.tests | self._sections.templates, str(data["like"])
        if like not in others:
            raise unknown("test or template", like, others)
        if like in chain or len(chain) > _MOST_LIKES:
            raise InputError(
                f"like: {like} is in the end like itself, or like more than {_MOST_LIKES} others in a row"
            )
        inherited = self._inherited(others[like], (*chain, like))
        inherited.pop("follows", None)
        return inherited | {key: value for key, value in data.items() if key != "like"}

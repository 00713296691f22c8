"""A plan's tests, each read into its method and checked against the part."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from ate.errors import InputError, at, unknown
from ate.files.toml import convert
from ate.formulas.expressions import expression
from ate.methods import METHODS
from ate.methods.base import Method
from ate.methods.keys import Settings, Step, cell_key
from ate.parts import Parameter, Part
from ate.plans.bins import CONTACT, BinEntry
from ate.plans.formulas import FormulaChecker
from ate.plans.loops import Context, Keys, written_out

_MOST_LIKES = 20


@dataclass(frozen=True)
class Entry:
    name: str
    method: Method
    names: frozenset[str] = frozenset()  # that its formulas and the plan's settings use
    own_names: frozenset[str] = frozenset()  # that its formulas use
    group: str = ""  # its name in the file, which the tests of one loop share
    needs: tuple[str, ...] = ()  # the entries to measure first
    unit: str = ""
    description: str = ""
    cells: tuple[int, ...] = ()  # those that it runs on; none if it is not per cell
    reported: bool = True  # False for a mere step towards other results


class Sections(Struct):
    """The tables of a plan's file. Every other key at its top is one of the `Settings`."""

    tests: dict[str, dict[str, Any]]
    templates: dict[str, dict[str, Any]] = {}
    define: Step = {}
    bins: dict[str, BinEntry] = {}
    contexts: dict[str, Context] = {}
    sequences: dict[str, list[Step]] = {}
    floating: dict[str, str] = {}  # why each of these inputs may be left open in every test
    waivers: dict[str, str] = {}  # why the plan lets a structural defect through, by the defect's name
    no_effect: dict[str, str] = {}  # why a structural defect changes nothing at the pins


class EntryReader:
    def __init__(self, part: Part, sections: Sections, top: Mapping[str, Any]) -> None:
        self._part, self._sections = part, sections
        self._checker = FormulaChecker(part, sections.tests, sections.define)
        settings = convert(top, Settings)
        self.settings, self.shared = self._checker.check(settings, "V", settings.outputs)
        if results := self.shared & sections.tests.keys():
            raise InputError(f"the keys at the top of a plan cannot use a result; write {min(results)}.typ")
        with at("floating"):
            for pin in sections.floating:
                if pin not in part.pins:
                    raise unknown("pin", pin, part.pins)
        self._refuse_absent(self.shared)
        rest = self.settings.rest
        if "cells" not in rest and not all(cell_key(cell) in rest for cell in range(1, len(part.taps))):
            raise InputError("rest: give `cells`, or every cell")

    def entries(self, name: str) -> list[Entry]:
        """The tests that one table of the file stands for, as far as this variant has what they use."""
        if name in self._part.absent_parameters:
            return []
        return [entry for entry in self._written_out(name) if self._is_for_variant(entry)]

    def _is_for_variant(self, entry: Entry) -> bool:
        """A test is never dropped unasked: one that uses an absent parameter must have a `when` that leaves it out."""
        when, options = entry.method.when, self._part.options
        if when is not None and self._absent_in(entry.names):
            condition = expression(when)
            if condition.names <= options.keys() and not condition(options):
                return False
        self._refuse_absent(entry.names)
        return True

    def _absent_in(self, names: Set[str]) -> Set[str]:
        return self._part.absent_parameters & {name.partition(".")[0] for name in names}

    def _refuse_absent(self, names: Set[str]) -> None:
        if absent := self._absent_in(names):
            raise InputError(
                f"{self._part.name} has no {min(absent)}, so only a test that `when` leaves out can use it"
            )

    def _written_out(self, name: str) -> list[Entry]:
        sections = self._sections
        keys = self._inherited(sections.tests[name], (name,))
        tests = written_out(name, keys, sections.contexts, sections.sequences)
        if name in tests:
            return [self._entry(name, name, tests[name])]
        if name in self._part.parameters:
            raise InputError(
                "a row of the limit table has one test, and takes neither `contexts` nor `for_each`"
            )
        entries = []
        for copy, copied_keys in tests.items():
            with at(copy):
                if copy in sections.tests or copy in self._part.parameters:
                    raise InputError("a test or a parameter has this name already")
                entries.append(self._entry(copy, name, copied_keys))
        return entries

    def _entry(self, name: str, group: str, data: Keys) -> Entry:
        kind = str(data.pop("method", ""))
        if kind not in METHODS:
            raise unknown("method", kind, METHODS)
        method, row = self._completed(convert(data, METHODS[kind])), self._part.parameters.get(name)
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
            own_names=used,
            group=group,
            needs=tuple(sorted(needs)),
            unit=unit,
            description=row.description if row else method.description,
            cells=self._cells(method, row),
            reported=row is not None or method.functional or method.limits is not None,
        )

    def _completed(self, method: Method) -> Method:
        """With the plan's open inputs, and without the components and the leader that this variant lacks."""
        part = self._part
        return replace(
            method,
            floating=self._sections.floating | method.floating,
            fit=[name for name in method.fit if name not in part.absent_components],
            remove=[name for name in method.remove if name not in part.absent_components],
            follows=None if method.follows in part.absent_parameters else method.follows,
        )

    def _cells(self, method: Method, row: Parameter | None) -> tuple[int, ...]:
        every_cell = tuple(range(1, len(self._part.taps)))
        if method.on_cells is not None:
            if not method.on_cells or not set(method.on_cells) <= set(every_cell):
                raise InputError(f"on_cells: give one or more of the cells 1 to {len(every_cell)}")
            if method.per_cell or method.moves_the_cell():
                return tuple(cell for cell in every_cell if cell in method.on_cells)
        per_cell = row.per_cell if row else method.per_cell
        return every_cell if per_cell or method.moves_the_cell() else ()

    def _check_row(self, name: str, method: Method, row: Parameter | None) -> None:
        if name.upper() == CONTACT or not name.isidentifier():
            raise InputError("a test's name is letters, digits and _, and is not CONTACT")
        if method.limits is not None:
            has_limit = method.limits.low is not None or method.limits.high is not None
            if row or method.functional or method.expect or not has_limit:
                raise InputError(
                    "`limits` takes `low` or `high`, for a measured value that has no row in the table"
                )
        elif row is None and not method.functional and len(method.expect) not in (2, 3):
            nearest = unknown("parameter", name, self._part.parameters)
            raise InputError(
                f"this test has no limit ({nearest}). Give it a row or `limits`, or `expect` if it only serves others"
            )
        if row and (method.when is not None or method.expect or method.on_cells is not None):
            raise InputError(
                "a row of the limit table is always tested, and takes no `when`, `expect` or `on_cells`"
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

"""Reading a test plan, and checking it against its part."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import FieldInfo

from ate.bins import CONTACT, Bin, BinEntry, assign
from ate.errors import InputError, at, unknown
from ate.expressions import expression
from ate.files.library import find
from ate.files.toml import convert, read_toml
from ate.methods import METHODS
from ate.methods.base import Formula, Method, Outputs, Step
from ate.methods.checks import Contact, Slope
from ate.methods.context import LOGIC, OPEN, TIMES, Settings
from ate.parts import Part

S = TypeVar("S", bound=Struct)
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_fields: Callable[[type], tuple[FieldInfo, ...]] = cache(msgspec.structs.fields)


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


@dataclass(frozen=True)
class Plan:
    path: Path
    settings: Settings
    entries: dict[str, Entry]  # in the order of testing, the contact check first
    shared: frozenset[str]  # the names that the settings use
    bins: dict[str, Bin]  # by the test that fails
    hash: str


class _Sections(Struct):
    tests: dict[str, dict[str, Any]]
    templates: dict[str, dict[str, Any]] = {}
    define: Step = {}
    bins: dict[str, BinEntry] = {}


def load_plan(part: Part, library: Sequence[Path] = ()) -> Plan:
    path = find("testplans", f"{part.family}.toml", library)
    data = read_toml(path)
    with at(path):
        if (like := data.pop("like", None)) is not None:
            if like != "shipped":
                raise InputError('like: at the top of a plan, only "shipped" is possible')
            shipped = read_toml(find("testplans", path.name))
            tables = [key for key in _Sections.__struct_fields__ if isinstance(data.get(key), dict)]
            data = shipped | data | {key: shipped.get(key, {}) | data[key] for key in tables}
        sections = convert(data, _Sections)
        reader = _Reader(part, sections)
        settings = reader.settings({key: data[key] for key in data if key not in _Sections.__struct_fields__})
        entries = {CONTACT: Entry(CONTACT, Contact(), frozenset(), (), "", "Contact check", False, True)}
        if not any(pin.diode for pin in part.pins.values()):
            entries.clear()
        for name in sections.tests:
            with at(f"tests.{name}"):
                entries[name] = reader.entry(name, settings)
        if untested := [name for name in part.parameters if name not in entries]:
            raise InputError(f"{', '.join(untested)} has limits but no test; add [tests.{untested[0]}]")
        try:
            TopologicalSorter({name: entry.needs for name, entry in entries.items()}).prepare()
        except CycleError as error:
            raise InputError(f"tests need each other's results: {' -> '.join(error.args[1])}") from None
        kinds = {kind: name for name, kind in METHODS.items()}
        methods = {
            name: kinds[type(e.method)] for name, e in entries.items() if e.reported and name != CONTACT
        }
        bins = assign(sections.bins, methods)
    return Plan(
        path,
        settings,
        entries,
        frozenset(reader.shared),
        bins,
        hashlib.sha256(msgspec.json.encode(data)).hexdigest(),
    )


class _Reader:
    def __init__(self, part: Part, sections: _Sections) -> None:
        self.part, self.sections = part, sections
        self.cells = ["cell", *(f"cell{n}" for n in range(1, len(part.taps)))]
        bounds = [f"{name}.{bound}" for name in part.parameters for bound in ("low", "typ", "high")]
        self.known = {*part.options, *sections.tests, *bounds, *part.pins, "x"}
        self.used: set[str] = set()
        self.shared: set[str] = set()
        self.defined: dict[str, str] = {}
        for name, formula in sections.define.items():
            with at(f"define.{name}"):
                if name in self.known:
                    raise InputError("this name is taken")
                self.defined[name] = f"({self._formula(formula)})"

    def settings(self, data: Mapping[str, Any]) -> Settings:
        self.used = set()
        settings = self._checked(convert(data, Settings))
        if results := self.used & self.sections.tests.keys():
            raise InputError(f"rest, outputs and patience cannot use a result; write {min(results)}.typ")
        if "cells" not in settings.rest and not set(self.cells[1:]) <= settings.rest.keys():
            raise InputError("rest: give `cells`, or every cell")
        self.shared, self.outputs = self.used, set(settings.outputs)
        return settings

    def entry(self, name: str, settings: Settings) -> Entry:
        data = self._inherited(name, self.sections.tests[name], ())
        kind = str(data.pop("method", ""))
        if kind not in METHODS:
            raise unknown("method", kind, METHODS)
        self.used, self.outputs = set(self.shared), set(settings.outputs)
        method = convert(data, METHODS[kind])
        self.outputs |= set(method.outputs)
        method = self._checked(method)
        for component in (*method.fit, *method.remove):
            if component not in self.part.board:
                raise unknown("load board component", component, self.part.board)
        if method.screen_cell is not None and not 1 <= method.screen_cell < len(self.part.taps):
            raise InputError(f"screen_cell: there is no cell {method.screen_cell}")
        if method.follows is not None and (method.follows not in self.sections.tests or not method.before):
            raise InputError(
                "follows: takes the name of a test, and needs `before` for when that one is not run"
            )
        needs = self.used & self.sections.tests.keys()
        if isinstance(method, Slope):
            if method.of not in self.part.parameters or method.between[0] == method.between[1]:
                raise InputError("`of` takes a parameter, and `between` two different temperatures")
            needs.add(method.of)
        row = self.part.parameters.get(name)
        if row is None:
            if name.upper() == CONTACT or (kind != "check" and len(method.expect) not in (2, 3)):
                raise InputError(
                    f"{unknown('parameter', name, self.part.parameters)} A test with no limits needs `expect`"
                )
            about = method.unit, method.description, method.per_cell, kind == "check"
            return Entry(name, method, frozenset(self.used), tuple(sorted(needs)), *about)
        if method.when is not None:
            raise InputError("when: a row of the limit table is always tested")
        if row.span != (kind == "check"):
            raise InputError(
                "an operating range takes the method `check`, and no other limit can be judged by it"
            )
        about = row.unit, row.description, row.per_cell, True
        return Entry(name, method, frozenset(self.used), tuple(sorted(needs | row.needs)), *about)

    def _inherited(self, name: str, data: dict[str, Any], seen: tuple[str, ...]) -> dict[str, Any]:
        """`data` on top of the test or template that it is `like`."""
        if "like" not in data:
            return dict(data)
        others, like = self.sections.tests | self.sections.templates, str(data["like"])
        if like not in others:
            raise unknown("test or template", like, others)
        if like in (*seen, name):
            raise InputError(f"like: {like} is in the end like itself")
        own = {key: value for key, value in data.items() if key != "like"}
        inherited = self._inherited(like, others[like], (*seen, name))
        inherited.pop("follows", None)
        return inherited | own

    def _checked(self, struct: S) -> S:
        """`struct` with its formulas' names checked and its definitions written out. Each field's type says how."""
        readers: dict[object, Callable[[Any], Any]] = {
            Formula: self._formula,
            Formula | None: self._formula,
            list[Formula]: lambda formulas: list(map(self._formula, formulas)),
            Step: self._step,
            list[Step]: lambda steps: list(map(self._step, steps)),
            Outputs: self._outputs,
        }
        changes = {}
        for field in _fields(type(struct)):
            value = getattr(struct, field.name)
            with at(field.encode_name):
                if field.name == "arguments":
                    changes[field.name] = {
                        k: v if v in self.part.pins else self._formula(v) for k, v in value.items()
                    }
                elif value is not None and field.type in readers:
                    changes[field.name] = readers[field.type](value)
                elif value is not None and field.name in ("vary", "pin", "senses", "to"):
                    self._key(value, self.cells if field.name == "vary" else ())
        return msgspec.structs.replace(struct, **changes)

    def _formula(self, formula: Formula) -> Formula:
        if not isinstance(formula, str):
            return formula
        parsed = expression(_WORD.sub(lambda word: self.defined.get(word[0], word[0]), formula))
        for name in parsed.names - self.known:
            raise unknown("name", name, sorted(self.known | self.defined.keys()))
        self.used |= parsed.names
        return parsed.text if parsed.names else parsed({})

    def _step(self, step: Step) -> Step:
        checked: Step = {}
        for key, level in step.items():
            self._key(key, ("cells", *self.cells, *TIMES))
            with at(key):
                if level in LOGIC:
                    self._outputs({key: str(level)})
                checked[key] = (
                    level if key in self.part.pins and level in (*LOGIC, OPEN) else self._formula(level)
                )
        return checked

    def _outputs(self, outputs: Outputs) -> Outputs:
        for pin, level in outputs.items():
            if pin not in self.outputs:
                raise unknown("output", pin, self.outputs)
            if level not in LOGIC:
                raise InputError(f'{pin} can be "high" or "low", not {level!r}')
        return outputs

    def _key(self, key: str, others: Sequence[str]) -> None:
        if key not in self.part.pins and key not in others:
            raise unknown("pin", key, [*self.part.pins, *others])

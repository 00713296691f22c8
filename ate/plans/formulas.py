"""Checking the formulas, pins and units in a plan's keys against the part."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import FieldInfo

from ate.errors import InputError, at, unknown
from ate.formulas.dimensions import check_unit
from ate.formulas.expressions import expression
from ate.methods.keys import (
    ANY,
    CELL_KEYS,
    CHECK_STEP_KEYS,
    HIGH,
    LOGIC,
    LOW,
    OPEN,
    STEP_KEYS,
    Formula,
    Outputs,
    SignOfStart,
    Step,
    cell_key,
)
from ate.parts import Part

S = TypeVar("S", bound=Struct)

ACTIVE, INACTIVE = "active", "inactive"
MOST_PULSES = 1000
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")
_fields: Callable[[type], tuple[FieldInfo, ...]] = cache(msgspec.structs.fields)
_SECONDS = (
    "timeout",
    "power_up_delay",
    "delay",
    "measured_delay",
    "jitter",
    "pulse",
    "apart",
    "again",
    "average",
    "count",
)
# The unit of each key's formulas; None for any. Other keys are in the unit of the result, and steps in volts.
_UNITS: dict[str, str | None] = {
    **dict.fromkeys(_SECONDS, "s"),
    **dict.fromkeys(("volts", "crossing", "high", "low", "levels", "outputs"), "V"),
    **dict.fromkeys(("loads", "sinks", "sources", "current_limit"), "A"),
    "when": None,
}


class FormulaChecker:
    """`tests` names the plan's tests, and `define` its named formulas."""

    def __init__(self, part: Part, tests: Collection[str], define: Step) -> None:
        self._part = part
        self._cells = [*CELL_KEYS, *map(cell_key, range(1, len(part.taps)))]
        of_family = (*part.parameters, *part.absent_parameters)
        bounds = [f"{name}.{bound}" for name in of_family for bound in ("low", "typ", "high")]
        self._known = {*part.options, *tests, *bounds, *part.pins, "x"}
        self._units = dict.fromkeys(part.pins, "V") | {
            name: row.unit for name, row in part.parameters.items()
        }
        self._used: set[str] = set()
        self._outputs: Collection[str] = ()
        self._defined: dict[str, str] = {}
        for name, formula in define.items():
            with at(f"define.{name}"):
                if name in self._known:
                    raise InputError("this name is taken")
                self._formula(formula, None)
                self._defined[name] = f"({self._written_out(str(formula))})"

    def check(self, keys: S, unit: str, outputs: Collection[str] = ()) -> tuple[S, frozenset[str]]:
        """`keys` with the definitions written out, and the names that its formulas use. `unit` is the result's."""
        self._used, self._outputs = set(), outputs
        changes: dict[str, Any] = {}
        for field in _fields(type(keys)):
            value = getattr(keys, field.name)
            if value is not None:
                with at(field.encode_name):
                    changes[field.name] = self._field(field, value, _UNITS.get(field.name, unit))
        return msgspec.structs.replace(keys, **changes), frozenset(self._used)

    def _field(self, field: FieldInfo, value: Any, unit: str | None) -> Any:
        """Its name or its type says what it holds."""
        if field.name == "arguments":
            pins = self._part.pins
            return {
                key: given if given in pins else self._formula(given, None) for key, given in value.items()
            }
        if field.name in ("loads", "outputs"):
            return {pin: self._of_pin(pin, formula, unit) for pin, formula in value.items()}
        if field.name == "limits":
            bounds = {name: getattr(value, name) for name in ("low", "typ", "high")}
            checked = {
                name: self._formula(bound, unit) for name, bound in bounds.items() if bound is not None
            }
            return msgspec.structs.replace(value, **checked)
        if field.name == "signs_of_start":
            return list(map(self._sign_of_start, value))
        if field.name == "floating":
            for pin in value:
                self._check_pin(pin)
            return value
        if field.type in (Formula, Formula | None):
            return self._formula(value, unit)
        if field.type == list[Formula]:
            return [self._formula(formula, unit) for formula in value]
        if field.type == Step:
            return self._step(value)
        if field.type == list[Step]:
            return [self._step(step, of_check=field.name == "steps") for step in value]
        if field.name == "vary":
            self._check_pin(value, self._cells)
            return self._as_cell(value)
        if field.type == Outputs:
            return self._checked_outputs(value)
        if field.name in ("pin", "senses", "to", "against"):
            self._check_pin(value)
        return value

    def _sign_of_start(self, sign: SignOfStart) -> SignOfStart:
        if not (sign.step and sign.until):
            raise InputError("`step` must name a cell or pin, and `until` must name an output")
        at_power_up, step = self._step(sign.set), self._step(sign.step)
        if any(key in STEP_KEYS or level in LOGIC for key, level in (*at_power_up.items(), *step.items())):
            raise InputError("`set` and `step` take the levels of cells and pins, and nothing else")
        fitted = [name for name in sign.remove if name not in self._part.absent_components]
        for name in fitted:
            if name not in self._part.board:
                raise unknown("load board component", name, self._part.board)
        return SignOfStart(step=step, until=self._checked_outputs(sign.until), set=at_power_up, remove=fitted)

    def _written_out(self, text: str) -> str:
        return _WORD.sub(lambda word: self._defined.get(word[0], word[0]), text)

    def _formula(self, formula: Formula, unit: str | None) -> Formula:
        if not isinstance(formula, str):
            expression(formula)  # refuses nan and inf
            return formula
        parsed = expression(self._written_out(formula))
        if strangers := parsed.names - self._known:
            raise unknown("name", min(strangers), sorted(self._known | self._defined.keys()))
        if unit is not None:
            check_unit(parsed.text, unit, self._units)
        self._used |= parsed.names
        return parsed.text if parsed.names else parsed({})

    def _step(self, step: Step, of_check: bool = False) -> Step:
        checked: Step = {}
        for key, given in step.items():
            self._check_pin(key, ("cells", *self._cells, *STEP_KEYS))
            with at(key):
                level = self._high_or_low(key, given) if isinstance(given, str) else given
                if not of_check and (key in CHECK_STEP_KEYS or level == ANY):
                    raise InputError("this is only for the `steps` of a check")
                if level in (*LOGIC, ANY):
                    self._check_output(key)
                if key in self._part.pins and level in (*LOGIC, ANY, OPEN, key):
                    checked[key] = level
                else:
                    checked[self._as_cell(key)] = self._formula(level, STEP_KEYS.get(key, "V"))
        repeat = checked.get("repeat")
        if repeat is not None and ("pulse" not in checked or repeat not in range(1, MOST_PULSES + 1)):
            raise InputError(f"repeat: takes a whole number from 1 to {MOST_PULSES}, in a step with `pulse`")
        return checked

    def _of_pin(self, pin: str, formula: Formula, unit: str | None) -> Formula:
        self._check_pin(pin)
        with at(pin):
            return self._formula(formula, unit)

    def _as_cell(self, key: str) -> str:
        """A part with one cell, or just a supply, may call that by its pin."""
        taps = self._part.taps
        return cell_key(1) if len(taps) == 2 and key in (taps[0], "cell") else key

    def _checked_outputs(self, outputs: Outputs) -> Outputs:
        checked = {}
        for pin, level in outputs.items():
            self._check_output(pin)
            checked[pin] = self._high_or_low(pin, level)
            if checked[pin] not in LOGIC:
                raise InputError(f'{pin} can be "high" or "low", not {level!r}')
        return checked

    def _high_or_low(self, key: str, level: str) -> str:
        """What `active` and `inactive` are for this variant's output. Any other level stays as it is."""
        if level not in (ACTIVE, INACTIVE) or key not in self._part.pins:
            return level
        active_high = self._part.pins[key].active_high
        if active_high is not None:
            return HIGH if active_high == (level == ACTIVE) else LOW
        if level in self._defined or level in self._known:  # the plan's own name for a voltage
            return level
        raise InputError(
            f'"{level}" needs the polarity of {key}: give the pin `active_high` in the part file'
        )

    def _check_output(self, pin: str) -> None:
        if pin not in self._outputs:
            raise InputError(f"{unknown('output', pin, self._outputs)} Outputs are named in `outputs`")

    def _check_pin(self, key: str, others: Sequence[str] = ()) -> None:
        if key not in self._part.pins and key not in others:
            raise unknown("pin", key, [*self._part.pins, *others])

"""One test as it is planned, for one cell and one temperature. It touches no instrument."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ate.bench.state import Needs, Signal, State, pin_volts
from ate.bench.wiring import Wiring
from ate.errors import InputError
from ate.methods.keys import CELL_KEYS, OPEN, CommonKeys, Formula, Settings, Step, cell_key, cell_named
from ate.methods.margins import Margins, cleared
from ate.methods.stages import Stage, as_tie, evaluate, first_stage, next_stage
from ate.parts import Limit, Part
from reports.units import engineering


@dataclass
class Setup:
    name: str
    keys: CommonKeys
    settings: Settings
    part: Part
    wiring: Wiring
    cell: int
    unit: str
    limit: Limit  # in force, or else the nearest guess; for choosing stimuli
    names: dict[str, float]  # what formulas may use: options, limits and earlier results
    swept: Mapping[str, float] = field(default_factory=dict)  # levels that replace those of `set`
    fast: bool = True
    characterize: bool = False
    guard_band: float = 0.0
    table_supply: float = 0.0  # at which the table states limits that move with the supply
    test_mode: bool = False
    margins: Margins = field(default_factory=dict)

    def in_test_mode(self) -> "Setup":
        return replace(self, test_mode=True)

    def value(self, formula: Formula, **more_names: float) -> float:
        return evaluate(formula, self.names | more_names if more_names else self.names)

    @cached_property
    def timeout(self) -> float:
        return self.value(self.keys.timeout or self.settings.timeout)

    def signal(self, key: str) -> Signal:
        """The pin or the cell that a step's key names."""
        count = len(self.part.taps) - 1
        if key in self.part.pins:
            return key
        if key in CELL_KEYS:
            return cell_named(key, self.cell, count)
        cells = {cell_key(cell): cell for cell in range(1, count + 1)}
        if key not in cells:
            raise InputError(f"`{key}` is neither one cell nor a pin")
        return cells[key]

    def require_driven(self, signal: Signal, key: str, *stages: Stage) -> None:
        """Refuse a plan whose `key` names a pin that is open in one of these stages."""
        if isinstance(signal, str) and any(stage.state.pins[signal] is None for stage in stages):
            raise InputError(
                f"{key}: {signal} is open: give it a voltage in `set` or `before`, and keep it driven"
            )

    def volts(self, signal: Signal, state: State) -> float:
        """The nominal level of a cell, or of a pin against ground."""
        if isinstance(signal, int):
            return state.cells[signal - 1]
        return pin_volts(self.part.taps, state)[signal]

    @cached_property
    def prelude(self) -> list[Stage]:
        """The power-up state, then the `before` steps."""
        test_mode = self.keys.test_mode if self.test_mode else {}
        at_power_up = [self.settings.rest, {**self.keys.set, **self.swept}, test_mode]
        stages = [self._cleared(first_stage(self.part, self.cell, at_power_up, self.names))]
        for step in self.keys.before:
            stages.append(self.stage(step, stages[-1]))
        return stages

    @property
    def ready(self) -> Stage:
        """The stage in which the measurement starts."""
        return self.prelude[-1]

    def stage(self, step: Step, after: Stage | None = None, **more_names: float) -> Stage:
        """What `step` makes of the stage before it, by default `ready`."""
        after = after or self.ready
        return self._cleared(next_stage(self.part, self.cell, after.levels, step, self.names | more_names))

    def _cleared(self, stage: Stage) -> Stage:
        return replace(stage, state=cleared(stage.state, self.margins)) if self.margins else stage

    def needs(self, *stages: Stage, watched: Iterable[str] = (), **more: Any) -> Needs:
        """The needs of the prelude and of these stages. `more` are further fields of `Needs`."""
        stages = (*self.prelude, *stages)
        for pin in self.keys.loads:
            if all(stage.state.pins[pin] is None for stage in stages):
                raise InputError(f"loads: no step drives {pin}. To load a `level`, give `sinks` or `sources`")
        fitted = {name for name, component in self.part.board.items() if component.fitted}
        return Needs(
            states=[stage.state for stage in stages],
            board=frozenset(fitted.union(self.keys.fit).difference(self.keys.remove)),
            limit_amps=self.value(self.settings.current_limit),
            loads={pin: abs(self.value(amps)) for pin, amps in self.keys.loads.items()},
            watched=frozenset(watched).union(*(stage.expect for stage in stages)),
            **more,
        )

    def describe(self, state: State) -> str:
        """A state in words, leaving out the pins that are as at rest."""
        part, rest = self.part, self.settings.rest
        cells = [f"{volts:.4g}" for volts in state.cells]
        stack = "cells" if len(cells) > 1 else part.taps[0]
        words = [f"{stack} {cells[0] if len(set(cells)) == 1 else '/'.join(cells)} V"]
        for pin, level in state.pins.items():
            at_rest = as_tie(part, rest.get(pin, pin if pin in part.taps else OPEN), rest)
            if pin in self.keys.loads and level is not None:
                words.append(f"{pin} loaded with {engineering(self.value(self.keys.loads[pin]), 'A')}")
            elif level == at_rest:
                continue
            elif level is None:
                words.append(f"{pin} {OPEN}")
            elif isinstance(level, str):
                words.append(f"{pin} at {level}")
            else:
                words.append(f"{pin} {level:.4g} V")
        words += [f"{name} out" for name in self.keys.remove]
        return ", ".join(words)

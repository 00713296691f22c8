"""One test of one chip: turning the plan's steps into pin states, and waiting for the chip's outputs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from msgspec import Struct

from ate.bench.bench import QUICK_NPLC, Bench
from ate.bench.state import Level, Needs, Signal, State, pin_volts, tap_volts
from ate.bench.wiring import Wiring
from ate.errors import Failure, InputError
from ate.formulas.expressions import expression
from ate.methods.base import Formula, Method, Outputs, Step
from ate.parts import Limit, Part
from reports.units import engineering

OPEN = "open"
LOGIC = ("low", "high")
TIMES = ("hold", "within")


class Settings(Struct, forbid_unknown_fields=True, kw_only=True):
    """What holds for every test of a plan."""

    rest: Step  # each cell and driven pin, unless a test says otherwise
    outputs: Step = {}  # the level between each output's low and high
    patience: Formula = 10.0  # how long an output may take before the chip counts as not switching
    current_limit: Formula = 0.01
    wake: Formula = 0.002  # from power-up until the chip has settled


class Stage(NamedTuple):
    levels: Step  # by `cell1` and up, and by pin
    state: State
    expect: Outputs
    hold: float
    within: float | None


@dataclass
class Context:
    part: Part
    settings: Settings
    method: Method
    wiring: Wiring
    cell: int
    temp: float
    unit: str
    limit: Limit  # in force, or else the nearest guess; for choosing stimuli
    names: dict[str, float]  # what formulas may use: options, limits and earlier results
    uncertainties: dict[str, float] = field(default_factory=dict)  # of the earlier results
    swept: Mapping[str, float] = field(default_factory=dict)  # levels that replace those of `set`
    fast: bool = True
    test_mode: bool = False
    guess: float | None = None  # what the value is likely to be
    learned: dict[str, Any] = field(default_factory=dict)  # kept for the whole run
    seen: dict[str, float] = field(default_factory=dict)  # kept for all of this chip's tests
    connected: Bench | None = None  # None while a plan is only being checked
    _switch_level: tuple[str, State | None, float] = ("", None, 0.0)
    _took: dict[int, float] = field(default_factory=dict)

    @property
    def bench(self) -> Bench:
        assert self.connected, "only `measure` may touch the bench"
        return self.connected

    def value(self, formula: Formula, **more: float) -> float:
        if not isinstance(formula, str):
            return formula
        return expression(formula)(self.names | more if more else self.names)

    def mentions(self, formula: Formula) -> frozenset[str]:
        return expression(formula).names

    def signal(self, key: str) -> Signal:
        if key in self.part.pins:
            return key
        return int(key.removeprefix("cell") or self.cell)

    @cached_property
    def patience(self) -> float:
        return self.value(self.method.patience or self.settings.patience)

    @cached_property
    def prelude(self) -> list[Stage]:
        """The power-up state, then the `before` steps."""
        empty = Stage({tap: tap for tap in self.part.taps}, State((), {}), {}, 0.0, None)
        stages = [
            self.stage({**self.method.set, **self.swept}, self.stage(self.settings.rest, empty, False), False)
        ]
        stages[0] = self.stage(self.method.test_mode if self.test_mode else {}, stages[0])
        for step in self.method.before:
            stages.append(self.stage(step, stages[-1]))
        return stages

    def stage(self, step: Step, after: Stage | None = None, resolve: bool = True, **more: float) -> Stage:
        """What `step` makes of the stage before it, by default the prelude's last."""
        after = after or self.prelude[-1]
        levels, expect = dict(after.levels), {}
        for key in sorted(step, key=lambda key: key != "cells"):
            level = step[key]
            if key == "cells":
                levels |= {f"cell{cell}": level for cell in range(1, len(self.part.taps))}
            elif level in LOGIC:
                expect[key] = str(level)
            elif key not in TIMES:
                levels[f"cell{self.cell}" if key == "cell" else key] = level
        hold, within = (self.value(step[key]) if key in step else None for key in TIMES)
        return Stage(
            levels, self._state(levels, more) if resolve else after.state, expect, hold or 0.0, within
        )

    def volts(self, signal: Signal, state: State) -> float:
        """The nominal level of a cell, or of a pin against ground."""
        return (
            state.cells[signal - 1] if isinstance(signal, int) else pin_volts(self.part.taps, state)[signal]
        )

    def needs(self, *stages: Stage, watched: Iterable[str] = (), **more: Any) -> Needs:
        """The needs of the prelude and of these stages."""
        stages = (*self.prelude, *stages)
        for pin in self.method.loads:
            if all(stage.state.pins[pin] is None for stage in stages):
                raise InputError(f"loads: no step drives {pin}. To load a `level`, give `sinks` or `sources`")
        fitted = {name for name, component in self.part.board.items() if component.fitted}
        return Needs(
            [stage.state for stage in stages],
            frozenset(fitted.union(self.method.fit).difference(self.method.remove)),
            self.value(self.settings.current_limit),
            {pin: abs(self.value(amps)) for pin, amps in self.method.loads.items()},
            frozenset(watched).union(*(stage.expect for stage in stages)),
            **more,
        )

    def prepare(self) -> None:
        """Take the chip through the `before` steps, from wherever it is."""
        for stage in self.prelude[1:] or self.prelude:
            self.visit(stage)

    def restart(self) -> None:
        """Cycle the power, which alone is sure to clear a latch or a count."""
        self.bench.power_up(self.bench.needs)
        self.bench.wait(self.value(self.settings.wake))

    def visit(self, stage: Stage) -> None:
        self.bench.move(stage.state)
        if stage.expect:
            self.settle_on(stage.expect, stage.within, id(stage))
        if stage.hold:
            self.bench.wait(stage.hold)
            for pin, level in stage.expect.items():
                if not self.reads(pin, level):
                    raise Failure(f"{pin} did not stay {level} with {self.describe(stage.state)}")

    def settle_on(self, outputs: Outputs, within: float | None = None, key: int = 0) -> None:
        """`require`, for a wait that comes again and again: it is no use looking much sooner than it took before."""
        if key in self._took and self.wait_for(outputs, 0.0) is not None:
            return
        self._took[key] = min(self.require(outputs, within, 0.8 * self._took.get(key, 0.0)), 0.05)

    def require(self, outputs: Outputs, within: float | None = None, first: float = 0.0) -> float:
        within = within or self.patience
        took = self.wait_for(outputs, within, first)
        if took is None:
            raise Failure(
                f"{say(outputs)} not reached in {engineering(within, 's')} with {self.describe(self.bench.state)}"
            )
        return took

    def wait_for(self, outputs: Outputs, timeout: float, first: float = 0.0) -> float | None:
        """Look at the outputs after `first`, then ever less often. Gives the wait, or None if they never come."""
        bench = self.bench
        start = bench.clock.now()
        bench.wait(min(first, timeout))
        for pin, level in outputs.items():
            while True:
                waited = bench.clock.now() - start
                if self.reads(pin, level):
                    break
                if waited >= timeout - 1e-6:
                    return None
                bench.wait(min(0.2 * waited, max(0.025, 0.02 * waited), start + timeout - bench.clock.now()))
        return bench.clock.now() - start

    def reads(self, pin: str, level: str) -> bool:
        return (self.bench.volts(pin, QUICK_NPLC).value > self.switch_level(pin)) == (level == "high")

    def switch_level(self, pin: str) -> float:
        formula = self.method.outputs.get(pin) or self.settings.outputs[pin]
        if not isinstance(formula, str):
            return formula
        if self._switch_level[:2] != (pin, self.bench.state):  # outputs are polled many times in one state
            self._switch_level = pin, self.bench.state, self.value(formula, **self.bench.nominal())
        return self._switch_level[2]

    def describe(self, state: State) -> str:
        """A state in words, leaving out the pins that are as at rest."""
        cells = [f"{volts:.4g}" for volts in state.cells]
        stack = "cells" if len(cells) > 1 else self.part.taps[0]
        words = [f"{stack} {cells[0] if len(set(cells)) == 1 else '/'.join(cells)} V"]
        for pin, level in state.pins.items():
            rest = self.settings.rest.get(pin, pin if pin in self.part.taps else OPEN)
            if pin in self.method.loads and level is not None:
                words.append(f"{pin} loaded with {engineering(self.value(self.method.loads[pin]), 'A')}")
            elif level != self._tie(rest, self.settings.rest):
                text = (
                    OPEN if level is None else f"at {level}" if isinstance(level, str) else f"{level:.4g} V"
                )
                words.append(f"{pin} {text}")
        return ", ".join(words + [f"{name} out" for name in self.method.remove])

    def _state(self, levels: Mapping[str, Formula], more: Mapping[str, float]) -> State:
        part, taps = self.part, self.part.taps
        cells = tuple([self.value(levels[f"cell{cell}"], **more) for cell in range(1, len(taps))])
        pins: dict[str, Level] = dict.fromkeys(part.pins)
        pins |= {pin: self._tie(level, levels) for pin, level in levels.items() if pin in pins}
        if formulas := [pin for pin, level in pins.items() if isinstance(level, str) and level not in taps]:
            names = self.names | dict(more) | tap_volts(taps, cells)
            supply = taps[0] if (level := pins[part.supply]) is None else level  # the others may follow it
            names[part.supply] = expression(supply)(names) if isinstance(supply, str) else supply
            for pin in formulas:
                pins[pin] = names[pin] if pin == part.supply else expression(str(pins[pin]))(names)
        return State(cells, pins)

    def _tie(self, level: Formula, levels: Mapping[str, Formula]) -> Level:
        """`level` as the tap that it names, if it does."""
        if level == self.part.supply and levels.get(self.part.supply) in self.part.taps:
            return levels[self.part.supply]
        return None if level == OPEN else self.part.ground if level == 0 else level


def opposite(outputs: Outputs) -> Outputs:
    return {pin: LOGIC[level == "low"] for pin, level in outputs.items()}


def say(outputs: Outputs) -> str:
    return " and ".join(f"{pin} {level}" for pin, level in outputs.items())

"""Functional checks: steps, and the outputs that each must give."""

from collections.abc import Iterator
from typing import ClassVar

from ate.bench.routing import find_route, pulsed_source
from ate.bench.state import Needs, Signal
from ate.errors import InputError, UnableError
from ate.methods.base import Focus, Measured, Method
from ate.methods.dut import Dut
from ate.methods.keys import Outputs, Step
from ate.methods.setup import Setup
from ate.methods.walk import Move, Walk
from reports.units import engineering

_MOST_EXTRA_WALKS = 3


class Check(Method, kw_only=True):
    """Passes if the outputs are as each step says."""

    functional: ClassVar[bool] = True

    steps: list[Step]
    start: Outputs = {}  # before the first step. With it, an output that a step does not name must stay as it is
    scope: list[str] = []  # outputs to watch for glitches. The steps are gone through once for each

    def first_steps(self) -> list[Step]:
        return [*self.before, {**self.start}, *self.steps]

    def needs(self, setup: Setup) -> Needs:
        return self._needs(setup, self.scope[:1])

    def further_needs(self, setup: Setup) -> list[Needs]:
        return [self._needs(setup, [pin]) for pin in self.scope[1:]]

    def focus(self, setup: Setup) -> Focus | None:
        """A cell may well move slowly, as a battery does. A pin that does would set off detectors on its way."""
        if self.per_cell:
            return Focus(setup.cell)
        for start, stage in self.moves(setup):
            for pin, level in stage.state.pins.items():
                if level != start.state.pins[pin] and pin not in self.loads and pin != setup.part.supply:
                    return Focus(pin)
        return None

    def accuracy(self, setup: Setup) -> float:
        self._require_pulses(setup)
        return 0.0

    def _require_pulses(self, setup: Setup) -> None:
        pulses = [move for move in self.moves(setup) if move.stage.pulse]
        if not pulses:
            return
        route = find_route(setup.wiring, self.needs(setup))
        for start, stage in pulses:
            source = pulsed_source(setup.wiring, route, start.state, stage.state)
            if stage.pulse < (setup.wiring.specs[source].min_pulse_s or 0.0):
                raise UnableError(f"{source} cannot time a pulse of {engineering(stage.pulse, 's')}")

    def measure(self, dut: Dut) -> Measured:
        self._require_pulses(dut.setup)  # their widths may follow this chip's own delays
        # A step that waited for a shared meter would outlast its times.
        with dut.bench.meters.kept():
            self._walk_until_proven(dut)
        return Measured()

    def _walk_until_proven(self, dut: Dut) -> None:
        """Once for each scoped output, and then again while the times of a step have not been shown in any walk."""
        moves = list(self.moves(dut.setup))

        def walk(scoped: str | None, to_time: dict[int, float]) -> dict[int, float]:
            walking = Walk(dut, self.start, scoped, to_time)
            walking.go(moves)
            return walking.unproven

        unproven = walk(self.scope[0] if self.scope else None, {})
        for pin, needs in zip(self.scope[1:], self.further_needs(dut.setup), strict=True):
            dut.power_up(needs)
            unproven = {index: took for index, took in walk(pin, {}).items() if index in unproven}
        for _ in range(_MOST_EXTRA_WALKS):
            if unproven:
                dut.power_up(self._needs(dut.setup, []))
                unproven = {index: took for index, took in walk(None, unproven).items() if index in unproven}
        if unproven:
            state = dut.setup.describe(moves[min(unproven)].stage.state)
            raise UnableError(f"the bench cannot time the step to {state} finely enough")

    def applied(self, setup: Setup) -> str:
        """For an operating range, which the ratings may keep from being tested to its end."""
        if setup.unit != "V":
            return ""
        supply = setup.part.supply
        volts = [
            setup.volts(supply, stage.state) for _, stage in self.moves(setup) if stage.expect or self.start
        ]
        if not volts:
            return ""
        return f"Tested with {supply} from {min(volts):.4g} to {max(volts):.4g} V"

    def _needs(self, setup: Setup, scoped: list[str]) -> Needs:
        moves = list(self.moves(setup))
        stages = [stage for _, stage in moves]
        if not self.start and not any(stage.expect for stage in stages):
            raise InputError("`steps` never say what an output should be, so this check cannot fail")
        if not set(self.scope) <= self.start.keys():
            raise InputError("`start` must give the level of each output in `scope`")
        pulsed = frozenset(_pulsed_signal(setup, move) for move in moves if move.stage.pulse)
        return setup.needs(*stages, watched=self.start, pulsed=pulsed, scoped=tuple(scoped))

    def moves(self, setup: Setup) -> Iterator[Move]:
        start = setup.ready
        for step in self.steps:
            stage = setup.stage(step, start)
            yield Move(start, stage)
            if not stage.pulse:  # a pulse comes back to where it began
                start = stage


def _pulsed_signal(setup: Setup, move: Move) -> Signal:
    changed = [key for key, level in move.stage.levels.items() if level != move.start.levels.get(key)]
    if len(changed) != 1:
        raise InputError("a step with `pulse` must change one cell or pin")
    return setup.signal(changed[0])

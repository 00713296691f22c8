"""Driving a chip's pins. Every change of a source goes through the guard."""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from ate.bench.guard import Guard, Levels
from ate.bench.rack import Rack
from ate.bench.routing import Route, levels, route
from ate.bench.state import Needs, Signal, State
from ate.bench.wiring import Relays, Wiring
from ate.errors import OverloadError, RatingError, StoppedError, UnableError
from instruments.errors import InstrumentError
from instruments.roles import Smu

DIODE_AMPS = 90e-6  # the contact check may force 100 µA; this leaves room for the limit's own error
DIODE_VOLTS = 1.2
_LEND_METER_S = 0.3  # a shared meter is given up during a longer wait


class Arbiter(Protocol):
    def acquire(self, name: str) -> None: ...

    def release(self, name: str) -> None: ...


class Power:
    """The sources and relays of one site. Relays and ranges change only while every source is at 0 V."""

    def __init__(
        self, wiring: Wiring, rack: Rack, stopping: Callable[[], bool] = bool, arbiter: Arbiter | None = None
    ) -> None:
        self._arbiter = arbiter if len(rack.meter_users) > 1 else None
        self._has_meter = False
        self.wiring, self.rack, self.part, self.clock = wiring, rack, wiring.part, rack.clock
        self._stopping = stopping
        self._levels: dict[str, float] = {}  # of each source that is on
        self._idle: list[str] = []  # on at 0 V, and connected to no pin
        self._moved: set[str] = set()
        self._moving = ""
        self._listening: set[str] = set()
        self._setups: dict[str, tuple[float, float]] = {}
        self._meter: Relays = frozenset()
        self._guards: dict[object, Guard] = {}
        self.route = Route({}, {}, {}, frozenset(), {}, "")
        self.needs = Needs([])
        self.state = State((), {})

    def wait(self, seconds: float) -> None:
        """Wait, in slices, so that a stop is heeded soon but never in the middle of an exchange."""
        end = self.clock.now() + seconds
        if seconds > _LEND_METER_S:
            self._lend_meter()
        while not self._stopping():
            left = end - self.clock.now()
            self.clock.sleep(min(left, 0.25))
            if left <= 0.25:
                return
        raise StoppedError

    @property
    def powered(self) -> bool:
        return bool(self._levels or self._idle or self._has_meter)

    def power_up(self, needs: Needs, carry_on: bool = False) -> bool:
        """Wire up for a test, and go to its first state. With `carry_on`, leave a chip that is so wired as it is."""
        chosen = route(self.wiring, needs, self.route)
        same = (
            chosen._replace(probes={}) == self.route._replace(probes={}) and needs.loads == self.needs.loads
        )
        if carry_on and same and self._levels:
            self.route, self.needs = chosen, needs
            self._switch()
            return False
        self._connect(needs, chosen)
        self.move(needs.states[0])
        self.check_load()
        return True

    def move(self, state: State) -> None:
        self.wait(0)
        target = self._admitted(state)
        for source in [source for source in self._levels if source not in target]:
            self._output(source, False)
        self._go({source: volts for source, volts in target.items() if source in self._levels})
        for source in [source for source in target if source not in self._levels]:
            self._join(source, target[source])
        changed = any((state.pins[pin] is None) != (self.state.pins[pin] is None) for pin in self.route.ties)
        self.state = state
        if changed:
            self._switch()

    def pulse(self, state: State, seconds: float) -> None:
        """Go to `state` and come back, on the source's own timer."""
        self.wait(0)
        self._lend_meter()
        source, target = self.source_of(self.needs.pulsed or ""), self._admitted(state)
        if [each for each in target if abs(target[each] - self._levels[each]) > 1e-9] not in ([source], []):
            raise UnableError("a pulse can move only one source")
        self._smu(source).pulse(target[source], seconds)

    def reach(self, start: State, end: State) -> float:
        """How much of the way from one state to another the ratings and the sources allow, from 0 to 1."""
        first, last = levels(self.wiring, self.route, start), levels(self.wiring, self.route, end)
        share = self._guard(last).reach(first, last)
        for source, volts in last.items():
            top = self.route.ranges[source].top
            held = min(max(volts, -top if self.wiring.specs[source].sinks else 0.0), top)
            if held != volts:
                share = min(share, (held - first[source]) / (volts - first[source]))
        return share * (1 - 1e-6) if share < 1 else share

    def check_load(self, moved: bool = False) -> None:
        """Raise `OverloadError` if a source, or one `moved` since the last check, is at an unintended limit."""
        pins = {feed.source: pin for pin, feed in self.route.feeds.items()}
        sources, self._moved = [each for each in self._levels if each in self._moved or not moved], set()
        for source in sources:
            if pins.get(source) not in self.needs.loads and self.rack.sources[source].limited():
                cell = self.wiring.cells + 1 - int(source[-1])
                raise OverloadError(
                    f"draws more than {self.needs.limit_amps * 1e3:g} mA from {pins.get(source, f'cell {cell}')}"
                )

    def power_down(self) -> None:
        """Bring every pin to 0 V in a safe order. The sources stay on, holding it there."""
        for source in list(self._listening):
            self._output(source, False)
        self._go(dict.fromkeys(self._levels, 0.0))

    def release(self) -> None:
        """Power down, switch off and disconnect, so that the chip can be taken out."""
        self.power_down()
        self.rack.connect(frozenset())
        self._return_meter()
        for source in (*self._levels, *self._idle):
            self._output(source, False)
        self._meter = frozenset()

    def shut_down(self) -> dict[str, str]:
        """Make the site safe, whatever has gone wrong. Returns the instruments that did not answer."""
        try:
            with suppress(InstrumentError, RatingError):  # the rack's own order needs no working instrument
                for source in self.route.ranges:  # a command that failed may or may not have been obeyed
                    if source not in self._levels:
                        self._output(source, False)
                    elif source == self._moving:
                        self.rack.sources[source].set(self._levels[source])
                self.power_down()
        finally:
            self._levels, self._idle, self._setups, self._meter = {}, [], {}, frozenset()
            problems = self.rack.off()
            self._return_meter()
        return problems

    def diode_volts(self, pin: str) -> float:
        """The drop across a pin's protection diode, with the chip unpowered and its other pins at 0 V.

        This is the one exception to the ratings, which is why it is here and not in a method.
        """
        volts = -DIODE_VOLTS if self.part.pins[pin].diode == self.part.ground else DIODE_VOLTS
        grounded = {
            other: other if other in self.part.taps else self.part.ground
            for other in self.part.pins
            if other in self.part.taps or self.wiring.path("tap0", other) is not None
        }
        state = State((0.0,) * self.wiring.cells, dict.fromkeys(self.part.pins) | grounded | {pin: volts})
        soldered = {
            name for name, each in self.part.board.items() if each.fitted and name not in self.wiring.board
        }
        needs = Needs([state], frozenset(soldered), loads={pin: DIODE_AMPS})
        chosen = route(self.wiring, needs, self.route)
        feed = chosen.feeds[pin]
        if not all(self.wiring.specs[source].sinks for source in self.wiring.under(feed.base)):
            raise UnableError("the stack cannot take the current back")
        self.wait(0)
        self._connect(needs, chosen)
        smu = self._smu(feed.source)
        self._moving = feed.source
        smu.set(volts)
        self.clock.sleep(smu.spec.settle_s)
        drop = abs(smu.read_volts(0.02).value)
        smu.set(0.0)
        self.clock.sleep(smu.spec.settle_s)
        return drop

    def source_of(self, signal: Signal) -> str:
        return self.wiring.cell_source(signal) if isinstance(signal, int) else self.route.feeds[signal].source

    def _connect(self, needs: Needs, chosen: Route) -> None:
        self.power_down()
        self.route, self.needs, self.state = chosen, needs, needs.states[0]
        # An output takes 10 ms to switch, so one that the relays take off the chip is left on, at 0 V.
        on, wanted = [*self._levels, *self._idle], levels(self.wiring, chosen, self.state)
        self._levels = {source: 0.0 for source in wanted if source in on}
        self._idle = [source for source in on if source not in wanted]
        for source in list(self._idle):
            if source in chosen.ranges or self.wiring.wired_to(f"{source}.hi") & self.part.pins.keys():
                self._output(source, False)
        limits = {feed.source: needs.loads.get(pin) for pin, feed in chosen.feeds.items()}
        for source, on_range in chosen.ranges.items():
            driver = self.rack.sources[source]
            setup = (on_range.top, max(limits.get(source) or needs.limit_amps, driver.spec.min_limit_a))
            before = self._setups.pop(source, (None, None))
            if before[0] != setup[0]:
                self._levels.pop(source, None)
                driver.prepare(*setup)
            elif before != setup:
                driver.limit(setup[1])
            self._setups[source] = setup
        stays = any(self._meter & (self.wiring.path("meter.hi", pin) or set()) for pin in needs.watched)
        self._meter = self._meter if stays and not (needs.ammeter or self._arbiter) else self._parked
        self._switch()
        for source in wanted:
            if source not in self._levels:
                self._join(source, 0.0)

    @property
    def _parked(self) -> Relays:
        """The meter off the chip. Its LO may stay on ground, where it is nearly always wanted next."""
        ground = self.wiring.path("meter.lo", self.part.ground) or frozenset()
        return (
            frozenset() if self._arbiter or self.needs.ammeter == self.part.ground else self._meter & ground
        )

    def _switch(self) -> None:
        chosen = self.route
        paths = [relays for pin, (_, relays) in chosen.ties.items() if self.state.pins[pin] is not None]
        paths += [each.relays for each in chosen.feeds.values()]
        paths += [each.relays for each in chosen.probes.values()]
        # The LO of an aux source that is not in use touches nothing else, and may be wanted there again.
        paths += [
            self.rack.closed & self.wiring.lows[aux] for aux in self.wiring.aux if aux not in chosen.ranges
        ]
        if self._arbiter and self._meter and not self._has_meter:
            self._arbiter.acquire(str(self.rack.bench.meter))
            self._has_meter = True
            if any(rack.stuck for rack in self.rack.meter_users):
                raise InstrumentError(f"{self.rack.bench.meter} may still be connected to another site")
        self.rack.connect(chosen.board.union(self._meter, *paths))
        if not self._meter:
            self._return_meter()

    def _lend_meter(self) -> None:
        if self._has_meter:
            self._meter = frozenset()
            self._switch()

    def _return_meter(self) -> None:
        if self._arbiter and self._has_meter:
            self._has_meter = False
            self._arbiter.release(str(self.rack.bench.meter))

    def _admitted(self, state: State) -> Levels:
        target = levels(self.wiring, self.route, state)
        return self._guard(target).admit(target)

    def _guard(self, sources: Levels) -> Guard:
        key = (self.route.key, *sources)
        if key not in self._guards:
            self._guards[key] = Guard(self.wiring, self.route, sources.keys())
        return self._guards[key]

    def _go(self, target: Levels) -> None:
        if target != self._levels:
            for source, volts in self._guard(target).moves(self._levels, target):
                self._moving = source
                self._moved.add(source)
                self.rack.sources[source].set(volts)
                self._levels[source], self._moving = volts, ""
                self.clock.sleep(self.rack.sources[source].spec.settle_s)

    def _join(self, source: str, volts: float) -> None:
        if source in self._listening:
            self._output(source, False)
        self.rack.sources[source].set(volts)
        self._output(source, True)
        self._levels[source] = volts
        self._moved.add(source)

    def _output(self, source: str, on: bool) -> None:
        self.rack.sources[source].output(on)
        self._levels.pop(source, None)
        self._listening.discard(source)
        self._idle = [each for each in self._idle if each != source]
        self.clock.sleep(self.rack.sources[source].spec.settle_s if on else 0)

    def _smu(self, source: str) -> Smu:
        smu = self.rack.sources[source]
        assert isinstance(smu, Smu), "routing gives this job to SMUs alone"
        return smu

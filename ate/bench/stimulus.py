"""Applying states to a chip's pins. It reads nothing of the chip, so chips in parallel can share it."""

from collections.abc import Iterator
from contextlib import contextmanager

from ate.bench.guard import Guard, Levels, pulse_extremes
from ate.bench.routing import NO_ROUTE, SAME_V, Probe, Route, Tie, find_probes, find_route, source_levels
from ate.bench.sources import Sources
from ate.bench.state import Needs, Signal, State, pin_volts
from ate.bench.supplies import longest_change_s
from ate.bench.switching import Switching
from ate.bench.terminals import SourceRole
from ate.bench.timer import Timer
from ate.bench.wiring import Wiring
from ate.errors import OverloadError, UnableError

_SHORT_OF_THE_END = 1 - 1e-6  # so that rounding cannot take a level past the bound that stopped it


class Stimulus:
    """Every change of a level goes through the guard. Routes and ranges change only with every source at 0 V."""

    def __init__(self, wiring: Wiring, sources: Sources, switching: Switching, timer: Timer) -> None:
        self._wiring = wiring
        self._sources = sources
        self._switching = switching
        self._timer = timer
        self._guards: dict[object, Guard] = {}  # by route, and by the sources that are on
        self.needs = Needs([])  # of the present test
        self.route = NO_ROUTE
        self.state = State((), {})
        self.power_up_began = 0.0  # when the first source last left 0 V
        self.power_up_ended = 0.0  # and when all had been sent their levels

    def nominal(self, state: State | None = None) -> dict[str, float]:
        """The voltage that each driven pin is meant to have, by default now."""
        return pin_volts(self._wiring.part.taps, state or self.state)

    def power_up(self, needs: Needs) -> None:
        """Power down, wire up for a test, and go to its first state."""
        self.connect(needs, find_route(self._wiring, needs, self.route))
        self.power_up_began = self._timer.now()
        self.move(needs.states[0])
        self.power_up_ended = self._timer.now()
        self.check_load()

    def carry_on(self, needs: Needs) -> bool:
        """Start a test with the chip left as it is. False if it is not powered, or not wired as the test needs."""
        route = find_route(self._wiring, needs, self.route)
        wired_alike = route._replace(probes={}) == self.route._replace(probes={})
        if not (wired_alike and needs.loads == self.needs.loads and self._sources.levels):
            return False
        self.route, self.needs = route, needs
        self._switching.connect(route, self.state)
        return True

    def can_probe(self, *signals: Signal) -> bool:
        try:
            find_probes(self._wiring, signals)
        except UnableError:
            return False
        return True

    @contextmanager
    def probing(self, *signals: Signal) -> Iterator[None]:
        """Meanwhile the scope's probes are on these. After an error they stay there, until the next test."""
        usual = self.route.probes
        self._move_probes(find_probes(self._wiring, signals))
        yield
        self._move_probes(usual)

    def _move_probes(self, probes: dict[Signal, Probe]) -> None:
        self.route = self.route._replace(probes=probes)
        self._switching.connect(self.route, self.state)

    def connect(self, needs: Needs, route: Route) -> None:
        """Power down, and set relays, ranges and current limits. Leaves the first state's sources on at 0 V."""
        sources = self._sources
        self.power_down()
        self.route, self.needs, self.state = route, needs, needs.states[0]
        wanted = source_levels(self._wiring, route, self.state)
        sources.keep(wanted)
        # An output takes 10 ms to switch, so one that the relays take off the chip is left on.
        for source in list(sources.idle):
            if source in route.ranges or self._wiring.wired_to_a_pin(source.hi):
                sources.switch_off(source)
        for source, source_range in route.ranges.items():
            sources.configure(source, source_range.top, self._limit_of(route.pin_of(source)))
        self._switching.start_test(route, needs, self.state)
        for source in wanted:
            if source not in sources.levels:
                sources.switch_on(source, 0.0)

    def move(self, state: State, overshoot_volts: float | None = None) -> None:
        """Raises `RatingError`, with nothing moved, if `state` is past a rating.

        With `overshoot_volts`, each source goes in shrinking steps, and never passes its new level by more than that.
        """
        self._timer.check_stop()
        sources, target = self._sources, self._admitted(state)
        for source in list(sources.levels):
            if source not in target:
                sources.switch_off(source)
        already_on = {source: volts for source, volts in target.items() if source in sources.levels}
        self._move_sources(already_on, overshoot_volts)
        for source, volts in target.items():
            if source not in already_on:
                self._switch_on(source, volts, overshoot_volts)
        self.state = state
        self._switching.follow(state)

    def pulse(self, state: State, seconds: float) -> None:
        """Go to `state` and come back, on the source's own timer. Raises `UnableError` if that is not safe."""
        self._timer.check_stop()
        self._switching.lend_meter()
        target = self._admitted(state)
        moved = [source for source in target if abs(target[source] - self._sources.levels[source]) > SAME_V]
        if len(moved) > 1:
            raise UnableError("a pulse can move only one source")
        self._guard(target).check_pulse(self._sources.levels, target)
        self._sources.await_charge()
        for source in moved:
            self._sources.smu(source).pulse(target[source], seconds)

    def power_down(self) -> None:
        """Bring every pin to 0 V in a safe order. The sources stay on, holding it there."""
        for source in list(self._sources.voltmeters):
            self._sources.switch_off(source)
        if any(volts for source, volts in self._sources.levels.items() if source.on_stack):
            self._hold_taps()
        self._move_sources(dict.fromkeys(self._sources.levels, 0.0), must_arrive=False)
        self._sources.await_charge()

    def check_load(self, only_moved: bool = False) -> None:
        """Raise `OverloadError` if a source is at a current limit that it is not meant to reach.

        With `only_moved`, ask just the sources that have moved since the last check. A supply that would have to
        sink a current is the bench's limit, and raises `UnableError`.
        """
        sources = self._sources
        moved, sources.moved = sources.moved, set()
        pushed = sources.pushed_up()
        for source in sources.levels:
            pin = self.route.pin_of(source)
            if pin in self.needs.loads or source in pushed or (only_moved and source not in moved):
                continue
            if sources.is_overloaded(source):
                limit_ma = self.needs.limit_amps * 1e3
                raise OverloadError(f"draws more than {limit_ma:g} mA from {self._place_of(source)}")
        for source, volts in pushed.items():
            raise UnableError(
                f"the supply of {self._place_of(source)} stays at {volts:.3f} V, though it is set to"
                f" {sources.levels[source]:.3f} V: it cannot sink the current that flows into it, as an SMU could"
            )

    def _limit_of(self, pin: str | None) -> float:
        """The current limit of a pin's source, or with None of a cell's."""
        needs, tray = self.needs, self._wiring.tray
        if tray and needs.shared_amps and pin not in tray.own_pins:
            return needs.shared_amps
        return needs.loads.get(pin or "") or needs.limit_amps

    def _place_of(self, source: SourceRole) -> str:
        return self.route.pin_of(source) or f"cell {self._wiring.cell_of(source)}"

    def reach(self, start: State, end: State, pulsed_from: tuple[State, State] | None = None) -> float:
        """How much of the way from one state to another the ratings and the sources allow, from 0 to 1.

        If they are the peaks of pulses, `pulsed_from` has the state in which each of the two begins and ends.
        """
        first = source_levels(self._wiring, self.route, start)
        last = source_levels(self._wiring, self.route, end)
        guard = self._guard(last)
        share = guard.reach(first, last)
        if pulsed_from:
            first_rest, last_rest = (source_levels(self._wiring, self.route, rest) for rest in pulsed_from)
            for way in zip(pulse_extremes(first_rest, first), pulse_extremes(last_rest, last), strict=True):
                share = min(share, guard.reach(*way))
        for source, volts in last.items():
            highest = self.route.ranges[source].top
            lowest = -highest if self._wiring.specs[source].sinks else 0.0
            possible = min(max(volts, lowest), highest)
            if possible != volts:
                share = min(share, (possible - first[source]) / (volts - first[source]))
        return share * _SHORT_OF_THE_END if share < 1 else share

    def source_of(self, signal: Signal) -> SourceRole:
        return self.route.source_of(self._wiring, signal)

    def step_of(self, signal: Signal) -> float:
        """The finest change that the source of `signal` can make."""
        return self.route.ranges[self.source_of(signal)].step

    def edge_of(self, signal: Signal, state: State) -> float:
        """The longest that `signal` takes to get from where it is to its level in `state`."""
        source = self.source_of(signal)
        end = source_levels(self._wiring, self.route, state).get(source, 0.0)
        return longest_change_s(self._wiring.specs[source], self._sources.levels.get(source, 0.0), end)

    def lingers_between(self, start: State, end: State) -> bool:
        """Whether a pin moves, and a plain supply makes that step last for tenths of a second."""
        first, last = (source_levels(self._wiring, self.route, state) for state in (start, end))
        moved = [source for source in last if source in first and abs(last[source] - first[source]) > SAME_V]
        has_supply = not all(self._wiring.specs[source].sinks for source in moved)
        return has_supply and not all(source.on_stack for source in moved)

    def falls_in_stages(self, state: State) -> bool:
        """Whether a source would pause on its way down to `state`, to wait for the plain supplies."""
        target, levels = self._admitted(state), self._sources.levels
        if target.keys() != levels.keys():
            return False
        guard = self._guard(target)
        return any(
            levels[source] - volts > guard.most_fall(levels, source) for source, volts in target.items()
        )

    def shortest_pulse(self, signal: Signal) -> float:
        return self._wiring.specs[self.source_of(signal)].min_pulse_s or 0.0

    def _hold_taps(self) -> None:
        """The filters on a tap that is open, or only pulled weakly, would take it past its neighbours as they fall."""
        wiring, route, sources = self._wiring, self.route, self._sources
        ties = {}
        for tap in wiring.part.taps:
            if feed := route.feeds.get(tap):
                sources.configure(feed.source, feed.range.top, self.needs.limit_amps)
                if feed.source not in sources.levels:
                    base, own = (
                        sum(sources.levels[s] for s in wiring.under(pin)) for pin in (feed.base, tap)
                    )
                    self._switch_on(feed.source, own - base, None)
            elif self.state.pins[tap] is None and (relays := wiring.path(wiring.tap(tap), tap)) is not None:
                ties[tap] = route.ties.get(tap, Tie(tap, relays))
        if ties:
            pins = {**self.state.pins, **{tap: tie.tap for tap, tie in ties.items()}}
            self._switching.connect(route._replace(ties=route.ties | ties), self.state._replace(pins=pins))

    def _move_sources(
        self, target: Levels, overshoot_volts: float | None = None, must_arrive: bool = True
    ) -> None:
        """Take the sources that are on to `target`, in the guard's order and by its steps."""
        sources = self._sources
        if target == sources.levels:
            return
        guard = self._guard(target)
        for source, volts in guard.moves(sources.levels, target):
            sources.moved.add(source)
            for level in guard.steps(sources.levels, source, volts, overshoot_volts):
                while sources.levels[source] != level:
                    piece = sources.limit_fall(source, level, guard.most_fall(sources.levels, source))
                    stays_at = sources.set_level(source, piece, self._is_load(source))
                    if must_arrive:
                        self._require_arrival(source, stays_at)

    def _switch_on(self, source: SourceRole, volts: float, overshoot_volts: float | None) -> None:
        target = {**self._sources.levels, source: volts}
        first = self._guard(target).first_level(target, source, overshoot_volts)
        self._require_arrival(source, self._sources.switch_on(source, first, self._is_load(source)))
        self._move_sources(target, overshoot_volts)

    def _require_arrival(self, source: SourceRole, stays_at: float | None) -> None:
        """The guard's order holds only if each source gets to where it was sent."""
        if stays_at is not None:
            self.check_load()
            raise UnableError(
                f"{source} stays at {stays_at:.3f} V, though it is set to {self._sources.levels[source]:.3f} V:"
                " check its wiring, and that nothing feeds current into it"
            )

    def _is_load(self, source: SourceRole) -> bool:
        return bool(self.needs.loads) and self.route.pin_of(source) in self.needs.loads

    def _admitted(self, state: State) -> Levels:
        target = source_levels(self._wiring, self.route, state)
        return self._guard(target).admit(target)

    def _guard(self, levels: Levels) -> Guard:
        key = (self.route.key, *levels)
        if key not in self._guards:
            self._guards[key] = Guard(self._wiring, self.route, levels.keys())
        return self._guards[key]

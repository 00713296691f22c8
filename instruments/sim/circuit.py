"""One circuit for all simulated instruments and the chip. Time jumps from one event to the next.

Sources move in straight lines from corner to corner. Between events the `Solver` follows the capacitors exactly.
"""

import math
from collections.abc import MutableSequence, Set

from instruments.clock import Clock
from instruments.sim.arrangements import Links, arrangements_of
from instruments.sim.chip import Chip
from instruments.sim.comparators import Comparators
from instruments.sim.crossings import go_to_crossing
from instruments.sim.histories import Histories
from instruments.sim.netlist import EARTH, Netlist
from instruments.sim.network import Mode
from instruments.sim.solver import MOST_TRIES, Moment, Solver

Corner = tuple[float, float]  # a time, and the volts at that time

ROOM_C = 25.0
LEAST_HEATING_C = 0.05  # a smaller change is not worth working out the chip's values again
CONTACT_CHECK_A = 105e-6  # what an unpowered pin's diode may carry
LIVE_V = 0.1  # a source that is set to less counts as at 0 V
BLEED_A = 1e-6  # all that a supply can sink, unless the netlist gives it more
SHUNT_OHMS = 0.1  # until its meter chooses another
SHORTEST_EDGE_S = 1e-7  # an edge of no length would have no slope
SHORTEST_STEP_S = 1e-9  # so that time always moves on


class Circuit:
    """One site's circuit. A `source` or a `probe` is an index into the netlist's sources or probes.

    Args:
        netlist: What is wired to what.
        clock: The circuit catches up with this clock whenever it is read or changed.
    """

    def __init__(self, netlist: Netlist, clock: Clock) -> None:
        self.netlist, self.clock = netlist, clock
        self.now = clock.now()
        self.celsius = ROOM_C
        self._solver = Solver(arrangements_of(netlist))
        self._layout = self._solver.layout
        self._histories = Histories(self._solver)
        self._moves: dict[int, list[Corner]] = {}  # a moving source's last corner, and those ahead of it
        self._closed: dict[str, Set[int]] = {}  # the closed relays of each switch
        self._charges: dict[int, float] = {}  # out of each source whose current is being averaged
        self._earthed: set[int] = set()  # the sources whose LO is tied to earth
        self._bleed_amps = [netlist.bleed_amps.get(source, BLEED_A) for source in netlist.sources]
        self._leads: Set[tuple[str, str]] = frozenset()
        for shunt in netlist.shunts:
            self._solver.loads[list(netlist.probes).index(shunt)] = 1 / SHUNT_OHMS
        self.insert(None)

    def insert(self, chip: Chip | None) -> None:
        """Put a chip in the socket, or empty it."""
        self.chip = chip
        self._chip_has_seen: object = None
        if chip:
            chip.heat(self.celsius)
        self._comparators = Comparators(chip, list(self.netlist.socket))
        self._solver.insert(chip.model.pinout if chip else None)
        self._solver.branches = chip.branches if chip else ()
        self._rewire()

    @property
    def stress(self) -> list[str]:
        """The ratings that the chip in the socket has been taken past."""
        return self.chip.stress if self.chip else []

    def refit(self, netlist: Netlist) -> None:
        """The same nets, with other component values."""
        self.advance()
        self.netlist = netlist
        self._solver.fit(netlist)
        self._settle()

    def heat(self, celsius: float) -> None:
        """From now the chip is at this temperature."""
        if abs(celsius - self.celsius) >= LEAST_HEATING_C:
            self.advance()
            self.celsius = celsius
            if self.chip:
                self.chip.heat(celsius)
                self._comparators.trim()
                self._chip_has_seen = None
                self._settle()

    def relays(self, instrument: str, closed: Set[int]) -> None:
        """From now exactly these of an instrument's relays are closed."""
        self._before_change()
        self._closed[instrument] = frozenset(closed)
        self._rewire()

    def clip(self, leads: Set[tuple[str, str]]) -> None:
        """From now clip leads join exactly these pairs of nets."""
        self._before_change()
        self._leads = leads
        self._rewire()

    def earth(self, source: int, tied: bool) -> None:
        """Tie a source's LO to earth, or let it float."""
        if tied == (source in self._earthed):
            return
        self._before_change()
        self._earthed ^= {source}
        self._rewire()

    def drive(self, source: int, volts: float, limit: float, edge_s: float, sinks: bool) -> None:
        """Move a source to `volts` in `edge_s`, passing at most `limit` amps.

        One that was open gets there as fast as its limit lets it.
        """
        self._before_change()
        solver = self._solver
        sink_limit = limit if sinks else self._bleed_amps[source]
        limits_changed = limit != solver.source_limits[source] or sink_limit != solver.sink_limits[source]
        if limits_changed:
            solver.source_limits[source] = limit
            solver.sink_limits[source] = sink_limit
        self._stop(source)
        was_open = solver.modes[source] is Mode.OPEN
        if was_open:
            solver.levels[source] = volts
            solver.modes[source] = self._first_mode(source, volts)
        elif volts != solver.levels[source]:
            self.schedule(source, self.now, volts, edge_s)
        if was_open or limits_changed:
            self._settle()

    def schedule(self, source: int, at: float, volts: float, edge_s: float) -> None:
        """At the time `at`, start to move a source to `volts` in `edge_s`."""
        is_new = source not in self._moves
        if is_new:
            self.advance()
        corners = self._moves.setdefault(source, [(self.now, self._solver.levels.item(source))])
        last_time, last_volts = corners[-1]
        if at < last_time and len(corners) > 1:  # the move before has not arrived, and is cut short
            corners[-1] = (at, _between(corners[-2], corners[-1], at))
        elif at > last_time:
            corners.append((at, last_volts))
        corners.append((max(at, self.now) + max(edge_s, SHORTEST_EDGE_S), volts))
        if is_new:
            self._comparators.draw_noise()
        if is_new or at < last_time:  # otherwise only a later stretch has been added
            self._pass_corners(source)

    def release(self, source: int) -> None:
        """Make a source an open circuit."""
        if self._solver.modes[source] is not Mode.OPEN:
            self._before_change()
            self._stop(source)
            self._solver.modes[source] = Mode.OPEN
            self._settle()

    def read(self, source: int) -> tuple[float, float, bool]:
        """The true volts across a source, the amps out of its HI, and whether it is in compliance."""
        self.advance()
        results = self._solver.results
        in_compliance = self._solver.modes[source] in (Mode.SOURCE_LIMIT, Mode.SINK_LIMIT)
        return results.item(source), results.item(self._layout.amps_at + source), in_compliance

    def mean_amps(self, source: int, seconds: float) -> float:
        """Let that time pass, and give the mean current out of a source's HI."""
        self.advance()
        start, self._charges[source] = self.now, 0.0
        self.clock.sleep(seconds)
        self.advance()
        charge = self._charges.pop(source)
        return charge / (self.now - start) if self.now > start else self.read(source)[1]

    def setting(self, source: int) -> float:
        """The level that a source is heading for; 0 if it is open."""
        if source in self._moves:
            _, volts = self._moves[source][-1]
            return volts
        if self._solver.modes[source] is Mode.OPEN:
            return 0.0
        return self._solver.levels.item(source)

    def load(self, probe: int, ohms: float) -> None:
        """Set a probe's input resistance."""
        if self._solver.loads[probe] != 1 / ohms:
            self._before_change()
            self._solver.loads[probe] = 1 / ohms
            self._settle()

    def touches(self, probe: int) -> bool:
        """Whether a closed relay is on either end of a probe."""
        hi, lo = list(self.netlist.probes.values())[probe]
        return any(hi in link or lo in link for link in self._solver.links)

    def volts(self, probe: int) -> float:
        """The true volts across a probe."""
        self.advance()
        return self._solver.results.item(self._layout.probes_at + probe)

    def record(self, probe: int, history: MutableSequence[float] | None) -> None:
        """Add the time and volts of this probe's corners to `history` from now on, or stop if it is None."""
        self.advance()
        if history is None:
            self._histories.add_corner(self.now)
            self._histories.stop(probe)
        else:
            self._histories.start(probe, history)
            self._histories.add_corner(self.now)

    def advance(self) -> None:
        """Catch up with the clock, by way of every corner, crossing and timer on the way."""
        end = self.clock.now()
        while self.now < end:
            timer = self.chip.next_event if self.chip else math.inf
            stop = min(end, timer)
            for corners in self._moves.values():
                stop = min(stop, corners[1][0])
            crossed = self._step(max(stop, self.now + SHORTEST_STEP_S))
            if crossed or timer <= self.now:
                self._settle()

    def _step(self, stop: float) -> bool:
        """Go towards `stop`, but no further than the first crossing. Returns whether there was one."""
        solver, comparators, pins = self._solver, self._comparators, self._layout.pins
        moving = bool(self._moves)
        if not (moving or solver.has_transients or self._charges or comparators.changing):
            self.now = stop
            return False
        end = whole_way = solver.after(stop - self.now, moving)
        crossed = not (solver.passes(end.results) and comparators.agree_with(end.results[pins]))
        if crossed:
            end = go_to_crossing(solver, comparators, end, moving)
        self._go_to(end, stop if end is whole_way else min(stop, self.now + end.seconds))
        return crossed

    def _go_to(self, moment: Moment, time: float) -> None:
        solver = self._solver
        for source in self._charges:
            self._charges[source] += solver.integral(self._layout.amps_at + source, moment)
        if self._histories:
            self._histories.add_curves(self.now, moment)
        solver.go_to(moment)
        self.now = time
        if self._moves:
            for source in [source for source, corners in self._moves.items() if corners[1][0] <= time]:
                self._pass_corners(source)
        self._histories.add_corner(time)

    def _pass_corners(self, source: int) -> None:
        """Drop the corners that lie behind, and head for the next."""
        corners = self._moves[source]
        while len(corners) > 1 and corners[1][0] <= self.now:
            del corners[0]
        if len(corners) == 1:
            self._solver.levels[source] = corners[0][1]
            self._stop(source)
        else:
            (start, first), (end, last) = corners[:2]
            self._solver.levels[source] = _between(corners[0], corners[1], self.now)
            self._solver.slopes[source] = (last - first) / (end - start)
            self._solver.refresh()

    def _stop(self, source: int) -> None:
        if self._moves.pop(source, None):
            self._solver.slopes[source] = 0.0
            self._solver.refresh()

    def _first_mode(self, source: int, volts: float) -> Mode:
        """Of a source that is switched on. It must first charge whatever is on its terminals."""
        rise = volts - self._solver.results.item(source)
        if abs(rise) < LIVE_V or not self._solver.has_transients:
            return Mode.VOLTS
        return Mode.SOURCE_LIMIT if rise > 0 else Mode.SINK_LIMIT

    def _before_change(self) -> None:
        """Catch up with the clock, and end the straight line that each history is on."""
        self.advance()
        self._histories.add_corner(self.now)

    def _rewire(self) -> None:
        self._solver.links = self._links()
        self._settle()

    def _links(self) -> Links:
        """The pairs of nets that leads, relays, earthed sources and the socket now join."""
        links = set(self._leads)
        for instrument, closed in self._closed.items():
            for number in closed:
                if (instrument, number) in self.netlist.relays:  # a relay may have nothing wired to it
                    links.add(self.netlist.relays[instrument, number])
        for source, (_, lo) in enumerate(self.netlist.sources.values()):
            if source in self._earthed:
                links.add((lo, EARTH))
        if self.chip:
            for pin, contact in self.netlist.socket.items():
                if pin not in self.chip.faults.open:
                    links.add((pin, contact))
        return frozenset(links)

    def _settle(self) -> None:
        """Solve the circuit as it is now, and let the chip answer until nothing more changes."""
        chip, comparators = self.chip, self._comparators
        for _ in range(MOST_TRIES):
            solver = self._solver
            stress = solver.solve()
            self._histories.add_corner(self.now)
            if chip is None:
                return
            if stress and stress not in chip.stress and not self._is_excused(chip):
                chip.stress.append(stress)
            pin_volts = solver.results[self._layout.pins]
            if not comparators.agree_with(pin_volts):
                margins = comparators.margins(pin_volts)
                comparators.follow(margins, margins, 0.0, heading_for=margins)
            sees = (comparators.signs, solver.linear.attached)
            if sees == self._chip_has_seen and chip.next_event > self.now:
                return
            self._chip_has_seen = sees
            chip.update(self.now, *sees)
            if chip.branches == solver.branches:
                return
            self._take_branches(chip)

    def _take_branches(self, chip: Chip) -> None:
        self._solver.branches = chip.branches

    def _is_excused(self, chip: Chip) -> bool:
        """A chip with a short or a stuck output can take the stack to its limit, where one cell reverses another."""
        in_compliance = any(mode in (Mode.SOURCE_LIMIT, Mode.SINK_LIMIT) for mode in self._solver.modes)
        if (chip.faults.shorts or chip.faults.stuck) and in_compliance:
            return True
        return not chip.powered and self._is_contact_check()

    def _is_contact_check(self) -> bool:
        """Whether every live source is limited to a current that an unpowered pin may carry."""
        solver = self._solver
        for source, mode in enumerate(solver.modes):
            is_live = mode is not Mode.OPEN and abs(solver.levels[source]) > LIVE_V
            if is_live and solver.source_limits[source] > CONTACT_CHECK_A:
                return False
        return True


def _between(start: Corner, end: Corner, time: float) -> float:
    """The volts at `time` on the line from `start` to `end`, where they then stay."""
    start_time, start_volts = start
    end_time, end_volts = end
    if time >= end_time:
        return end_volts
    return start_volts + (end_volts - start_volts) * (time - start_time) / (end_time - start_time)

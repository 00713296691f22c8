"""One circuit for all simulated instruments and the chip. Time jumps from one event to the next.

Sources move in straight lines from corner to corner. `network` says how the inputs and the results are laid out.
"""

import math
from collections.abc import Mapping, MutableSequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.clock import Clock
from instruments.sim.chip import Branch, Chip
from instruments.sim.network import (
    DIODE_S,
    DIODE_V,
    EARTH,
    LinearCircuit,
    Mode,
    Topology,
    join,
    make_readouts,
)

Terminal = tuple[str, int]  # an instrument's name, and a channel or relay number
Corner = tuple[float, float]  # a time, and the volts at that time

ROOM_C = 25.0
LEAST_HEATING_C = 0.05  # a smaller change is not worth working out the chip's values again
CONTACT_CHECK_A = 105e-6  # what an unpowered pin's diode may carry
LIVE_V = 0.1  # a source that is set to less counts as at 0 V
BLEED_A = 1e-6  # all that a supply can sink
SHORTEST_EDGE_S = 1e-7  # an edge of no length would have no slope
PAST_CROSSING_S = 1e-8  # a move stops this long after a comparator's threshold, to be clearly beyond it
SHORTEST_STEP_S = 1e-9  # so that time always moves on
CHECK_TOLERANCE = 1e-9  # a check that is no further above zero is a rounding error
MOST_TRIES = 40  # a circuit that has not settled by then is oscillating, and is left as it stands


@dataclass(frozen=True)
class Netlist:
    """The chip's pins are nets of their own names; `socket` gives the net that each one touches."""

    socket: Mapping[str, str]
    wires: tuple[tuple[str, str], ...]
    relays: Mapping[Terminal, tuple[str, str]]
    sources: Mapping[Terminal, tuple[str, str]]  # HI and LO
    probes: Mapping[Terminal, tuple[str, str]]
    resistors: tuple[Branch, ...]
    capacitors: tuple[tuple[str, str, float], ...]  # they set the chip's delays, and carry no current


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
        self._sources = list(netlist.sources.values())
        self._probes = list(netlist.probes.values())
        self._nets = _nets(netlist)

        count = len(self._sources)
        self._inputs = np.append(np.zeros(3 * count), 1.0)
        # These three are views: writing to one changes the inputs.
        self._levels = self._inputs[:count]
        self._source_limits = self._inputs[count : 2 * count]
        self._sink_limits = self._inputs[2 * count : 3 * count]
        self._modes = [Mode.OPEN] * count
        self._moves: dict[int, list[Corner]] = {}  # a moving source's last corner, and those ahead of it
        self._closed: dict[str, Set[int]] = {}  # the closed relays of each switch
        self._charges: dict[int, float] = {}  # out of each source whose current is being averaged
        self._earthed: set[int] = set()  # the sources whose LO is tied to earth
        self._loads = [0.0] * len(self._probes)  # in siemens
        self._histories: dict[int, MutableSequence[float]] = {}  # of the probes that are recording

        self._results: NDArray[np.float64]  # the present matrix times the inputs
        self._signs: bytes  # of the comparators
        self._linear: LinearCircuit | None = None  # None after any change but that of an input
        # A run comes back to the same few circuits, so what has been worked out is kept.
        self._known_nodes: dict[frozenset[tuple[str, str]], dict[str, int]] = {}
        self._known_topologies: dict[object, Topology] = {}
        self.insert(None)

    def insert(self, chip: Chip | None) -> None:
        """Put a chip in the socket, or empty it."""
        self.chip = chip
        self._conducting: frozenset[int] = frozenset()  # of its diodes
        if chip:
            chip.heat(self.celsius)
        self._lay_out()
        self._rewire()

    def refit(self, netlist: Netlist) -> None:
        """The same nets, with other component values."""
        self.advance()
        self.netlist = netlist
        self._known_topologies = {}
        self._lay_out()
        self._settle()

    def heat(self, celsius: float) -> None:
        """From now the chip is at this temperature."""
        if abs(celsius - self.celsius) >= LEAST_HEATING_C:
            self.advance()
            self.celsius = celsius
            if self.chip:
                self.chip.heat(celsius)
                self._lay_out()
                self._settle()

    def relays(self, instrument: str, closed: Set[int]) -> None:
        """From now exactly these of an instrument's relays are closed."""
        self._before_change()
        self._closed[instrument] = frozenset(closed)
        self._rewire()

    def earth(self, source: int, tied: bool) -> None:
        """Tie a source's LO to earth, or let it float."""
        if tied == (source in self._earthed):
            return
        self._before_change()
        if tied:
            self._earthed.add(source)
        else:
            self._earthed.remove(source)
        self._rewire()

    def drive(self, source: int, volts: float, limit: float, edge_s: float, sinks: bool) -> None:
        """Move a source to `volts` in `edge_s`, passing at most `limit` amps. One that was open is there at once."""
        self._before_change()
        sink_limit = limit if sinks else BLEED_A
        limits_changed = limit != self._source_limits[source] or sink_limit != self._sink_limits[source]
        self._source_limits[source] = limit
        self._sink_limits[source] = sink_limit
        self._moves.pop(source, None)
        was_open = self._modes[source] is Mode.OPEN
        if was_open:
            self._modes[source] = Mode.VOLTS
            self._levels[source] = volts
            self._linear = None
        elif volts != self._levels[source]:
            self.schedule(source, self.now, volts, edge_s)
        if was_open or limits_changed:
            self._settle()

    def schedule(self, source: int, at: float, volts: float, edge_s: float) -> None:
        """At the time `at`, start to move a source to `volts` in `edge_s`."""
        corners = self._moves.setdefault(source, [(self.now, float(self._levels[source]))])
        last_time, last_volts = corners[-1]
        if at < last_time:  # the move before has not arrived, and is cut short
            corners[-1] = (at, _between(corners[-2], corners[-1], at))
        elif at > last_time:
            corners.append((at, last_volts))
        corners.append((at + max(edge_s, SHORTEST_EDGE_S), volts))
        if self.chip:
            self._noise = self.chip.noise()

    def release(self, source: int) -> None:
        """Make a source an open circuit."""
        if self._modes[source] is not Mode.OPEN:
            self._before_change()
            self._moves.pop(source, None)
            self._modes[source] = Mode.OPEN
            self._linear = None
            self._settle()

    def read(self, source: int) -> tuple[float, float, bool]:
        """The true volts across a source, the amps out of its HI, and whether it is in compliance."""
        self.advance()
        volts = self._results.item(source)
        amps = self._results.item(self._amps_at + source)
        in_compliance = self._modes[source] in (Mode.SOURCE_LIMIT, Mode.SINK_LIMIT)
        return volts, amps, in_compliance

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
        if self._modes[source] is Mode.OPEN:
            return 0.0
        return float(self._levels[source])

    def load(self, probe: int, ohms: float) -> None:
        """Set a probe's input resistance."""
        if self._loads[probe] != 1 / ohms:
            self._before_change()
            self._loads[probe] = 1 / ohms
            self._linear = None
            self._settle()

    def touches(self, probe: int) -> bool:
        """Whether a closed relay is on either end of a probe."""
        hi, lo = self._probes[probe]
        return any(hi in link or lo in link for link in self._links)

    def volts(self, probe: int) -> float:
        """The true volts across a probe."""
        self.advance()
        return self._results.item(len(self._sources) + probe)

    def record(self, probe: int, history: MutableSequence[float] | None) -> None:
        """Add the time and volts of this probe's corners to `history` from now on, or stop if it is None."""
        self.advance()
        if history is None:
            self._record_corner()
            self._histories.pop(probe, None)
        else:
            self._histories[probe] = history
            self._record_corner()

    def advance(self) -> None:
        """Catch up with the clock, by way of every corner, comparator and timer on the way."""
        end, chip = self.clock.now(), self.chip
        while self.now < end:
            event = chip.next_event if chip else math.inf
            began, results = self.now, self._results
            if self._moves:
                next_corners = [corners[1][0] for corners in self._moves.values()]
                self._move(min(end, event, *next_corners), event)
            elif event > end:
                self.now = end
            else:
                self.now = max(event, self.now + SHORTEST_STEP_S)
                self._settle()
            for source in self._charges:
                self._charges[source] += results.item(self._amps_at + source) * (self.now - began)

    def _move(self, stop: float, event: float) -> None:
        """Take the moving sources towards `stop`, but no further than the first comparator that changes.

        `event` is when the chip's next timer runs out.
        """
        for source, corners in self._moves.items():
            self._levels[source] = _between(corners[0], corners[1], stop)
        ahead = self._linear_circuit().matrix.dot(self._inputs)
        comparator_changes = self._signs_in(ahead) != self._signs
        if comparator_changes:
            stop = min(stop, self._first_crossing(ahead, stop) + PAST_CROSSING_S)
        for source, corners in list(self._moves.items()):
            self._levels[source] = _between(corners[0], corners[1], stop)
            while len(corners) > 1 and corners[1][0] <= stop:
                del corners[0]
            if len(corners) == 1:  # it has arrived
                del self._moves[source]
        self.now = max(stop, self.now + SHORTEST_STEP_S)
        if comparator_changes or event <= self.now or not _all_pass(ahead[self._checks_at :]):
            self._settle()
        else:  # the usual case: nothing but the levels has changed, so there is nothing to solve
            self._results = ahead
            self._record_corner()

    def _signs_in(self, results: NDArray[np.float64]) -> bytes:
        """A byte for each comparator: 1 if its margin is above its noise."""
        return (results[self._margins] > self._noise).tobytes()

    def _first_crossing(self, ahead: NDArray[np.float64], stop: float) -> float:
        """When a comparator first changes, on the straight line from the present results to `ahead` at `stop`."""
        margins_now = (self._results[self._margins] - self._noise).tolist()
        margins_ahead = (ahead[self._margins] - self._noise).tolist()
        share = 1.0  # of the way
        for first, last in zip(margins_now, margins_ahead, strict=True):
            if (first > 0) != (last > 0):
                share = min(share, first / (first - last))
        return self.now + share * (stop - self.now)

    def _before_change(self) -> None:
        """Catch up with the clock, and end the straight line that each history is on."""
        self.advance()
        self._record_corner()

    def _record_corner(self) -> None:
        for probe, history in self._histories.items():
            history.extend((self.now, self._results.item(len(self._sources) + probe)))

    def _lay_out(self) -> None:
        """Work out where everything is among the results, for the chip in the socket as it is now."""
        chip = self.chip
        self._readouts = make_readouts(self._nets, [*self._sources, *self._probes], chip)
        self._diodes = chip.model.diodes if chip else ()
        ratings = chip.model.ratings if chip else ()
        self._diodes_at = len(self._sources) + len(self._probes)
        margins_at = self._diodes_at + len(self._diodes) + 2 * len(ratings)
        self._amps_at = len(self._readouts.rows)
        self._margins = slice(margins_at, self._amps_at)
        self._checks_at = self._amps_at + len(self._sources)
        self._noise = np.zeros(self._amps_at - margins_at)  # of each comparator
        self._known_circuits: dict[object, LinearCircuit] = {}
        self._linear = None
        self._chip_has_seen: object = None

    def _rewire(self) -> None:
        """Join the nets that relays, earthed sources and the socket now link."""
        links = set()
        for instrument, closed in self._closed.items():
            for number in closed:
                if (instrument, number) in self.netlist.relays:  # a relay may have nothing wired to it
                    links.add(self.netlist.relays[instrument, number])
        for source in self._earthed:
            _, lo = self._sources[source]
            links.add((lo, EARTH))
        if self.chip:
            for pin, contact in self.netlist.socket.items():
                if pin not in self.chip.faults.open:
                    links.add((pin, contact))
        self._links = frozenset(links)
        if self._links not in self._known_nodes:
            self._known_nodes[self._links] = join(self._nets, (*self.netlist.wires, *links))
        self._linear = None
        self._settle()

    def _settle(self) -> None:
        """Solve the circuit as it is now, and let the chip answer until nothing more changes."""
        chip = self.chip
        for _ in range(MOST_TRIES):
            linear = self._solve()
            self._record_corner()
            self._signs = self._signs_in(self._results)
            if chip is None:
                return
            sees = (self._signs, linear.attached)
            if sees == self._chip_has_seen and chip.next_event > self.now:
                return
            self._chip_has_seen = sees
            old_branches = chip.branches
            chip.update(self.now, self._signs, linear.attached)
            if chip.branches == old_branches:
                return
            self._linear = None

    def _solve(self) -> LinearCircuit:
        """Change sources and diodes over, the furthest out first, until none needs to. Then note any stress."""
        for _ in range(MOST_TRIES):
            linear = self._linear_circuit()
            self._results = linear.matrix.dot(self._inputs)
            checks = self._results[self._checks_at :]
            if _all_pass(checks):
                break
            stress_at = 2 * len(self._sources) + len(self._diodes)
            change_overs, stresses = checks[:stress_at], checks[stress_at:]
            if _all_pass(change_overs):
                self._note_stress(int(stresses.argmax()))
                break
            self._change_over(int(change_overs.argmax()))
        return linear

    def _change_over(self, check: int) -> None:
        """Change the source or the diode that this check belongs to."""
        count = len(self._sources)
        if check >= 2 * count:
            diode = check - 2 * count
            self._conducting ^= {diode}
        else:
            source = check % count
            if self._modes[source] is not Mode.VOLTS:
                self._modes[source] = Mode.VOLTS
            elif check < count:
                self._modes[source] = Mode.SOURCE_LIMIT
            else:
                self._modes[source] = Mode.SINK_LIMIT
        self._linear = None

    def _note_stress(self, check: int) -> None:
        """Add to the chip's `stress`. `check` counts from the first of the checks for stress."""
        assert self.chip
        if not self.chip.powered and self._is_contact_check():
            return
        ratings = self.chip.model.ratings
        if check < 2 * len(ratings):
            pin, ref, low, high = ratings[check // 2]
            what = f"{pin} - {ref} outside {low:g} to {high:g} V"
        else:
            anode, cathode = self._diodes[check - 2 * len(ratings)]
            what = f"current through the diode from {anode} to {cathode}"
        if what not in self.chip.stress:
            self.chip.stress.append(what)

    def _is_contact_check(self) -> bool:
        """Whether every live source is limited to a current that an unpowered pin may carry."""
        for source, mode in enumerate(self._modes):
            is_live = mode is not Mode.OPEN and abs(self._levels[source]) > LIVE_V
            if is_live and self._source_limits[source] > CONTACT_CHECK_A:
                return False
        return True

    def _linear_circuit(self) -> LinearCircuit:
        if self._linear is None:
            chip_branches = self.chip.branches if self.chip else ()
            key = (self._links, tuple(self._modes), tuple(self._loads), self._conducting, chip_branches)
            self._linear = self._known_circuits.get(key)
            if self._linear is None:
                self._linear = self._topology().with_branches(self._readouts, self._branches(chip_branches))
                self._known_circuits[key] = self._linear
        return self._linear

    def _branches(self, chip_branches: tuple[Branch, ...]) -> list[Branch]:
        branches = [*chip_branches, *self.netlist.resistors]
        for (hi, lo), siemens in zip(self._probes, self._loads, strict=True):
            branches.append(Branch(hi, lo, siemens))
        for diode in self._conducting:
            anode, cathode = self._diodes[diode]
            branches.append(Branch(anode, cathode, DIODE_S, -DIODE_S * DIODE_V))
        return branches

    def _topology(self) -> Topology:
        """It does not depend on a chip's own values, so it is kept from one chip to the next."""
        key = (self._links, tuple(self._modes), self._conducting, self.chip is None)
        if key not in self._known_topologies:
            self._known_topologies[key] = Topology(
                self._known_nodes[self._links],
                self._sources,
                self._modes,
                self._conducting,
                self.chip.model if self.chip else None,
                self._diodes_at,
                self.netlist.capacitors,
            )
        return self._known_topologies[key]


def _nets(netlist: Netlist) -> list[str]:
    """The nets that need a node, with earth first. One that only joins others needs none."""
    pairs = [*netlist.socket.items(), *netlist.sources.values(), *netlist.probes.values()]
    pairs += [(resistor.a, resistor.b) for resistor in netlist.resistors]
    pairs += [(a, b) for a, b, _ in netlist.capacitors]
    nets = [EARTH]
    for pair in pairs:
        nets += pair
    return list(dict.fromkeys(nets))


def _all_pass(checks: NDArray[np.float64]) -> bool:
    return checks.item(checks.argmax()) <= CHECK_TOLERANCE  # on so few, numpy's max() is several times slower


def _between(start: Corner, end: Corner, time: float) -> float:
    """The volts at `time` on the line from `start` to `end`, where they then stay."""
    start_time, start_volts = start
    end_time, end_volts = end
    if time >= end_time:
        return end_volts
    return start_volts + (end_volts - start_volts) * (time - start_time) / (end_time - start_time)

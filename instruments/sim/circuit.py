"""One circuit for all simulated instruments and the chip. Time jumps from one event to the next."""

import math
from collections.abc import Mapping, MutableSequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.clock import Clock
from instruments.sim.chip import Branch, Chip
from instruments.sim.network import DIODE_S, DIODE_V, EARTH, Frame, Mode, Shape, chip_rows, join

Terminal = tuple[str, int]  # an instrument's name, and a channel or relay number
CONTACT_CHECK_A = 105e-6  # what an unpowered pin's diode may carry
BLEED_A = 1e-6  # all that a supply can sink
_TRIES = 40  # a circuit that has not settled by then is oscillating, and is left as it stands


@dataclass(frozen=True)
class Netlist:
    """The chip's pins are nets of their own names; `socket` gives the net that each one touches."""

    socket: Mapping[str, str]
    wires: tuple[tuple[str, str], ...]
    relays: Mapping[Terminal, tuple[str, str]]
    sources: Mapping[Terminal, tuple[str, str]]
    probes: Mapping[Terminal, tuple[str, str]]
    resistors: tuple[Branch, ...]
    capacitors: tuple[tuple[str, str, float], ...]  # they set the chip's delays, and carry no current


class Circuit:
    def __init__(self, netlist: Netlist, clock: Clock) -> None:
        self.netlist, self.clock = netlist, clock
        self.now = clock.now()
        self.celsius = 25.0
        self._sources = list(netlist.sources.values())
        self._pairs = [*self._sources, *netlist.probes.values()]
        ends = [*netlist.socket.items(), *self._pairs]
        ends += [(each.a, each.b) for each in netlist.resistors] + [(a, b) for a, b, _ in netlist.capacitors]
        # Earth comes first, as node 0. A net that only joins others needs no node.
        self._nets = list(dict.fromkeys([EARTH, *(net for pair in ends for net in pair)]))
        count = len(self._sources)
        self._inputs = np.append(np.zeros(3 * count), 1.0)
        self._modes = [Mode.OPEN] * count
        self._moves: dict[int, list[tuple[float, float]]] = {}  # the corners still ahead of a source
        self._closed: dict[str, Set[int]] = {}
        self._earthed: set[int] = set()
        self._loads = [0.0] * len(netlist.probes)
        self._histories: dict[int, MutableSequence[float]] = {}
        self._joined: dict[frozenset[tuple[str, str]], dict[str, int]] = {}
        self._y: NDArray[np.float64]  # all that the present shape's matrix gives
        self._signs: bytes  # of the comparators
        self._frames: dict[object, Frame] = {}
        self._shape: Shape | None = None
        self.insert(None)

    def insert(self, chip: Chip | None) -> None:
        self.chip = chip
        self._conducting: frozenset[int] = frozenset()
        if chip:
            chip.heat(self.celsius)
        self._adopt()
        self._rewire()

    def refit(self, netlist: Netlist) -> None:
        """The same nets, with other component values."""
        self.advance()
        self.netlist, self._frames = netlist, {}
        self._adopt()
        self._settle()

    def heat(self, celsius: float) -> None:
        if abs(celsius - self.celsius) >= 0.05:
            self.advance()
            self.celsius = celsius
            if self.chip:
                self.chip.heat(celsius)
                self._adopt()
                self._settle()

    def relays(self, instrument: str, closed: Set[int]) -> None:
        self._mark()
        self._closed[instrument] = frozenset(closed)
        self._rewire()

    def earth(self, source: int, tied: bool) -> None:
        if tied != (source in self._earthed):
            self._mark()
            self._earthed ^= {source}
            self._rewire()

    def drive(self, source: int, volts: float, limit: float, edge_s: float, sinks: bool) -> None:
        self._mark()
        count = len(self._sources)
        limits = limit, limit if sinks else BLEED_A
        changed = limits != (self._inputs[count + source], self._inputs[2 * count + source])
        self._inputs[count + source], self._inputs[2 * count + source] = limits
        self._moves.pop(source, None)
        if self._modes[source] is Mode.OPEN:
            self._modes[source], self._inputs[source], self._shape, changed = Mode.VOLTS, volts, None, True
        elif volts != self._inputs[source]:
            self.schedule(source, self.now, volts, edge_s)
        if changed:
            self._settle()

    def schedule(self, source: int, at: float, volts: float, edge_s: float) -> None:
        corners = self._moves.setdefault(source, [(self.now, float(self._inputs[source]))])
        if at < corners[-1][0]:  # the move before has not arrived
            corners[-1] = (at, _between(corners[-2], corners[-1], at))
        elif at > corners[-1][0]:
            corners.append((at, corners[-1][1]))
        corners.append((at + max(edge_s, 1e-7), volts))
        if self.chip:
            self._floor = self.chip.noise()

    def release(self, source: int) -> None:
        if self._modes[source] is not Mode.OPEN:
            self._mark()
            self._moves.pop(source, None)
            self._modes[source], self._shape = Mode.OPEN, None
            self._settle()

    def read(self, source: int) -> tuple[float, float, bool]:
        self.advance()
        return (
            float(self._y[source]),
            float(self._y[self._amps_at + source]),
            self._modes[source] > Mode.VOLTS,
        )

    def setting(self, source: int) -> float:
        """The level that a source is heading for; 0 if it is open."""
        if source in self._moves:
            return self._moves[source][-1][1]
        return 0.0 if self._modes[source] is Mode.OPEN else float(self._inputs[source])

    def load(self, probe: int, ohms: float) -> None:
        if self._loads[probe] != 1 / ohms:
            self._mark()
            self._loads[probe], self._shape = 1 / ohms, None
            self._settle()

    def touches(self, probe: int) -> bool:
        """Whether a closed relay is on either end of a probe."""
        return any(net in link for net in self._pairs[len(self._sources) + probe] for link in self._links)

    def volts(self, probe: int) -> float:
        self.advance()
        return float(self._y[len(self._sources) + probe])

    def record(self, probe: int, history: MutableSequence[float] | None) -> None:
        """Add the time and volts of this probe's corners to `history` from now on, or stop."""
        if history is not None:
            self.advance()
            self._histories[probe] = history
        self._mark()
        if history is None:
            self._histories.pop(probe, None)

    def advance(self) -> None:
        end, chip = self.clock.now(), self.chip
        while self.now < end:
            event = chip.next_event if chip else math.inf
            if self._moves:
                self._move(min(end, event, *[corners[1][0] for corners in self._moves.values()]), event)
            elif event > end:
                self.now = end
            else:
                self.now = max(event, self.now + 1e-9)
                self._settle()

    def _move(self, stop: float, event: float) -> None:
        """Take the moving sources towards `stop`, but no further than the first comparator that changes."""
        for source, corners in self._moves.items():
            self._inputs[source] = _between(corners[0], corners[1], stop)
        ahead = self._shaped().matrix.dot(self._inputs)
        calm = (ahead[self._margins] > self._floor).tobytes() == self._signs
        if not calm:
            before, after = self._y[self._margins] - self._floor, ahead[self._margins] - self._floor
            ends = zip(before.tolist(), after.tolist(), strict=True)
            share = min(
                [first / (first - last) for first, last in ends if (first > 0) != (last > 0)], default=1.0
            )
            stop = min(stop, self.now + share * (stop - self.now) + 1e-8)
        for source, corners in list(self._moves.items()):
            self._inputs[source] = _between(corners[0], corners[1], stop)
            while len(corners) > 1 and corners[1][0] <= stop:
                del corners[0]
            if len(corners) == 1:
                del self._moves[source]
        self.now = max(stop, self.now + 1e-9)
        checks = ahead[self._checks_at :]
        if calm and event > self.now and checks[checks.argmax()] <= 1e-9:
            self._y = ahead
            self._note()
        else:
            self._settle()

    def _mark(self) -> None:
        """Catch up with the clock, and end the straight line that each history is on."""
        self.advance()
        self._note()

    def _note(self) -> None:
        for probe, history in self._histories.items():
            history.extend((self.now, self._y.item(len(self._sources) + probe)))

    def _adopt(self) -> None:
        """Lay out the result vector for the chip in the socket."""
        chip = self.chip
        self._taps = chip_rows(self._nets, self._pairs, chip)
        self._diodes = chip.model.diodes if chip else ()
        self._ratings_at = len(self._pairs) + len(self._diodes)
        margins_at = self._ratings_at + (2 * len(chip.model.ratings) if chip else 0)
        self._amps_at = len(self._taps.rows)
        self._margins = slice(margins_at, self._amps_at)
        self._checks_at = self._amps_at + len(self._sources)
        self._floor = np.zeros(self._amps_at - margins_at)  # what each margin must pass, which is its noise
        self._shapes: dict[object, Shape] = {}
        self._shape = None
        self._seen: object = None

    def _rewire(self) -> None:
        relays = self.netlist.relays
        links = {
            relays[name, n] for name, closed in self._closed.items() for n in closed if (name, n) in relays
        }
        links |= {(self._sources[source][1], EARTH) for source in self._earthed}
        if self.chip:
            links |= {pair for pair in self.netlist.socket.items() if pair[0] not in self.chip.faults.open}
        self._links = frozenset(links)
        if self._links not in self._joined:
            self._joined[self._links] = join(self._nets, (*self.netlist.wires, *links))
        self._shape = None
        self._settle()

    def _settle(self) -> None:
        """Solve the circuit as it is now, and let the chip answer until nothing more changes."""
        chip = self.chip
        for _ in range(_TRIES):
            shape = self._solve()
            self._note()
            self._signs = (self._y[self._margins] > self._floor).tobytes()
            if not chip or (self._seen == (self._signs, shape.attached) and chip.next_event > self.now):
                return
            self._seen, branches = (self._signs, shape.attached), chip.branches
            chip.update(self.now, self._signs, shape.attached)
            if chip.branches == branches:
                return
            self._shape = None

    def _solve(self) -> Shape:
        count = len(self._sources)
        for _ in range(_TRIES):
            shape = self._shaped()
            self._y = shape.matrix.dot(self._inputs)
            checks = self._y[self._checks_at :]
            if checks[checks.argmax()] <= 1e-9:
                break
            worst = int(checks[: 2 * count + len(self._diodes)].argmax())
            if checks[worst] <= 1e-9:
                self._stressed(int(checks.argmax()) - 2 * count - len(self._diodes))
                break
            if worst >= 2 * count:
                self._conducting ^= {worst - 2 * count}
            elif self._modes[worst % count] is Mode.VOLTS:
                self._modes[worst % count] = Mode.SOURCE_LIMIT if worst < count else Mode.SINK_LIMIT
            else:
                self._modes[worst % count] = Mode.VOLTS
            self._shape = None
        return shape

    def _stressed(self, index: int) -> None:
        assert self.chip
        count, ratings = len(self._sources), self.chip.model.ratings
        live = [i for i in range(count) if self._modes[i] is not Mode.OPEN and abs(self._inputs[i]) > 0.1]
        if not self.chip.powered and all(self._inputs[count + i] <= CONTACT_CHECK_A for i in live):
            return
        if index < 2 * len(ratings):
            pin, ref, low, high = ratings[index // 2]
            what = f"{pin} - {ref} outside {low:g} to {high:g} V"
        else:
            what = "current through the diode from {} to {}".format(*self._diodes[index - 2 * len(ratings)])
        if what not in self.chip.stress:
            self.chip.stress.append(what)

    def _shaped(self) -> Shape:
        if self._shape is None:
            branches = self.chip.branches if self.chip else ()
            key = (self._links, tuple(self._modes), tuple(self._loads), self._conducting, branches)
            self._shape = self._shapes.get(key) or self._shapes.setdefault(key, self._build(branches))
        return self._shape

    def _build(self, inside: tuple[Branch, ...]) -> Shape:
        nodes, count = self._joined[self._links], len(self._sources)
        branches = [*inside, *self.netlist.resistors]
        branches += [Branch(*ends, load) for ends, load in zip(self._pairs[count:], self._loads, strict=True)]
        branches += [Branch(*self._diodes[i], DIODE_S, -DIODE_S * DIODE_V) for i in self._conducting]
        # What does not depend on a chip's own values is kept from one chip to the next.
        key = (self._links, tuple(self._modes), self._conducting, self.chip is None)
        if key not in self._frames:
            model = self.chip.model if self.chip else None
            self._frames[key] = Frame(
                nodes,
                self._sources,
                self._modes,
                self._conducting,
                model,
                len(self._pairs),
                self.netlist.capacitors,
            )
        return self._frames[key].shape(self._taps, branches)


def _between(a: tuple[float, float], b: tuple[float, float], time: float) -> float:
    return b[1] if time >= b[0] else a[1] + (b[1] - a[1]) * (time - a[0]) / (b[0] - a[0])

"""One circuit for all simulated instruments and the chip. Time jumps from one event to the next."""

import math
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.clock import Clock
from instruments.sim.chip import Branch, Chip
from instruments.sim.network import DIODE_S, DIODE_V, EARTH, Mode, chip_rows, join, response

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


class _Shape(NamedTuple):
    """The circuit with every relay, diode and limit one way."""

    matrix: NDArray[np.float64]
    attached: tuple[tuple[bool, float], ...]


class Circuit:
    def __init__(self, netlist: Netlist, clock: Clock) -> None:
        self.netlist, self.clock = netlist, clock
        self.now = clock.now()
        self.celsius = 25.0
        self._sources = list(netlist.sources.values())
        self._pairs = [*self._sources, *netlist.probes.values()]
        ends = [*netlist.socket.items(), *netlist.wires, *netlist.relays.values(), *self._pairs]
        ends += [(each.a, each.b) for each in netlist.resistors] + [(a, b) for a, b, _ in netlist.capacitors]
        self._nets = list(dict.fromkeys([EARTH, *(net for pair in ends for net in pair)]))
        count = len(self._sources)
        self._inputs = np.append(np.zeros(3 * count), 1.0)
        self._modes = [Mode.OPEN] * count
        self._moves: dict[int, list[tuple[float, float]]] = {}  # the corners still ahead of a source
        self._closed: dict[str, Set[int]] = {}
        self._earthed: set[int] = set()
        self._loads = [0.0] * len(netlist.probes)
        self._histories: dict[int, list[tuple[float, float]]] = {}
        self._joined: dict[frozenset[tuple[str, str]], dict[str, int]] = {}
        self._shape: _Shape | None = None
        self.insert(None)

    def insert(self, chip: Chip | None) -> None:
        self.chip = chip
        self._conducting: frozenset[int] = frozenset()
        if chip:
            chip.heat(self.celsius)
        self._adopt()
        self._rewire()

    def heat(self, celsius: float) -> None:
        self.advance()
        if abs(celsius - self.celsius) >= 0.05:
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
            self._floor = -self.chip.noise()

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

    def volts(self, probe: int) -> float:
        self.advance()
        return float(self._y[len(self._sources) + probe])

    def record(self, probe: int, history: list[tuple[float, float]] | None) -> None:
        """Add this probe's corners to `history` from now on, or stop."""
        if history is not None:
            self.advance()
            self._histories[probe] = history
        self._mark()
        if history is None:
            self._histories.pop(probe, None)

    def advance(self) -> None:
        end, chip = self.clock.now(), self.chip
        while self.now < end:
            stop = min(end, chip.next_event if chip else math.inf)
            if self._moves:
                stop = self._move(min(stop, *(corners[1][0] for corners in self._moves.values())))
            elif not chip or chip.next_event > end:
                self.now = end
                return
            self.now = max(stop, self.now + 1e-9)
            self._settle()

    def _move(self, stop: float) -> float:
        """Take the moving sources towards `stop`, but no further than the first comparator that changes."""
        before = self._y[self._margins] - self._floor
        self._place(stop)
        after = (self._shaped().matrix @ self._inputs)[self._margins] - self._floor
        if (after > 0).tobytes() != self._signs:
            span = np.where((after > 0) != (before > 0), before - after, 0.0)
            if span.any():
                share = float((before[span != 0] / span[span != 0]).min())
                stop = min(stop, self.now + share * (stop - self.now) + 1e-8)
                self._place(stop)
        for source, corners in list(self._moves.items()):
            while len(corners) > 1 and corners[1][0] <= stop:
                del corners[0]
            if len(corners) == 1:
                del self._moves[source]
        return stop

    def _place(self, time: float) -> None:
        for source, corners in self._moves.items():
            self._inputs[source] = _between(corners[0], corners[1], time)

    def _mark(self) -> None:
        """Catch up with the clock, and end the straight line that each history is on."""
        self.advance()
        self._note()

    def _note(self) -> None:
        for probe, history in self._histories.items():
            history.append((self.now, float(self._y[len(self._sources) + probe])))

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
        self._floor = np.zeros(self._amps_at - margins_at)  # minus each comparator's noise
        self._shapes: dict[object, _Shape] = {}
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

    def _solve(self) -> _Shape:
        count = len(self._sources)
        for _ in range(_TRIES):
            shape = self._shaped()
            self._y = shape.matrix @ self._inputs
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

    def _shaped(self) -> _Shape:
        if self._shape is None:
            branches = self.chip.branches if self.chip else ()
            key = (self._links, tuple(self._modes), tuple(self._loads), self._conducting, branches)
            self._shape = self._shapes.get(key) or self._shapes.setdefault(key, self._build(branches))
        return self._shape

    def _build(self, inside: tuple[Branch, ...]) -> _Shape:
        nodes, count, chip = self._joined[self._links], len(self._sources), self.chip
        branches = [*inside, *self.netlist.resistors]
        branches += [Branch(*ends, load) for ends, load in zip(self._pairs[count:], self._loads, strict=True)]
        branches += [Branch(*self._diodes[i], DIODE_S, -DIODE_S * DIODE_V) for i in self._conducting]
        volts, amps = response(nodes, self._sources, self._modes, branches)
        rows = self._taps.rows @ volts
        rows[:, -1] += self._taps.constants

        # A check above zero means that a source or a diode must change over, or that the chip is stressed.
        limits = np.zeros((2 * count, 3 * count + 1))
        for i, mode in enumerate(self._modes):
            if mode is Mode.VOLTS:
                limits[i], limits[count + i] = amps[i], -amps[i]
                limits[i, count + i] = limits[count + i, 2 * count + i] = -1.0
            elif mode is not Mode.OPEN:
                sign = 1.0 if mode is Mode.SOURCE_LIMIT else -1.0
                limits[i] = sign * rows[i]
                limits[i, i] -= sign
        forward = rows[len(self._pairs) : self._ratings_at]
        on = np.zeros((len(forward), 1))
        on[list(self._conducting)] = 1.0
        held = self._held(nodes)
        # An output that the chip itself drives is not stressed, so ratings count between held pins alone.
        ratings = chip.model.ratings if chip else ()
        judged = np.repeat([nodes[pin] in held and nodes[ref] in held for pin, ref, _, _ in ratings], 2)
        stress = rows[self._ratings_at : self._margins.start] * judged[:, None]
        # So too, a diode's current counts only if a source is on its pin to drive it.
        fed = {
            nodes[hi]
            for (hi, _), mode in zip(self._sources, self._modes, strict=True)
            if mode is not Mode.OPEN
        }
        driven = [{nodes[a], nodes[b]} <= fed | held for a, b in self._diodes]
        carried = forward * on * np.array(driven).reshape(-1, 1)
        carried[:, -1] -= 1e-6 / DIODE_S
        matrix = np.concatenate([rows, amps, limits, forward * (1 - 2 * on), stress, carried])
        sensed = chip.model.sensed if chip else ()
        return _Shape(matrix, tuple((nodes[pin] in held, self._farads(nodes, pin)) for pin in sensed))

    def _held(self, nodes: dict[str, int]) -> set[int]:
        """The nodes that sources fix against earth."""
        pairs = zip(self._sources, self._modes, strict=True)
        ends = [(nodes[hi], nodes[lo]) for (hi, lo), mode in pairs if mode is Mode.VOLTS]
        held, size = {0}, 0
        while len(held) > size:
            size = len(held)
            for hi, lo in ends:
                if hi in held or lo in held:
                    held.update((hi, lo))
        return held

    def _farads(self, nodes: dict[str, int], pin: str) -> float:
        assert self.chip
        across = {nodes[pin], nodes[self.chip.model.ground]}
        return sum(farads for a, b, farads in self.netlist.capacitors if {nodes[a], nodes[b]} == across)


def _between(a: tuple[float, float], b: tuple[float, float], time: float) -> float:
    return b[1] if time >= b[0] else a[1] + (b[1] - a[1]) * (time - a[0]) / (b[0] - a[0])

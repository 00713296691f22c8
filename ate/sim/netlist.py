"""A bench's wiring and a part's load board as a circuit, with what real wires and capacitors add to it."""

import math
from collections.abc import Mapping
from itertools import pairwise

from ate.bench.terminals import METER_AMPS, METER_HI, METER_LO, scope_net, tap_net
from ate.bench.wiring import Wiring
from ate.parts import Component, Part
from instruments.roles import Meter, Scope
from instruments.sim.chip import Branch
from instruments.sim.netlist import EARTH, Capacitor, LoadBoard, Netlist
from instruments.sim.realism import Realism
from instruments.sim.twin import Twin

CELL_FILTER_F = 0.1e-6  # what the datasheets of all shipped parts give
FASTEST_BLEED_V_PER_S = 500.0  # for a supply whose fall the realism does not limit


def build_load_board(wiring: Wiring, board: Mapping[str, Component], realism: Realism) -> LoadBoard:
    def net(end: str) -> str:
        return socket_net(end) if end in wiring.part.pins else end

    relays, parts = {}, _Components(realism)
    for name, component in board.items():
        a, b = map(net, component.between)
        if name in wiring.board:
            relays[wiring.board[name]], b = (board_net(name), b), board_net(name)
        elif wiring.bench.by_hand:
            b = board_net(name)
        elif not component.fitted:
            continue
        if component.ohms is not None:
            parts.resistors.append(Branch(a, b, 1 / component.ohms))
        if component.farads:
            parts.capacitors.append(Capacitor(a, b, component.farads))
    if realism.input_filters:
        for a, b, farads in _input_filters(wiring.part):
            parts.add_filter(net(a), net(b), farads)
    return LoadBoard(relays, tuple(parts.resistors), tuple(parts.capacitors))


def build_netlist(
    wiring: Wiring, board: LoadBoard, realism: Realism, twins: Mapping[str, type[Twin]]
) -> Netlist:
    """`twins` has each instrument's model, which may name its `chassis_farads` and its `output_farads`."""
    bench, part = wiring.bench, wiring.part
    socket = {pin: socket_net(pin) for pin in part.pins}

    def outside(a: str, b: str) -> tuple[str, str]:
        return socket.get(a, a), socket.get(b, b)

    relays = {relay: outside(*ends) for relay, ends in wiring.relays.items()}
    parts = _Components(realism)
    switched = {net for ends in relays.values() for net in ends}
    for line in socket.values():
        if line in switched:
            parts.add_stray(line, realism.line_farads)
        if wiring.tray:  # its bus, with the open contacts of all sockets
            parts.add_stray(line, realism.line_farads)
    relays |= board.relays
    parts.resistors += board.resistors
    parts.capacitors += board.capacitors

    # Every terminal is there, so that the channels which the bench leaves unwired can float.
    sources = {
        (name, channel): (f"{name} {channel} hi", f"{name} {channel} lo")
        for name in bench.instruments
        for channel in range(1, len(getattr(bench.driver(name), "specs", ())) + 1)
    }
    bleed_amps = {}
    for role, (name, channel) in bench.sources().items():
        sources[name, channel] = role.hi, role.lo
        parts.add_stray(role.hi, realism.lead_farads)
        if realism.chassis_capacitance and (farads := getattr(twins[name], "chassis_farads", 0.0)):
            parts.capacitors.append(Capacitor(role.lo, EARTH, farads))
        if _has_capacitance(realism) and (farads := getattr(twins[name], "output_farads", 0.0)):
            parts.capacitors.append(Capacitor(role.hi, role.lo, farads))
            bleed_amps[name, channel] = farads * min(realism.supply_fall_v_per_s, FASTEST_BLEED_V_PER_S)
    probes = {(bench.scope, n): (scope_net(n), EARTH) for n in range(1, 5) if bench.scope}
    if bench.meter:
        probes[bench.meter, 1] = METER_HI, METER_LO
    shunts = []
    if bench.meter and bench.by_hand:
        probes[bench.meter, 2] = METER_AMPS, METER_LO
        shunts.append((bench.meter, 2))
        sources[bench.meter, 1] = METER_HI, METER_LO  # its ohmmeter's
        parts.add_stray(METER_LO, realism.lead_farads)
    for hi, _ in probes.values():
        if hi in bench.nets() or bench.by_hand:
            parts.add_stray(hi, realism.lead_farads)
    for name in sorted(bench.instruments.keys() - {bench.scope or "", bench.meter or ""}):
        if issubclass(bench.driver(name), Scope | Meter):  # listed, but given no job
            probes |= {(name, n): (f"{name} {n} hi", EARTH) for n in range(1, 5)}
    wires = [(tap_net(0), EARTH), *(outside(*wire) for wire in wiring.wires)]
    for role, (name, channel) in bench.sources().items():
        if ground := bench.spec((name, channel)).shares_ground:
            wires.append((role.lo, f"{name} ground {ground}"))
    resistors, capacitors = tuple(parts.resistors), tuple(parts.capacitors)
    return Netlist(
        socket, tuple(wires), relays, sources, probes, resistors, capacitors, bleed_amps, tuple(shunts)
    )


def socket_net(point: str) -> str:
    return f"socket {point}"


def board_net(component: str) -> str:
    """The end of a load board's component that a relay, or a hand, joins to its second pin."""
    return f"board {component}"


def _has_capacitance(realism: Realism) -> bool:
    """Whether a step sends charge round the bench, which a supply takes up in its output capacitor."""
    return bool(
        realism.line_farads or realism.lead_farads or realism.chassis_capacitance or realism.input_filters
    )


def _input_filters(part: Part) -> list[Capacitor]:
    """Their capacitors alone: a datasheet's limits hold at the pins, and not ahead of a series resistor."""
    filters = [Capacitor(top, bottom, CELL_FILTER_F) for top, bottom in pairwise(part.taps)]
    if part.supply not in part.taps:
        filters.append(Capacitor(part.supply, part.ground, part.supply_filter or CELL_FILTER_F))
    return filters


class _Components:
    def __init__(self, realism: Realism) -> None:
        self._realism = realism
        self.resistors: list[Branch] = []
        self.capacitors: list[Capacitor] = []

    def add_stray(self, net: str, farads: float) -> None:
        """The capacitance and the insulation of one line or lead."""
        if farads:
            self.capacitors.append(Capacitor(net, EARTH, farads))
        if math.isfinite(self._realism.insulation_ohms):
            self.resistors.append(Branch(net, EARTH, 1 / self._realism.insulation_ohms))

    def add_filter(self, a: str, b: str, farads: float) -> None:
        """Dielectric absorption acts as a small capacitor behind a large resistor."""
        self.capacitors.append(Capacitor(a, b, farads))
        if absorbed := self._realism.absorption * farads:
            inside = f"dielectric {a}"
            self.resistors.append(Branch(a, inside, absorbed / self._realism.absorption_s))
            self.capacitors.append(Capacitor(inside, b, absorbed))

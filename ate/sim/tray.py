"""A tray's wiring as the simulator takes it."""

from collections.abc import Mapping
from dataclasses import replace

from ate.bench.tray import DECOUPLING_FARADS, LIMITER_AMPS, LINE_GAIN, LINE_OHMS, LINES
from ate.bench.wiring import Wiring
from ate.sim.netlist import build_netlist, socket_net
from instruments.sim.netlist import EARTH, Capacitor, LoadBoard
from instruments.sim.realism import Realism
from instruments.sim.tray_netlist import SocketRelays, TrayNetlist
from instruments.sim.twin import Twin
from instruments.sim.wiring import FIRST_LINE

_SOCKET_SHARE = 0.1  # of a switched line's capacitance: that of a socket's pin, or of a digital line


def build_tray(
    wiring: Wiring, board: LoadBoard, realism: Realism, twins: Mapping[str, type[Twin]]
) -> TrayNetlist:
    tray, scope = wiring.tray, wiring.bench.scope or ""
    assert tray
    lines = [(scope, FIRST_LINE + line) for line in range(LINES)] if tray.watched else []
    bus = build_netlist(wiring, LoadBoard(), realism, twins)
    bus = replace(
        bus,
        probes={**bus.probes, **dict.fromkeys(lines, (EARTH, EARTH))},
        probe_gains=dict.fromkeys(lines, LINE_GAIN),
    )
    sockets = {
        socket: SocketRelays(
            tray.direct[socket],
            tray.limited.get(socket),
            tray.own[socket],
            {output: lines[tray.line(socket, output)] for output in tray.watched},
        )
        for socket in tray.sockets
    }
    supply, ground = (socket_net(pin) for pin in (wiring.part.supply, wiring.part.ground))
    board = board._replace(capacitors=(*board.capacitors, Capacitor(supply, ground, DECOUPLING_FARADS)))
    stray_farads = _SOCKET_SHARE * realism.line_farads
    return TrayNetlist(
        bus, board, sockets, tray.shared, wiring.part.ground, LIMITER_AMPS, LINE_OHMS, stray_farads
    )

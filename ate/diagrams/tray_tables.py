"""The tables to build a tray's board from."""

from typing import NamedTuple

from ate.bench.tray import TrayWiring
from ate.bench.tray_listing import (
    COIL_MINUS,
    COIL_PLUS,
    DECOUPLING,
    LIMITER,
    LINE_INPUT,
    line_name,
    poles_of,
    socket_relays,
)
from ate.bench.wiring import Wiring
from ate.diagrams.nets import digital_lines, relay_name


class SocketTable(NamedTuple):
    headings: list[str]
    rows: dict[int, list[str]]  # by socket


class Need(NamedTuple):
    """One line of the board's list of parts."""

    quantity: int
    what: str
    details: str


def socket_table(tray: TrayWiring) -> SocketTable:
    kinds = socket_relays(tray)
    headings = [f"{kind} coil" for kind in kinds] + [f"Line of {output}" for output in tray.watched]
    rows = {
        socket: [relay_name(relays[socket]) for relays in kinds.values()]
        + [line_name(tray, socket, output) for output in tray.watched]
        for socket in tray.sockets
    }
    return SocketTable(headings, rows)


def board_needs(wiring: Wiring, tray: TrayWiring) -> list[Need]:
    part, sockets = wiring.part, len(tray.sockets)
    needs = [
        Need(sockets, "socket", f"For the {part.name}" + (f" in {part.package}." if part.package else "."))
    ]
    poles = {
        "direct": len(tray.shared),
        "limited": len(tray.shared) + len(tray.watched),
        "own": len(tray.own_pins),
    }
    for kind, joins in poles_of(wiring, tray).items():
        count = "1 pole" if poles[kind] == 1 else f"{poles[kind]} poles"
        needs.append(Need(sockets, f"{kind} relay, {count}", f"Joins {joins}."))
    if tray.limited:
        details = f"{LIMITER}. One for each shared pin but {part.ground}."
        needs.append(Need(sockets * (len(tray.shared) - 1), "current limiter", details))
    details = f"From {part.supply} to {part.ground}, at the socket. Use C0G, which has little leakage and absorption."
    needs.append(Need(sockets, f"capacitor {DECOUPLING}", details))
    needs += _components(wiring, sockets)
    if tray.watched:
        details = (
            f"A {LINE_INPUT}, and a buffer with a gain of 1."
            " The buffer's supply must cover the whole swing of the divided voltage, also below ground."
            " Compensate the divider as in a probe, or the buffer's capacitance will delay each edge."
        )
        needs.append(Need(len(digital_lines(tray)), "digital line input", details))
    coils = (
        f"On the switch cards, COM goes to {COIL_PLUS} and NO to a coil. Its other end goes to {COIL_MINUS}."
        " Keep the supply apart from every other net. Put a diode across each coil, with its cathode towards NO."
    )
    return [*needs, Need(1, "coil supply", coils)]


def _components(wiring: Wiring, sockets: int) -> list[Need]:
    needs = []
    for name, component in wiring.part.board.items():
        what, where = f"{name} {component.value}", f"From {' to '.join(component.between)}"
        if name in wiring.board:
            coils = f"{relay_name(wiring.board[name])} works this relay in all sockets at once"
            needs.append(Need(sockets, f"{what}, with a relay", f"{where}, through 1 pole. {coils}."))
        elif component.fitted:
            needs.append(Need(sockets, what, f"{where}, soldered in."))
    return needs

"""The pictures of the instruments and the load board, on a bench with fixed wiring or relay cards."""

from collections import defaultdict

from ate.bench.wiring import Wiring
from ate.diagrams.ladder import RailNote, ladder
from ate.diagrams.layout import pin_order
from ate.diagrams.nets import leads_of, other_names, rail_of, relay_name
from ate.diagrams.symbols import ComponentSymbol, Symbol, WireEnd, channel_symbols, terminal


def wired_diagrams(wiring: Wiring) -> dict[str, str]:
    """Each `<svg>` by its title. There are two if switch cards stand between the instruments and the chip.

    A tray has the first alone: its chips and components are in the picture of a socket.
    """
    instruments, board = _instruments(wiring), load_board(wiring)
    if wiring.tray:
        figures = [("Instruments", instruments, False)]
    elif wiring.bench.cards:
        figures = [("Instruments", instruments, False), ("Load board and chip", board, True)]
    else:
        figures = [("Instruments and chip", board + instruments, True)]
    return {title: _diagram(wiring, title, symbols, all_pins) for title, symbols, all_pins in figures}


def _diagram(wiring: Wiring, title: str, symbols: list[Symbol], all_pins: bool) -> str:
    part = wiring.part
    in_use = dict.fromkeys(end.rail for symbol in symbols for end in symbol.ends)
    pins = [pin for pin in pin_order(part) if all_pins or pin in in_use]
    if wiring.tray:
        pins = []  # a wire ends on the bus, and never on a chip
    others = [rail for rail in in_use if rail not in pins]
    reached = {*in_use, *(rail_of(wiring, net) for net in wiring.bench.nets())}
    notes = {}
    for rail in [*pins, *others]:
        if names := other_names(wiring, rail):
            notes[rail] = [RailNote(", ".join(names))]
        elif rail not in reached:
            notes[rail] = [RailNote("open")]
    return ladder(title, part, pins, others, symbols, notes)


def _instruments(wiring: Wiring) -> list[Symbol]:
    bench = wiring.bench
    channels: dict[tuple[str, int | None], list[WireEnd]] = defaultdict(list)
    for (name, channel, jack), net in leads_of(wiring).items():
        channels[name, channel].append(terminal(bench, name, channel, jack, rail_of(wiring, net)))
    roles = {source: role for role, source in bench.sources().items()}
    symbols = []
    for (name, channel), ends in channels.items():
        remark = bench.instruments[name].driver
        role = roles.get((name, channel or 1))
        if role and role.on_stack:
            remark += f", cell {wiring.cell_of(role)}" if role.number <= wiring.cells else ", unused"
        elif role:
            remark += f", {role}"
        symbols += channel_symbols(name, channel, remark, ends)
    return symbols


def load_board(wiring: Wiring) -> list[Symbol]:
    symbols: list[Symbol] = []
    for name, component in wiring.part.board.items():
        if name in wiring.board:
            symbols.append(ComponentSymbol(component, relay_name(wiring.board[name]), relay=True))
        elif component.fitted:
            symbols.append(ComponentSymbol(component, "soldered in"))
        else:
            symbols.append(ComponentSymbol(component, "left out", left_out=True))
    return symbols

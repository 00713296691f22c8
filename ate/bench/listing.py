"""The wiring list: what someone must connect for one part on one bench."""

from collections.abc import Iterator

from ate.bench.file import RELAYS_PER_SLOT
from ate.bench.tray_listing import tray_list
from ate.bench.wiring import Wiring


def wiring_list(wiring: Wiring) -> Iterator[str]:
    bench = wiring.bench
    yield "tap0 is ground. Join it to earth at one place, with the scope's ground clips."
    for source, (name, channel) in bench.sources().items():
        leads = f"{name} channel {channel}: HI is {source.hi}, LO is {source.lo}"
        if not source.on_stack:
            yield leads
        elif source.number <= wiring.cells:
            yield f"{leads} (cell {wiring.cell_of(source)})"
        else:
            yield f"{leads} (unused)"
    if bench.meter:
        yield f"{bench.meter}: HI is meter.hi, LO is meter.lo"
    if bench.scope:
        yield f"{bench.scope}: channel N is scope.N, through a 10:1 probe"
    for a, b in wiring.wires:
        yield f"wire {a} to {b}"
    if any(card.rows for card in bench.cards):
        yield "A matrix row or column has two terminals, H and L. Use H alone, also for a net such as meter.lo."
    for card in bench.cards:
        place = f"{card.switch} slot {card.slot}"
        for kind, nets in (("rows", card.rows), ("columns", card.columns)):
            if nets:
                yield f"{place} {kind}: {', '.join(f'{n} {net}' for n, net in enumerate(nets, 1))}"
        for number, (a, b) in enumerate(card.pairs, 1):
            yield f"{place} relay {number}: COM to {a}, NO to {b}"
    used = {net for card in bench.cards for _, ends in card.relays() for net in ends}
    if lines := [f"{line} {pin}" for line, pin in wiring.lines.items() if line in used]:
        yield f"{'bus' if wiring.tray else 'load board'} lines to pins: {', '.join(lines)}"
    if wiring.tray:
        yield from tray_list(wiring, wiring.tray)
    yield from _components(wiring)


def _components(wiring: Wiring) -> Iterator[str]:
    where = "each socket's" if wiring.tray else "load board"
    for name, component in wiring.part.board.items():
        if name in wiring.board:
            switch, relay = wiring.board[name]
            slot, number = divmod(relay, RELAYS_PER_SLOT)
            contact = "a relay whose coil is on " if wiring.tray else ""
            how = f"in series with {contact}{switch} slot {slot} relay {number}"
        else:
            how = "soldered in" if component.fitted else "left out"
        yield f"{where} {name}: {component.value} from {' to '.join(component.between)}, {how}"

"""What each net of a wired bench joins, for the person who builds it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ate.bench.file import RELAYS_PER_SLOT
from ate.bench.terminals import METER_HI, METER_LO, Terminal, scope_net, tap_net
from ate.bench.tray import TrayWiring
from ate.bench.tray_listing import COIL_MINUS, COIL_PLUS, line_name, socket_relays
from ate.bench.wiring import Wiring
from ate.diagrams.ladder import pin_name
from ate.diagrams.layout import pin_order
from ate.hookups.leads import Jack, Lead


class NetRow(NamedTuple):
    name: str
    terminals: list[str]


def leads_of(wiring: Wiring) -> dict[Lead, str]:
    """The net on each instrument's terminal: the stack from the top down, and then the rest."""
    bench = wiring.bench
    sources = bench.sources()
    leads = {}
    for role in [*reversed([role for role in sources if role.on_stack]), *wiring.aux]:
        name, channel = sources[role]
        number = channel if len(bench.driver(name).specs) > 1 else None
        leads[Lead(name, number, Jack.HI)] = role.hi
        leads[Lead(name, number, Jack.LO)] = role.lo
    if bench.meter:
        leads[Lead(bench.meter, None, Jack.HI)] = METER_HI
        leads[Lead(bench.meter, None, Jack.LO)] = METER_LO
    if bench.scope:
        for channel in wiring.scope_channels:
            if scope_net(channel) in bench.nets():
                leads[Lead(bench.scope, channel, Jack.PROBE)] = scope_net(channel)
        leads[Lead(bench.scope, None, Jack.EARTH)] = tap_net(0)
    return leads


def pin_on(wiring: Wiring, net: str) -> str | None:
    """The pin that a net of the bench file is, or that its load board line goes to."""
    return net if net in wiring.part.pins else wiring.lines.get(net)


def bus_line(wiring: Wiring, pin: str) -> str:
    """What the bench file calls a pin's line of a tray's bus."""
    nets = wiring.bench.nets()
    return next((line for line, on_it in wiring.lines.items() if on_it == pin and line in nets), pin)


def digital_lines(tray: TrayWiring) -> list[str]:
    """The names of those that a tray uses."""
    first_bank = tray.sockets[: tray.gang_size]
    return [line_name(tray, socket, output) for output in tray.watched for socket in first_bank]


def coils_of(wiring: Wiring, tray: TrayWiring) -> dict[Terminal, str]:
    """What is on NO of each of the mainframe's relays that works others on the tray."""
    coils = {relay: f"{name} coils of all sockets" for name, relay in wiring.board.items()}
    for kind, relays in socket_relays(tray).items():
        coils |= {relay: f"{kind} coil of socket {socket}" for socket, relay in relays.items()}
    return coils


def rail_of(wiring: Wiring, net: str) -> str:
    """One name for all the nets that wires join: that of the pin, or else of the stack's tap, if there is one."""
    joined = wiring.wired_to(pin_on(wiring, net) or net)
    return min(joined, key=lambda name: (name not in wiring.part.pins, not name.startswith("tap"), name))


def other_names(wiring: Wiring, rail: str) -> list[str]:
    """What else the bench file calls a rail."""
    return sorted(net for net in wiring.bench.nets() if net != rail and rail_of(wiring, net) == rail)


def relay_name(relay: Terminal) -> str:
    switch, channel = relay
    slot, number = divmod(channel, RELAYS_PER_SLOT)
    return f"{switch} slot {slot} relay {number}"


def net_rows(wiring: Wiring) -> list[NetRow]:
    """Each net that has something to join, with all the terminals on it."""
    part = wiring.part
    on_rail: dict[str, list[str]] = defaultdict(list)
    for lead, net in leads_of(wiring).items():
        on_rail[rail_of(wiring, net)].append(str(lead))
    for pin in pin_order(part):
        name = pin_name(part, pin)
        on_rail[pin].insert(0, f"the bus line for {name}" if wiring.tray else name)
    for net, terminal in _card_terminals(wiring):
        on_rail[rail_of(wiring, net)].append(terminal)
    more = _add_tray(wiring, wiring.tray, on_rail) if wiring.tray else _add_components(wiring, on_rail)
    rows = [NetRow(", ".join([rail, *other_names(wiring, rail)]), ends) for rail, ends in on_rail.items()]
    return [row for row in rows if len(row.terminals) > 1] + more


def _add_tray(wiring: Wiring, tray: TrayWiring, on_rail: dict[str, list[str]]) -> list[NetRow]:
    """Put the tray's terminals on their rails, and return its own nets. Those within a socket are in its picture."""
    if tray.watched:
        grounds = [f"{wiring.bench.scope} pod grounds", "each digital line's lower resistor"]
        on_rail[rail_of(wiring, tap_net(0))] += grounds
    coils = coils_of(wiring, tray)
    commons = [
        f"{card.switch} slot {card.slot}: COM of each relay that has a coil on NO"
        for card in wiring.bench.cards
        if any(card.relay(number) in coils for number in card.coils())
    ]
    return [
        NetRow(COIL_PLUS, ["the supply's + terminal", *commons]),
        NetRow(COIL_MINUS, ["the supply's - terminal", "the other end of every coil"]),
    ]


def _add_components(wiring: Wiring, on_rail: dict[str, list[str]]) -> list[NetRow]:
    """Put the components' ends on their rails, and return the nets between a component and its relay."""
    to_relays = []
    for name, component in wiring.part.board.items():
        first, second = component.between
        one_end, other_end = f"one end of {name}", f"other end of {name}"
        if name in wiring.board:
            relay = relay_name(wiring.board[name])
            on_rail[first].append(one_end)
            on_rail[second].append(f"{relay} COM")
            to_relays.append(NetRow(name, [other_end, f"{relay} NO"]))
        elif component.fitted:
            on_rail[first].append(one_end)
            on_rail[second].append(other_end)
    return to_relays


def _card_terminals(wiring: Wiring) -> Iterator[tuple[str, str]]:
    for card in wiring.bench.cards:
        place = f"{card.switch} slot {card.slot}"
        for kind, nets in (("row", card.rows), ("column", card.columns)):
            for number, net in enumerate(nets, 1):
                yield net, f"{place} {kind} {number}"
        for number, (common, normally_open) in enumerate(card.pairs, 1):
            yield common, f"{place} relay {number} COM"
            yield normally_open, f"{place} relay {number} NO"

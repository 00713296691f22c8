"""The tray's part of the wiring list."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from ate.bench.file import RELAYS_PER_SLOT
from ate.bench.terminals import Terminal
from ate.bench.tray import DECOUPLING_FARADS, LIMITER_AMPS, LIMITER_OHMS, LINE_GAIN, LINE_OHMS, TrayWiring
from ate.bench.wiring import Wiring

COIL_PLUS, COIL_MINUS = "coil supply +", "coil supply -"
LIMITER = f"{LIMITER_AMPS * 1e3:g} mA either way, at most {LIMITER_OHMS:g} Ω"
DECOUPLING = f"{DECOUPLING_FARADS * 1e9:g} nF"
LINE_INPUT = f"{LINE_OHMS / 1e6:g} MΩ input that divides the voltage by {1 / LINE_GAIN:g}"


def socket_relays(tray: TrayWiring) -> dict[str, dict[int, Terminal]]:
    """For each kind of relay that the sockets have: the mainframe's relay that works it, by socket."""
    kinds = {"direct": tray.direct, "limited": tray.limited, "own": tray.own}
    return {kind: relays for kind, relays in kinds.items() if relays}


def line_name(tray: TrayWiring, socket: int, output: str) -> str:
    """As on the scope's pods."""
    return f"D{tray.line(socket, output)}"


def tray_list(wiring: Wiring, tray: TrayWiring) -> Iterator[str]:
    part = wiring.part
    shared = [pin for pin in part.pins if pin in tray.shared]
    own = [pin for pin in part.pins if pin in tray.own_pins]
    yield f"tray: {_span('socket', tray.sockets)} on one bus, each with relays and the load board's components"
    yield f"shared pins: {', '.join(shared)}"
    yield f"each socket's own pins: {', '.join(own) or 'none'}"
    for kind, poles in poles_of(wiring, tray).items():
        yield f"each `{kind}` relay joins {poles}"
    if tray.limited:
        yield f"each current limiter: {LIMITER}"
    yield f"at each socket: {DECOUPLING} from {part.supply} to {part.ground}"
    yield f"coils: the mainframe's relay has COM to {COIL_PLUS}, NO to the coil; its other end to {COIL_MINUS}"
    for kind, relays in socket_relays(tray).items():
        for sockets, names in _runs(relays):
            yield f"`{kind}` coil of {sockets}: {names}"
    yield from _digital_lines(wiring, tray)


def poles_of(wiring: Wiring, tray: TrayWiring) -> dict[str, str]:
    """What the poles of each kind of relay join."""
    direct = "each shared pin straight to the bus"
    limited = f"each shared pin to the bus through a current limiter, but {wiring.part.ground} straight"
    own = "each of the socket's own pins to the bus"
    if tray.watched:
        outputs = " and ".join(tray.watched)
        limited += f"; for {outputs}, also NC of the changeover to the digital line"
        own += f"; for {outputs}, by a changeover with COM on the pin and NO on the bus"
    poles = {"direct": direct, "limited": limited, "own": own}
    return {kind: poles[kind] for kind in socket_relays(tray)}


def why_no_lines(wiring: Wiring, tray: TrayWiring) -> str:
    if not tray.limited:
        cause = "the bench file has no `limited` relays"
    elif not wiring.bench.has_digital_lines:
        cause = "the bench has no scope with digital lines"
    else:
        cause = "the plan has no output to watch"
    return f"No digital line is used, as {cause}. The sockets are tested one at a time."


def _digital_lines(wiring: Wiring, tray: TrayWiring) -> Iterator[str]:
    if not tray.watched:
        yield why_no_lines(wiring, tray)
        return
    scope = wiring.bench.scope
    yield f"each digital line: a {LINE_INPUT}, then a buffer; the grounds of {scope}'s pods to tap0"
    for output in tray.watched:
        for _, bank in groupby(tray.sockets, tray.bank_of):
            sockets = list(bank)
            ends = dict.fromkeys(line_name(tray, socket, output) for socket in (sockets[0], sockets[-1]))
            yield f"{output} of {_span('socket', sockets)}: {scope} {' to '.join(ends)}"


def _runs(relays: Mapping[int, Terminal]) -> Iterator[tuple[str, str]]:
    """Sockets whose relays follow each other on one card are named together, such as sockets 1 to 16."""

    def run_of(socket: int) -> tuple[str, int, int]:
        switch, relay = relays[socket]
        slot, number = divmod(relay, RELAYS_PER_SLOT)
        return switch, slot, number - socket

    for (switch, slot, offset), run in groupby(relays, run_of):
        sockets = list(run)
        numbers = [socket + offset for socket in sockets]
        yield _span("socket", sockets), f"{switch} slot {slot} {_span('relay', numbers)}"


def _span(noun: str, numbers: Sequence[int]) -> str:
    return f"{noun}s {numbers[0]} to {numbers[-1]}" if len(numbers) > 1 else f"{noun} {numbers[0]}"

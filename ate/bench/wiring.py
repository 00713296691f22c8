"""A bench's wiring with one part's load board on it: which relays join what."""

import re

from ate.bench.file import BenchFile
from ate.bench.terminals import (
    METER_HI,
    METER_LO,
    RAIL,
    Relays,
    SourceKind,
    SourceRole,
    Terminal,
    scope_net,
    tap_net,
)
from ate.errors import InputError, unknown
from ate.parts import Part

FIRST_FREE_LINE = 6  # L0 to L5 carry the stack


class Wiring:
    """Nets are the part's pins, `tap0` (ground) and up, `rail`, and terminals such as `aux1.hi` and `scope.2`."""

    def __init__(self, bench: BenchFile, part: Part) -> None:
        self.bench, self.part = bench, part
        self.cells = len(part.taps) - 1
        if self.cells > len(bench.stack):
            raise InputError(
                f"stack: {part.name} has {self.cells} cells, but there are {len(bench.stack)} sources"
            )
        self.cells_bottom_first = range(self.cells, 0, -1)
        self.specs = {source: bench.spec(terminal) for source, terminal in bench.sources().items()}
        self.aux = [source for source in self.specs if not source.on_stack]
        self._stack = tuple(SourceRole(SourceKind.STACK, height) for height in range(1, self.cells + 1))
        channels = bench.driver(bench.scope).channels if bench.scope else 0
        self.scope_channels = range(1, channels + 1)
        self.lines = _load_board_lines(part)

        self._tap_nets = [tap_net(height) for height in range(len(bench.stack) + 1)]
        self._scope_nets = [scope_net(channel) for channel in self.scope_channels]
        self.wires = [(self._net(a), self._net(b)) for a, b in bench.wires]
        self.relays: dict[Terminal, tuple[str, str]] = {}
        for card in bench.cards:
            for relay, (a, b) in card.relays():
                self.relays[relay] = self._net(a), self._net(b)
        spare = [card.relay(number) for card in bench.cards for number in card.board]
        self.board = dict(zip(part.board, spare, strict=False))  # components without a relay are soldered in

        self._groups: dict[str, frozenset[str]] = {}
        for a, b in self.wires:
            group = self.wired_to(a) | self.wired_to(b)
            self._groups |= dict.fromkeys(group, group)
        self._check_wires()
        self._relay_between = {self._ends(a, b): relay for relay, (a, b) in self.relays.items()}
        self.low_relays = {
            source: frozenset(relay for relay, ends in self.relays.items() if source.lo in ends)
            for source in self.aux
        }
        self._paths: dict[tuple[str, str], Relays | None] = {}

    def wired_to(self, net: str) -> frozenset[str]:
        """The nets that are one with `net` for good, itself included."""
        return self._groups.get(net, frozenset([net]))

    def wired_to_stack(self, pin: str) -> bool:
        return not self.wired_to(pin).isdisjoint(self._tap_nets)

    def wired_to_a_pin(self, net: str) -> bool:
        return not self.wired_to(net).isdisjoint(self.part.pins)

    def has_scope_probe(self, pin: str) -> bool:
        """Whether one is wired to the pin for good."""
        return not self.wired_to(pin).isdisjoint(self._scope_nets)

    def has_meter_lead(self, pin: str) -> bool:
        """Whether one is wired to the pin for good."""
        return not self.wired_to(pin).isdisjoint((METER_HI, METER_LO))

    def path(self, a: str, b: str) -> Relays | None:
        """The relays to close to join two nets; None if that cannot be done."""
        if (a, b) not in self._paths:
            if b in self.wired_to(a):
                self._paths[a, b] = frozenset()
            elif relay := self._relay_between.get(self._ends(a, b)):
                self._paths[a, b] = frozenset([relay])
            else:
                self._paths[a, b] = None
        return self._paths[a, b]

    def paths(self, *pairs: tuple[str, str]) -> Relays | None:
        """The relays that join every pair; None if one cannot be joined."""
        relays: Relays = frozenset()
        for a, b in pairs:
            if (path := self.path(a, b)) is None:
                return None
            relays |= path
        return relays

    def meter_path(self, pin: str, ref: str) -> Relays | None:
        return self.paths((METER_HI, pin), (METER_LO, ref)) if self.bench.meter else None

    def tap(self, pin: str) -> str:
        """The net of the stack that belongs to one of the part's taps."""
        return tap_net(len(self.under(pin)))

    def under(self, tap: str) -> tuple[SourceRole, ...]:
        """The sources between one of the part's taps and ground, bottom first."""
        return self._stack[: self.cells - self.part.taps.index(tap)]

    def cell_source(self, cell: int) -> SourceRole:
        return self._stack[self.cells - cell]

    def cell_of(self, source: SourceRole) -> int:
        """Cells count from the top, and the stack's sources from the bottom."""
        return self.cells + 1 - source.number

    def _ends(self, a: str, b: str) -> frozenset[frozenset[str]]:
        return frozenset((self.wired_to(a), self.wired_to(b)))

    def _net(self, name: str) -> str:
        if re.fullmatch(r"L\d+", name) and name not in self.part.pins:
            return self.lines.get(name, name)
        aux_nets = [net for source in self.aux for net in (source.hi, source.lo)]
        known = [*self.part.pins, *self._tap_nets, RAIL, *aux_nets, METER_HI, METER_LO, *self._scope_nets]
        if name not in known:
            error = unknown(f"pin of {self.part.name} or bench terminal", name, known)
            raise InputError(f"{error} (a bench that is wired to pins by name serves only that part)")
        return name

    def _check_wires(self) -> None:
        outputs = [*self._tap_nets, *(source.hi for source in self.aux)]
        for group in set(self._groups.values()):
            for kind, names in (("source outputs", outputs), ("pins", self.part.pins)):
                joined = [name for name in names if name in group]
                if len(joined) > 1:
                    raise InputError(f"wires: two {kind} are joined: {' and '.join(joined)}")


def _load_board_lines(part: Part) -> dict[str, str]:
    """The pin on each line: the taps from ground upwards, and then the other pins."""
    lines = {f"L{line}": pin for line, pin in enumerate(reversed(part.taps))}
    others = [pin for pin in part.pins if pin not in part.taps]
    for line, pin in enumerate(others, max(FIRST_FREE_LINE, len(part.taps))):
        lines[f"L{line}"] = pin
    return lines

"""A bench's wiring with one part's load board on it: which relays join what."""

import re
from collections.abc import Iterable

from ate.bench.file import BenchFile, Terminal
from ate.errors import InputError, unknown
from ate.parts import Part

Relays = frozenset[Terminal]
RAIL = "rail"  # a bus that ties pins to the top of the stack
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
        self.specs = {place: bench.spec(terminal) for place, terminal in bench.sources().items()}
        self.aux = [place for place in self.specs if place.startswith("aux")]
        self.scope_channels = range(1, bench.driver(bench.scope).channels + 1 if bench.scope else 1)

        others = [pin for pin in part.pins if pin not in part.taps]
        self.lines = {f"L{line}": pin for line, pin in enumerate(reversed(part.taps))}
        self.lines |= {
            f"L{line}": pin for line, pin in enumerate(others, max(FIRST_FREE_LINE, self.cells + 1))
        }
        self._terminals = [f"{name}.{end}" for name in (*self.aux, "meter") for end in ("hi", "lo")]
        self._terminals += [f"scope.{channel}" for channel in self.scope_channels]
        self._taps = [f"tap{number}" for number in range(len(bench.stack) + 1)]

        self.wires = [(self._net(a), self._net(b)) for a, b in bench.wires]
        self.relays = {
            relay: (self._net(a), self._net(b)) for card in bench.cards for relay, (a, b) in card.relays()
        }
        spare = [(card.switch, 100 * card.slot + number) for card in bench.cards for number in card.board]
        self.board = dict(zip(part.board, spare, strict=False))  # components without a relay are soldered in

        self._groups: dict[str, frozenset[str]] = {}
        for a, b in self.wires:
            group = self.wired_to(a) | self.wired_to(b)
            self._groups |= dict.fromkeys(group, group)
        self._check_wires()
        self._between = {
            frozenset((self.wired_to(a), self.wired_to(b))): relay for relay, (a, b) in self.relays.items()
        }
        self.lows = {
            aux: frozenset(relay for relay, ends in self.relays.items() if f"{aux}.lo" in ends)
            for aux in self.aux
        }
        self._paths: dict[tuple[str, str], Relays | None] = {}

    def wired_to(self, net: str) -> frozenset[str]:
        """The nets that are one with `net` for good, itself included."""
        return self._groups.get(net, frozenset([net]))

    def path(self, a: str, b: str) -> Relays | None:
        """The relays to close to join two nets; None if that cannot be done."""
        if (a, b) not in self._paths:
            relay = self._between.get(frozenset((self.wired_to(a), self.wired_to(b))))
            self._paths[a, b] = (
                frozenset() if b in self.wired_to(a) else frozenset([relay]) if relay else None
            )
        return self._paths[a, b]

    def paths(self, *pairs: tuple[str, str]) -> Relays | None:
        found = [self.path(a, b) for a, b in pairs]
        return None if None in found else frozenset(relay for path in found for relay in path or ())

    def tap(self, pin: str) -> str:
        """The net of the stack that belongs to one of the part's taps."""
        return f"tap{self.cells - self.part.taps.index(pin)}"

    def under(self, tap: str) -> tuple[str, ...]:
        """The sources between one of the part's taps and ground, bottom first."""
        return tuple(f"stack{n}" for n in range(1, self.cells - self.part.taps.index(tap) + 1))

    def cell_source(self, cell: int) -> str:
        return f"stack{self.cells + 1 - cell}"

    def _net(self, name: str) -> str:
        if re.fullmatch(r"L\d+", name) and name not in self.part.pins:
            return self.lines.get(name, name)
        if name not in (known := [*self.part.pins, *self._taps, RAIL, *self._terminals]):
            error = unknown(f"pin of {self.part.name} or bench terminal", name, known)
            raise InputError(f"{error} (a bench that is wired to pins by name serves only that part)")
        return name

    def _check_wires(self) -> None:
        drives = [*self._taps, *(f"{aux}.hi" for aux in self.aux)]
        for group in set(self._groups.values()):
            for kind, names in (("source outputs", drives), ("pins", self.part.pins)):
                if len(joined := _among(group, names)) > 1:
                    raise InputError(f"wires: two {kind} are joined: {' and '.join(joined)}")


def _among(group: frozenset[str], names: Iterable[str]) -> list[str]:
    return [name for name in names if name in group]

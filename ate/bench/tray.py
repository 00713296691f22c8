"""How a tray is wired: many sockets on one bus, which stands where a single socket's pins would."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from ate.bench.file import BenchFile
from ate.bench.terminals import Relays
from ate.parts import Part

LINES, LINES_PER_POD = 16, 8  # the scope's digital lines
MOST_WATCHED = LINES // LINES_PER_POD  # each watched output needs a threshold, and so a pod, of its own
# What the tray's board must provide. A line's buffer halves the voltage, to bring it within a threshold's reach.
LINE_GAIN, LINE_OHMS = 0.5, 10e6
LIMITER_AMPS = 0.01  # the most that flows in one shared pin of one socket, either way
LIMITER_OHMS = 2.0  # the most that a limiter has below that current
# From each socket's supply to its ground. Without it, an output that charges the bus would pull the supply down.
DECOUPLING_FARADS = 10e-9


class TrayPins(NamedTuple):
    shared: frozenset[str]  # joined to those of other sockets while chips are tested together
    watched: tuple[str, ...]  # the outputs that lead to the scope's digital lines

    @classmethod
    def at_least(cls, part: Part) -> Self:
        return cls(frozenset([part.supply, *part.taps]), ())


class TrayWiring:
    """Sockets count from 1. Each has its own copy of the load board's components, and three relays of many poles:

    - `direct` joins its shared pins to the bus.
    - `limited` does so through current limiters, and joins its watched outputs to the scope's digital lines.
    - `own` joins its other pins to the bus, and takes its outputs off those lines.
    """

    def __init__(self, bench: BenchFile, part: Part, pins: TrayPins) -> None:
        self.sockets = range(1, bench.sockets + 1)
        self.shared = pins.shared
        self.own_pins = frozenset(part.pins) - pins.shared
        self.direct, self.limited, self.own = (
            dict(enumerate((card.relay(number) for card in bench.cards for number in getattr(card, key)), 1))
            for key in ("direct", "limited", "own")
        )
        self.watched = pins.watched if bench.has_digital_lines and self.limited else ()

    @property
    def gang_size(self) -> int:
        """How many sockets can be watched at once. The next as many share their lines."""
        return LINES // len(self.watched) if self.watched else 1

    def bank_of(self, socket: int) -> int:
        """Only sockets of one bank can be tested together."""
        return (socket - 1) // self.gang_size

    def line(self, socket: int, output: str) -> int:
        return self.watched.index(output) * self.gang_size + (socket - 1) % self.gang_size

    def alone(self, socket: int) -> Relays:
        """With these closed, the bench is one with a single socket."""
        return frozenset([self.direct[socket], self.own[socket]])

    def together(self, sockets: Iterable[int]) -> Relays:
        return frozenset(self.limited[socket] for socket in sockets)

"""What methods ask of the bench, in terms of pins and cells alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

Signal = int | str  # a cell's number, or a pin's name
Level = float | str | None  # volts against ground, the name of the tap that a pin is tied to, or open


class State(NamedTuple):
    cells: tuple[float, ...]  # cell 1, the top one, first
    pins: Mapping[str, Level]  # every pin


def tap_volts(taps: Sequence[str], cells: Sequence[float]) -> dict[str, float]:
    return {tap: sum(cells[index:]) for index, tap in enumerate(taps)}


def pin_volts(taps: Sequence[str], state: State) -> dict[str, float]:
    """The nominal voltage of each pin that is driven. An open tap counts as at its cell's potential."""
    stack = tap_volts(taps, state.cells)
    return stack | {
        pin: stack[level] if isinstance(level, str) else level
        for pin, level in state.pins.items()
        if level is not None
    }


@dataclass
class Needs:
    """All that one test will do, told beforehand so that relays and ranges are set with the chip unpowered."""

    states: list[State]
    board: frozenset[str] = frozenset()  # the load board's components that are in circuit
    limit_amps: float = 0.01
    shared_amps: float | None = None  # in its place, for the sources that feed several chips of a tray
    loads: Mapping[str, float] = field(default_factory=dict)  # pins that are meant to sit at a current limit
    watched: frozenset[str] = frozenset()  # pins whose voltage is read
    metered: frozenset[str] = frozenset()  # those of them for which a scope's slow, rough look will not do
    driven: frozenset[str] = frozenset()  # pins that may be set to anything, as by hand
    ammeter: str | None = None  # the pin whose current is read
    senses: bool = False  # only a change of that current matters, so other pins' currents may be in it
    at_rest: bool = False  # only the states matter, and not the way from one to the next
    pulsed: frozenset[Signal] = frozenset()  # moved by their sources' own timers
    scoped: tuple[Signal, ...] = ()  # on the scope
    wishes: list[State] = field(default_factory=list)  # searches go towards these as far as they can

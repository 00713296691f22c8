"""Several chips as one, so that a circuit need not know how many it holds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from instruments.sim.chip import Attached, Bound, Branch, Chip, Faults, Pinout
from instruments.sim.tray_netlist import in_seat

_KEPT_PINOUTS, _KEPT_BRANCHES = 64, 4096


class JoinedChips(Chip):
    """`members` has the chip in each seat, which must all be of one part. Its pins are named as by `in_seat`."""

    def __init__(self, members: dict[int, Chip]) -> None:
        self.members = members
        first = next(iter(members.values()))
        comparators = sum((chip.model.comparators for chip in members.values()), ())
        model = replace(first.model, comparators=comparators)
        open_pins = frozenset(
            in_seat(seat, pin) for seat, chip in members.items() for pin in chip.faults.open
        )
        # A fault excuses the stress that it causes, but not on a neighbour.
        faults = replace(first.faults if len(members) == 1 else Faults(), open=open_pins)
        super().__init__(model, first.values_at, faults, first.rng, first.realism)
        self._seen: dict[int, object] = {}
        self.excuse(frozenset())

    def excuse(self, seats: frozenset[int]) -> None:
        """What these chips do to their own pins, behind their limiters, is no stress by the bench."""
        pinouts = tuple((seat, chip.model.pinout) for seat, chip in self.members.items())
        self.model = replace(self.model, pinout=_joined(pinouts, seats))

    def heat(self, celsius: float) -> None:
        """Its members have been heated already."""
        self._seen = {}
        self.margins = [
            ({in_seat(seat, pin): gain for pin, gain in gains.items()}, rest)
            for seat, chip in self.members.items()
            for gains, rest in chip.margins
        ]

    def update(self, now: float, signs: bytes, attached: Attached) -> None:
        branches: list[Branch] = []
        for seat, chip in self.members.items():
            comparators, sensed = len(chip.model.comparators), len(chip.model.pinout.sensed)
            sees = signs[:comparators], attached[:sensed]
            signs, attached = signs[comparators:], attached[sensed:]
            if sees != self._seen.get(seat) or chip.next_event <= now:
                self._seen[seat] = sees
                chip.update(now, *sees)
            branches += _seated(seat, chip.branches)
        self.branches = tuple(branches)
        self.next_event = min(chip.next_event for chip in self.members.values())
        self.powered = any(chip.powered for chip in self.members.values())


@lru_cache(_KEPT_BRANCHES)
def _seated(seat: int, branches: tuple[Branch, ...]) -> tuple[Branch, ...]:
    return tuple(branch._replace(a=in_seat(seat, branch.a), b=in_seat(seat, branch.b)) for branch in branches)


@lru_cache(_KEPT_PINOUTS)
def _joined(pinouts: Sequence[tuple[int, Pinout]], excused: frozenset[int]) -> Pinout:
    first_seat, first = pinouts[0]
    guarded = [(seat, pinout) for seat, pinout in pinouts if seat not in excused]
    return Pinout(
        ground=in_seat(first_seat, first.ground),
        outputs=frozenset(in_seat(seat, pin) for seat, pinout in pinouts for pin in pinout.outputs),
        diodes=tuple(
            (in_seat(seat, a), in_seat(seat, b)) for seat, pinout in guarded for a, b in pinout.diodes
        ),
        ratings=tuple(
            Bound(in_seat(seat, pin), in_seat(seat, ref), low, high)
            for seat, pinout in guarded
            for pin, ref, low, high in pinout.ratings
        ),
        sensed=tuple(in_seat(seat, pin) for seat, pinout in pinouts for pin in pinout.sensed),
    )

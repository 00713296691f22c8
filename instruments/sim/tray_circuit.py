"""The circuit of a site that has a tray. Its netlist follows the sockets that are connected."""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from functools import lru_cache

from instruments.clock import Clock
from instruments.sim.arrangements import Arrangements, Links
from instruments.sim.chip import Branch, Chip
from instruments.sim.circuit import LEAST_HEATING_C, Circuit
from instruments.sim.comparators import Comparators
from instruments.sim.joined_chips import JoinedChips
from instruments.sim.netlist import LoadBoard, Terminal
from instruments.sim.network import Mode
from instruments.sim.solver import Solver
from instruments.sim.tray_netlist import Seating, TrayNetlist, in_seat

_KEPT_NETLISTS = 6
_MOST_VOLTS = 100.0  # between two pins; a chip whose paths pass little even then needs no closer look
_EMPTY = Seating(0, frozenset(), watched=False)


class TrayCircuit(Circuit):
    """`chip` is the group of all chips that are connected."""

    chip: JoinedChips | None

    def __init__(self, tray: TrayNetlist, clock: Clock) -> None:
        self._tray = tray
        self._arrangements = lru_cache(_KEPT_NETLISTS)(self._make_arrangements)
        self._chips: dict[int, Chip] = {}  # by socket
        self._seated: list[int] = []  # the socket in each seat
        self._seating = _EMPTY
        self._earlier_stress: list[str] = []
        super().__init__(tray.netlist(_EMPTY), clock)

    @property
    def stress(self) -> list[str]:
        """Of every chip that the tray has held."""
        return self._earlier_stress + super().stress

    def load_socket(self, socket: int, chip: Chip) -> None:
        self._before_change()
        chip.heat(self.celsius)
        self._chips[socket] = chip
        self._reseat(self._seated)

    def empty(self) -> None:
        self._before_change()
        self._chips = {}
        self._reseat(self._seated)

    def fit_board(self, board: LoadBoard) -> None:
        """Other component values, for every socket."""
        self._before_change()
        self._tray = replace(self._tray, board=board)
        self._arrangements.cache_clear()
        self._reseat(self._seated)

    def heat(self, celsius: float) -> None:
        if abs(celsius - self.celsius) >= LEAST_HEATING_C:
            self.advance()
            for chip in self._chips.values():
                chip.heat(celsius)
            super().heat(celsius)

    def relays(self, instrument: str, closed: Set[int]) -> None:
        self._before_change()
        self._closed[instrument] = frozenset(closed)
        now_closed = self._closed_relays()
        seated = [
            socket
            for socket, relays in self._tray.sockets.items()
            if now_closed & {relays.direct, relays.limited, relays.own}
        ]
        if seated != self._seated or self._is_watched(seated) != self._seating.watched:
            self._reseat(seated)
        else:
            self._rewire()

    def _closed_relays(self) -> frozenset[Terminal]:
        return frozenset((name, number) for name, numbers in self._closed.items() for number in numbers)

    def _is_watched(self, seated: Sequence[int]) -> bool:
        return any(self._tray.sockets[socket].limited in self._closed_relays() for socket in seated)

    def _links(self) -> Links:
        links, closed = set(super()._links()), self._closed_relays()
        for seat, socket in enumerate(self._seated):
            links |= self._tray.links(seat, socket, closed, seat in self._seating.limiting)
        return frozenset(links)

    def _reseat(self, seated: list[int]) -> None:
        for socket in self._seated:
            if socket in self._chips and socket not in seated:
                self._chips[socket].lose_power()
        self._earlier_stress = self.stress
        self._seated = seated
        members = {seat: self._chips[socket] for seat, socket in enumerate(seated) if socket in self._chips}
        self.chip = JoinedChips(members) if members else None
        if self.chip:
            self.chip.heat(self.celsius)
        self._chip_has_seen = None
        self._use(Seating(len(seated), frozenset(), self._is_watched(seated)))
        self._comparators = Comparators(self.chip, list(self.netlist.socket))
        self._settle()

    def _use(self, seating: Seating) -> None:
        """Go on with the netlist of that seating."""
        arrangements, old = self._arrangements(seating), self._solver
        self._seating, self.netlist = seating, arrangements.netlist
        solver = self._solver = Solver(arrangements)
        self._layout = solver.layout
        if self.chip:
            self.chip.excuse(seating.limiting)
            solver.insert(self.chip.model.pinout)
            solver.branches = self.chip.branches
        solver.links = self._links()
        for limiter in range(len(self._tray.bus.sources), len(solver.modes)):
            solver.modes[limiter] = Mode.VOLTS
            solver.source_limits[limiter] = solver.sink_limits[limiter] = self._tray.limiter_amps
        solver.take_over(old)
        self._histories.move_to(solver)

    def _make_arrangements(self, seating: Seating) -> Arrangements:
        return Arrangements(self._tray.netlist(seating), size=max(seating.seats, 1))

    def _settle(self) -> None:
        self._engage_limiters()
        super()._settle()

    def _take_branches(self, chip: Chip) -> None:
        super()._take_branches(chip)
        self._engage_limiters()

    def _engage_limiters(self) -> None:
        """From when a chip would draw more than they pass, its limiters are in the netlist."""
        if not (self.chip and self._seating.watched):
            return
        tray, limiting = self._tray, set(self._seating.limiting)
        for seat, chip in self.chip.members.items():
            if seat in limiting or not _may_draw(chip.branches, tray.limiter_amps):
                continue
            by_name = dict(zip(self.netlist.socket, self._solver.results[self._layout.pins], strict=True))
            volts = {pin: by_name[in_seat(seat, pin)] for pin in tray.shared}
            is_limited = tray.sockets[self._seated[seat]].limited in self._closed_relays()
            if is_limited and _amps_drawn(chip.branches, volts) > tray.limiter_amps:
                limiting.add(seat)
        if limiting != self._seating.limiting:
            self._use(self._seating._replace(limiting=frozenset(limiting)))
            self._solver.refresh()


def _may_draw(branches: Sequence[Branch], amps: float) -> bool:
    return sum(_MOST_VOLTS * branch.siemens + abs(branch.amps) for branch in branches) > amps


def _amps_drawn(branches: Sequence[Branch], volts: Mapping[str, float]) -> float:
    """About how much flows between the pins that have these `volts`, directly or by way of one other pin."""
    amps = 0.0
    by_other_pin: dict[str, list[float]] = defaultdict(list)
    for a, b, siemens, own_amps in branches:
        if a in volts and b in volts:
            amps += abs(siemens * (volts[a] - volts[b]) + own_amps)
        else:
            by_other_pin[b if a in volts else a].append(siemens)
    span = max(volts.values()) - min(volts.values())
    # The weaker of the two strongest paths on such a pin limits what passes through it.
    return amps + sum(span * sorted(paths)[-2] for paths in by_other_pin.values() if len(paths) > 1)

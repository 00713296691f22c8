"""The chips that go through one test together, and what became of each."""

from collections.abc import Mapping
from dataclasses import replace

from ate.bench.bench import Bench
from ate.bench.meters import QUICK_NPLC
from ate.bench.sockets import Sockets
from ate.bench.state import Needs
from ate.bench.tray import LIMITER_AMPS
from ate.errors import SpoiledError
from ate.methods.base import Measured
from ate.methods.confirmation import MARGINAL
from ate.methods.dut import Dut
from ate.methods.setup import Setup
from instruments.errors import ComplianceError

SHARED_AMPS = 0.1  # the limit of a source that feeds several chips: enough for a few limiters at their 10 mA
_LIGHT_LOAD = 0.8  # of a limiter's current. If all chips together draw less, none is at its limit


class Gang:
    """`dut` stands for all chips at once, and has the stimulus. `members` has each chip's own, by socket.

    A chip that is dropped stays powered to the end of the test, as a relay must not cut its supply.
    """

    def __init__(self, dut: Dut, members: Mapping[int, Dut], sockets: Sockets, power_up_s: float) -> None:
        self.dut, self.members, self.sockets = dut, dict(members), sockets
        self.setup: Setup = dut.setup
        self.bench: Bench = dut.bench
        self.faults: dict[int, str] = {}  # what each chip did that no good one does
        # False once chips have been kept in a state for longer than they would be alone.
        self.kept_time = True
        self._power_up_s = power_up_s

    def drop(self, socket: int, fault: str = "") -> None:
        """It is to be tested alone. Raises `SpoiledError` if it was the last."""
        del self.members[socket]
        if fault and self.kept_time:
            self.faults[socket] = fault
        if not self.members:
            raise SpoiledError("no chip is left")

    def power_up(self, needs: Needs) -> None:
        """Returns when the chips have started."""
        self.sockets.connect_together(self.members)
        self.bench.stimulus.power_up(replace(needs, shared_amps=SHARED_AMPS))
        self.check_load()
        self.bench.timer.wait_until(self.bench.stimulus.power_up_ended + self._power_up_s)

    def check_load(self) -> None:
        """A chip that draws too much no longer shows as a source in compliance, so the currents are read."""
        bench, tray = self.bench, self.bench.wiring.tray
        assert tray
        for source in bench.sources.levels:
            if bench.stimulus.route.pin_of(source) in tray.own_pins:
                continue
            try:
                amps = bench.sources.smu(source).read_amps(SHARED_AMPS, QUICK_NPLC).value
            except ComplianceError:
                amps = SHARED_AMPS
            if abs(amps) > _LIGHT_LOAD * LIMITER_AMPS:
                raise SpoiledError(f"the chips together draw too much from {source}")

    def judge(self, socket: int, measured: Measured, margin: float = 0.0) -> bool:
        """Whether a value is inside the chip's limits by more than `margin` and its uncertainty. If not, drop it."""
        setup = self.members[socket].setup
        assert measured.value is not None
        uncertainty = measured.uncertainty or 0.0
        margin += MARGINAL * uncertainty
        above_low = [] if setup.limit.low is None else [measured.value - setup.limit.low]
        below_high = [] if setup.limit.high is None else [setup.limit.high - measured.value]
        inside_by = above_low + below_high
        if not measured.undecided and all(by > margin + setup.guard_band * uncertainty for by in inside_by):
            return True
        # The words hold no digits, since a fault that comes again must read the same.
        is_outside = not measured.undecided and any(by < -margin for by in inside_by)
        side = "low" if above_low and above_low[0] < 0 else "high"
        self.drop(socket, f"its value was too {side}" if is_outside else "")
        return False

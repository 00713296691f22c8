"""One chip of a tray. It gets each result from a gang, or else is tested alone as on a single socket."""

from ate.bench.sockets import Sockets
from ate.errors import Failure, StoppedError, UnableError
from ate.gangs.runner import Candidate
from ate.methods.base import Measured
from ate.methods.derived import Derived, Slope
from ate.methods.dut import Dut
from ate.methods.startup import measure_startup
from ate.plans import Key
from ate.plans.bins import CONTACT
from ate.sequencer.chip import ChipTest, EarlierResults
from ate.sequencer.lot import ERRATIC
from instruments.errors import InstrumentError
from reports.records import Result, Verdict
from reports.records.judging import is_undecided

TOGETHER = "Tested together with other chips"


class TrayChipTest(ChipTest):
    """Call `seat` first."""

    def seat(self, socket: int, sockets: Sockets) -> None:
        self.socket, self._sockets = socket, sockets
        self._cleared: dict[Key, Measured] = {}
        self._gang_faults: dict[Key, str] = {}
        self._interruption: InstrumentError | StoppedError | None = None

    @property
    def may_share(self) -> bool:
        """A chip that has failed is taken off the sources that the others use."""
        return not (self._skip_reason or self._first_failure)

    def advance(self, key: Key, is_due: bool) -> None:
        """Make a test that `is_due`, or that the next due one needs."""
        if is_due:
            self._run([key])
        elif not self._skip_reason:
            self.result(key)

    def candidate(self, key: Key) -> Candidate | None:
        """None unless that test would now power the chip."""
        if not self.may_share or key in self._results:
            return None
        inputs, thresholds = {}, []
        for need in self._job.needs(key):
            result = self._results.get(need)
            if result is None or result.value is None or is_undecided(result):
                return None
            inputs[need[0]] = result.value
            if result.unit == "V":
                thresholds.append(result.value)
        dut = Dut(self._job.setup(key, self._temp, inputs), self._bench, self._memory)
        if self._memory.startup is None:
            try:
                self._connect()
            except UnableError:
                return None
            self._memory.startup = measure_startup(dut.setup, self._bench)
        return Candidate(dut, inputs, thresholds)

    def clear(self, key: Key, measured: Measured) -> None:
        """It has passed that test in a gang."""
        self._cleared[key] = measured._replace(
            conditions=". ".join(filter(None, (measured.conditions, TOGETHER)))
        )

    def is_cleared(self, key: Key) -> bool:
        return key in self._cleared

    def suspect(self, key: Key, fault: str) -> None:
        """It has failed that test in a gang, and then done otherwise in the same gang."""
        self._gang_faults[key] = fault

    def interrupt(self, fault: InstrumentError | StoppedError) -> None:
        """Its next test ends with this, as if it had happened there."""
        self._interruption = fault

    def _measure(self, key: Key, inputs: EarlierResults) -> list[Result]:
        try:
            result, *extras = super()._measure(key, inputs)
        except Failure:
            self._rule_out_neighbours()
            raise
        if result.verdict is Verdict.FAIL:
            self._rule_out_neighbours()
        elif key in self._gang_faults and result.verdict is Verdict.PASS:
            # Measuring again never undoes a failed trial. But a chip is blamed only for what it does alone.
            result.verdict = Verdict.NOT_RUN
            fault = self._gang_faults[key]
            result.note = f"{ERRATIC}: it passed alone, but in one of two runs beside other chips {fault}"
        return [result, *extras]

    def _take(self, key: Key, dut: Dut) -> Measured:
        if key in self._cleared:
            self._last_completed = None
            return self._cleared[key]
        if self._interruption:
            raise self._interruption
        if not isinstance(self._method(key), Derived | Slope):
            self._connect()
        return super()._take(key, dut)

    def _connect(self) -> None:
        """A chip with no supply would pass any limit on its current, so its relays are checked each time."""
        if self._sockets.is_alone(self.socket):
            return
        self._last_completed = None
        self._sockets.connect_alone(self.socket)
        if (CONTACT, None) in self._results and not self._sockets.shows_a_chip():
            self._sockets.disconnect()
            self._skip_reason = f"socket {self.socket} has lost contact: check its `direct` and `own` relays"
            raise UnableError(self._skip_reason)

    def _rule_out_neighbours(self) -> None:
        """Before a chip is blamed, the bus must be seen to hold no other."""
        if self._sockets.is_alone(self.socket):
            self._sockets.disconnect()

"""The current into one pin, without what the bench itself draws."""

from ate.bench.loading import BenchAmps
from ate.bench.routing import Metering
from ate.bench.sources import Sources
from ate.bench.stimulus import Stimulus
from ate.bench.terminals import SourceRole
from ate.bench.wiring import Wiring
from ate.errors import OverloadError
from instruments.errors import ComplianceError
from instruments.roles import Meter, Reading


def ammeter_error(wiring: Wiring, metering: Metering, amps: float) -> float:
    """By the instruments' specifications, for a current of that size."""
    instruments = [wiring.specs[source] for source in metering.signs]
    error = 0.0
    for instrument in instruments or [wiring.bench.driver(wiring.bench.meter or "")]:
        ranges = instrument.amp_ranges
        error += next((on for on in ranges if on.top >= amps), ranges[-1]).accuracy.at(amps)
    return error


class Ammeter:
    """For a series of readings in one state. A range that one reading needed is kept for the next.

    `metering` names the SMUs to read. With none, the DMM is in the pin's lead.

    `bench_amps` is the part of that current that the bench draws, and is taken off each reading.
    """

    def __init__(
        self,
        wiring: Wiring,
        sources: Sources,
        stimulus: Stimulus,
        dmm: Meter | None,
        metering: Metering,
        expected: float,
        bench_amps: BenchAmps,
    ) -> None:
        self._wiring, self._sources, self._stimulus, self._dmm = wiring, sources, stimulus, dmm
        self._signs, self._pin = metering.signs, metering.pins[0]
        self._expected_by_dmm = abs(expected)
        self._expected = dict.fromkeys(self._signs, abs(expected))
        self.bench_amps = bench_amps
        self.overflowed = False  # the last reading did, so the driver took it again on a higher range

    def read(self, nplc: float) -> Reading:
        value, uncertainty = -self.bench_amps.value, self.bench_amps.uncertainty
        self.overflowed = False
        if not self._signs:
            assert self._dmm, "it is in the pin's lead"
            reading = self._dmm.read_amps(self._expected_by_dmm, nplc)
            return Reading(value + reading.value, uncertainty + reading.uncertainty)
        for source, sign in self._signs.items():
            reading = self._read(source, nplc)
            value += sign * reading.value
            uncertainty += reading.uncertainty
        return Reading(value, uncertainty)

    def _read(self, source: SourceRole, nplc: float) -> Reading:
        try:
            reading = self._sources.smu(source).read_amps(self._expected[source], nplc)
        except ComplianceError:
            limit_ma = self._stimulus.needs.limit_amps * 1e3
            raise OverloadError(f"draws more than {limit_ma:g} mA at {self._pin}") from None
        # A driver does not name the range that it ended on, but its uncertainty is that range's.
        ranges = self._wiring.specs[source].amp_ranges
        asked = next(
            (amp_range for amp_range in ranges if amp_range.top >= self._expected[source]), ranges[-1]
        )
        for amp_range in ranges:
            no_finer = amp_range.accuracy.at(reading.value) <= reading.uncertainty
            coarser = amp_range.accuracy.offset > asked.accuracy.offset
            if amp_range.top > asked.top and no_finer and coarser:
                self._expected[source] = amp_range.top
                self.overflowed = True
        return reading

"""Sending timed dips to a counting chip."""

import numpy as np
from numpy.typing import NDArray

from ate.bench.capture import EdgeTrigger, VerticalRange
from ate.methods.base import Method
from ate.methods.dut import Dut
from ate.methods.keys import Formula, Outputs, opposite
from ate.methods.memory import DipShape
from ate.methods.traces import TRIGGER_SHARES, crossings, level_along, step_range
from instruments.errors import InstrumentError
from instruments.roles import Waveform

EDGE_ERROR_S = 3e-5  # of a dip's width at the chip's threshold
ASSUMED_RESET_S = 0.01  # stands in for a limit that the table lacks

# The one dip that shows the source's edges: its width, the time acquired on either side, and the wait for that.
_PROBE_DIP_S, _PROBE_MARGIN_S, _PROBE_TIMEOUT_S = 1e-3, 1e-3, 0.2
_PROBE_POINTS, _SMOOTHING_SAMPLES = 4000, 15
_TOP_SAMPLES = 2000  # enough to know the level between dips

Times = NDArray[np.float64]


class CounterResetKeys(Method, kw_only=True):
    vary: str
    high: Formula  # a level at which the counter runs
    low: Formula  # the bottom of a dip
    crossing: Formula  # the detection threshold
    count: Formula  # this chip's whole delay, as measured
    until: Outputs


class Dips:
    def __init__(self, dut: Dut, keys: CounterResetKeys) -> None:
        setup = dut.setup
        self.dut = dut
        self.until = keys.until
        self.count = setup.value(keys.count)
        self.signal = setup.signal(keys.vary)
        self.shortest = dut.bench.stimulus.shortest_pulse(self.signal)
        self.low = setup.stage({keys.vary: keys.low}).state
        self.high = setup.stage({keys.vary: keys.high}).state
        bottom, top = setup.volts(self.signal, self.low), setup.volts(self.signal, self.high)
        self._depth = top - bottom
        self._threshold_share = (setup.value(keys.crossing) - bottom) / (top - bottom)

    def clear(self, least: float) -> None:
        """Rest low, for at least that long, until the output is released and the counter is empty."""
        self.dut.bench.stimulus.move(self.low)
        self.dut.outputs.require(opposite(self.until))
        self.dut.bench.timer.wait(max(least, 2 * (self.dut.setup.limit.high or ASSUMED_RESET_S)))

    def vertical_range(self) -> VerticalRange:
        return step_range(*self._probed())

    def shape(self) -> DipShape:
        """It belongs to the source, so once a run is enough."""
        shapes, key = self.dut.memory.site.dip_shapes, (self.signal, round(self._threshold_share, 2))
        if key not in shapes:
            shapes[key] = self._measure_shape()
            # That dip began a count, and no rest empties a counter whose reset is broken.
            self.dut.power_cycle()
            self.dut.prepare()
        return shapes[key]

    def edges(self, wave: Waveform, share: float) -> tuple[Times, Times]:
        """When the trace falls through that share of the way up a dip, and when it rises through it."""
        least, most = wave.volts.min(), wave.volts.max()
        if most - least < self._depth / 2:
            return np.array([]), np.array([])
        in_dip = wave.volts < (least + most) / 2
        bottom = float(np.median(wave.volts[in_dip]))
        top = float(np.median(wave.volts[~in_dip][:_TOP_SAMPLES]))
        level = level_along(bottom, top, share)
        return crossings(wave, level, rising=False), crossings(wave, level, rising=True)

    def _probed(self) -> tuple[float, float]:
        scope = self.dut.bench.scope
        return scope.probed_volts(self.signal, self.low), scope.probed_volts(self.signal, self.high)

    def _measure_shape(self) -> DipShape:
        """From one dip on a fast timebase."""
        scope, stimulus = self.dut.bench.scope, self.dut.bench.stimulus
        bottom, top = self._probed()
        width = max(_PROBE_DIP_S, self.shortest)
        for share in TRIGGER_SHARES:
            stimulus.move(self.high)
            trigger = EdgeTrigger(self.signal, bottom + share * (top - bottom), rising=False)
            ranges = {self.signal: self.vertical_range()}
            scope.arm(ranges, trigger, _PROBE_MARGIN_S, 2 * (width + _PROBE_MARGIN_S))
            stimulus.pulse(self.low, width)
            if scope.completes(2 * width, _PROBE_TIMEOUT_S):
                shape = self._shape_of(scope.waveform(self.signal, _PROBE_POINTS), width)
                if shape is not None:
                    return shape
        stimulus.check_load()
        raise InstrumentError("the scope did not see a dip: check its probes")

    def _shape_of(self, wave: Waveform, width: float) -> DipShape | None:
        kernel = np.ones(_SMOOTHING_SAMPLES) / _SMOOTHING_SAMPLES
        smooth = wave._replace(volts=np.convolve(wave.volts, kernel, "valid"))
        half_falls, half_rises = self.edges(smooth, 0.5)
        falls, rises = self.edges(smooth, self._threshold_share)
        if not all(map(len, (half_falls, half_rises, falls, rises))):
            return None
        # Noise on the flat top may cross the threshold too, so take the crossings next to the half-way ones.
        fell = falls[np.abs(falls - half_falls[0]).argmin()]
        rose = rises[np.abs(rises - half_rises[-1]).argmin()]
        below_threshold, below_half = float(rose - fell), float(half_rises[-1] - half_falls[0])
        return DipShape(widening=below_threshold - width, skirt=below_threshold - below_half)

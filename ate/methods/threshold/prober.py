"""Trials at levels that the source can really make, and the value that a search with them comes to."""

from collections.abc import Callable

from ate.bench.readback import SAME_ERROR_V
from ate.errors import Failure
from ate.methods.base import Measured
from ate.methods.dut import Dut
from ate.methods.plots import Trial, trials_plot
from ate.methods.search import Bracket, OutOfReachError
from ate.methods.threshold.axis import Axis
from ate.methods.threshold.trials import make_trials
from instruments.roles import Reading
from reports.units import engineering

CELL_RESOLUTION_V = 0.8e-3
STEPS_PER_WINDOW = 32  # the resolution for a pin, against the width of its limits
COMPARATOR_NOISE_V = 0.2e-3  # allowed for the chip, from one trial to the next
_MARGIN = 0.13  # of the limits' width: this far outside them, a good chip's answer is clear


class Prober:
    """Places are as set on the source. The source's own error, `offset`, is read back once and added at the end."""

    def __init__(self, dut: Dut, axis: Axis) -> None:
        self.dut, self.axis = dut, axis
        keys, wish, stimulus = axis.keys, axis.wish, dut.bench.stimulus
        share = stimulus.reach(axis.stages(wish.below)[-1].state, axis.stages(wish.above)[-1].state)
        self.reach = Bracket(wish.below, wish.below + share * wish.width)
        self.step = stimulus.step_of(axis.signal) / abs(axis.slope(axis.window.middle))
        if keys.resolution:
            wanted = dut.setup.value(keys.resolution)
        elif isinstance(axis.signal, int):
            wanted = CELL_RESOLUTION_V
        else:
            wanted = axis.window.width / STEPS_PER_WINDOW
        self.resolution = max(wanted, self.step)
        self.margin = _MARGIN * axis.window.width
        self.jitter = dut.setup.value(keys.jitter)
        self.hint = dut.memory.thresholds[dut.setup.name, dut.setup.test_mode]
        self.trials = make_trials(dut, axis, self.reach.above)
        self._known: dict[float, bool] = {}
        # Short of the near limit a good chip does not switch, so reading back there costs no recovery.
        self._read_back(self.on_grid(axis.window.below - self.margin))
        self.offset = self._error.value / axis.slope(axis.window.middle)

    def on_grid(self, place: float) -> float:
        """The nearest place in reach that the source can really make."""
        if not self.axis.keys.volts:
            place = round(place / self.step) * self.step
        return min(max(place, self.reach.below), self.reach.above)

    def switches(self, place: float) -> bool:
        """One trial, unless the place has been tried."""
        place = self.on_grid(place)
        if place not in self._known:
            self._known[place] = self.trials.switches(place)
        return self._known[place]

    def forget_trials(self) -> None:
        """For when their hold has turned out too short."""
        self._known.clear()

    def measure(self, strategy: Callable[["Prober"], Bracket]) -> Measured:
        axis = self.axis
        try:
            below, above = strategy(self)
        except OutOfReachError as error:
            end = self.reach.below if error.at_start else self.reach.above
            what = "already at" if error.at_start else "never came, as far as"
            where = engineering(axis.sign * end, axis.setup.unit)
            raise Failure(f"{self.trials.effect} {what} {where}") from None
        found = Bracket(self.on_grid(below), self.on_grid(above))
        if self._volts_from_read_back(found.middle) > SAME_ERROR_V:
            self._read_back(found.below)
        self.hint.place = found.middle + self.offset
        return self._result(found)

    def _result(self, found: Bracket) -> Measured:
        axis = self.axis
        slope = axis.slope(found.middle)
        drift = self.dut.bench.read_back.gain_error(axis.signal) * self._volts_from_read_back(found.middle)
        volts_error = self._error.uncertainty + drift + COMPARATOR_NOISE_V
        uncertainty = (found.width + self.step) / 2 + volts_error / abs(slope)

        def value_at(place: float) -> float:
            return axis.sign * (place + self._error.value / slope)

        value = value_at(found.middle)
        trials = [Trial(value_at(place), switched) for place, switched in self.trials.log]
        name = f"Cell {axis.signal}" if isinstance(axis.signal, int) else axis.signal
        plot = trials_plot(name, axis.setup.unit, trials, self.trials.effect, value)
        return Measured(value, uncertainty, plot=plot)

    def _volts_from_read_back(self, place: float) -> float:
        return abs(self.axis.level(place) - self.axis.level(self._read_at))

    def _read_back(self, place: float) -> None:
        """Find how many volts higher than its setting the level really is."""
        bench, signal = self.dut.bench, self.axis.signal
        state = self.axis.stages(place)[0].state
        self._read_at = place
        self._error: Reading
        if isinstance(signal, int) and (known := bench.read_back.known_cell_error(signal, state)):
            self._error = known
            return
        bench.stimulus.move(state)
        self.trials.disturbed = True
        if isinstance(signal, int):
            self._error = bench.read_back.cell_error(signal)
        else:
            self._error = bench.read_back.error(*self.axis.across)

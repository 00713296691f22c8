"""Trials at levels that the source can really make, and the value that a search with them comes to."""

from collections.abc import Callable

from ate.bench.readback import SAME_ERROR_V
from ate.methods.base import Measured
from ate.methods.dut import Dut
from ate.methods.plots import Trial, trials_plot
from ate.methods.search import Bracket, OutOfReachError
from ate.methods.threshold.axis import Axis
from ate.methods.threshold.trials import make_trials
from ate.methods.traces import comparator_delay
from instruments.roles import Reading
from reports.units import engineering

CELL_RESOLUTION_V = 0.8e-3
STEPS_PER_WINDOW = 32  # the resolution for a pin, against the width of its limits
COMPARATOR_NOISE_V = 0.3e-3  # allowed for the chip, from one trial to the next
_LEAST_OVERDRIVE_V = 0.1e-3  # even a search's trials are held long enough for a cell's comparator to see this
# A cell's comparator is slow near its threshold, and may look only now and then. A pin gets no such allowance,
# since a slower detector may watch the same pin.
CELL_ALLOWANCE_S = 0.1
_USUAL_OVERSHOOT = 0.1  # of the most that a trial allows
_MARGIN = 0.13  # of the limits' width: this far outside them, a good chip's answer is clear


class Prober:
    """Places are as set on the source. The source's own error, `offset`, is read back once and added at the end.

    `guess` is the likely value, if an earlier search gave one.
    """

    def __init__(self, dut: Dut, axis: Axis, guess: float | None = None) -> None:
        self.dut, self.axis, self.guess = dut, axis, guess
        keys, wish, stimulus = axis.keys, axis.wish, dut.bench.stimulus
        near, far = ([dut.setup.ready, *axis.stages(place)] for place in (wish.below, wish.above))
        pulsed_from = (near[-2].state, far[-2].state) if keys.pulse else None
        share = stimulus.reach(near[-1].state, far[-1].state, pulsed_from)
        self.reach = Bracket(wish.below, wish.below + share * wish.width)
        self.step = stimulus.step_of(axis.signal) / abs(axis.slope(axis.window.middle))
        is_cell = isinstance(axis.signal, int)
        usual = CELL_RESOLUTION_V if is_cell else axis.window.width / STEPS_PER_WINDOW
        self.resolution = max(dut.setup.value(keys.resolution or usual), self.step)
        self.margin = _MARGIN * axis.window.width
        self.delay = axis.delay
        self.jitter = dut.setup.value(keys.jitter)
        self.comparator_allowance = CELL_ALLOWANCE_S if is_cell else 0.0
        self.comparator_delay = comparator_delay(_LEAST_OVERDRIVE_V) if is_cell and not keys.then else 0.0
        self.hint = dut.memory.thresholds[dut.setup.name, dut.setup.test_mode]
        self.trials = make_trials(dut, axis, self.reach.above)
        self.plain_hold: float | None = None  # once set, each trial starts from rest and is held this long
        self.on_scope = False  # whether the scope watches such trials too
        self._known: dict[float, bool] = {}
        # Short of the near limit a good chip does not switch, so reading back there costs no recovery.
        self._read_back(self.on_grid(axis.window.below - self.margin))

    @property
    def offset(self) -> float:
        return self._error.value / self.axis.slope(self.axis.window.middle)

    def value_at(self, place: float) -> float:
        return self.axis.sign * (place + self._error.value / self.axis.slope(place))

    def on_grid(self, place: float) -> float:
        """The nearest place in reach that the source can really make."""
        if not self.axis.keys.volts:
            place = round(place / self.step) * self.step
        return min(max(place, self.reach.below), self.reach.above)

    def acceptance_limits(self) -> tuple[float | None, float | None]:
        """The places of the near and the far limit, moved inwards by any guard band."""
        axis = self.axis
        finest = Bracket(axis.window.middle, axis.window.middle + self.step)
        guard = self.dut.setup.guard_band * self._uncertainty(finest)
        near, far = axis.near, axis.far
        if near is not None:
            near += guard - self._error.value / axis.slope(near)
        if far is not None:
            far -= guard + self._error.value / axis.slope(far)
        return near, far

    def switches(self, place: float) -> bool:
        """One trial, unless the place has been tried."""
        place = self.on_grid(place)
        if place not in self._known:
            if self.plain_hold is None:
                self._known[place] = self.trials.switches(place)
            else:
                self._known[place] = self.trials.switches_from_rest(place, self.plain_hold, self.on_scope)
        return self._known[place]

    def forget_trials(self) -> None:
        """For when their hold has turned out too short."""
        self._known.clear()

    def measure(self, strategy: Callable[["Prober"], Bracket]) -> Measured:
        """Raises `OutOfReachError` if the chip switches everywhere or nowhere."""
        return self.result(strategy(self))

    def result(self, bracket: Bracket) -> Measured:
        """Of a search that has come to this."""
        axis, (below, above) = self.axis, bracket
        found = Bracket(self.on_grid(below), self.on_grid(above))
        if self._volts_from_read_back(found.middle) > SAME_ERROR_V:
            self._read_back(found.below)
        self.hint.place = found.middle + self.offset
        value = self.value_at(found.middle)
        trials = [Trial(self.value_at(place), switched) for place, switched in self.trials.log]
        name = f"Cell {axis.signal}" if isinstance(axis.signal, int) else axis.signal
        plot = trials_plot(name, axis.setup.unit, trials, self.trials.effect, value)
        return Measured(value, self._uncertainty(found), plot=plot)

    def out_of_reach(self, error: OutOfReachError) -> str:
        end = self.reach.below if error.at_start else self.reach.above
        what = "already at" if error.at_start else "never came, as far as"
        return f"{self.trials.effect} {what} {engineering(self.axis.sign * end, self.axis.setup.unit)}"

    def _uncertainty(self, found: Bracket) -> float:
        gain_error = self.dut.bench.read_back.gain_error(self.axis.signal)
        drift = gain_error * self._volts_from_read_back(found.middle)
        volts = (
            self._error.uncertainty
            + drift
            + COMPARATOR_NOISE_V
            + _USUAL_OVERSHOOT * self.axis.overshoot_volts
        )
        return (found.width + self.step) / 2 + volts / abs(self.axis.slope(found.middle))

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
        bench.stimulus.move(state, self.axis.overshoot_volts)
        self.trials.disturbed = True
        if isinstance(signal, int):
            self._error = bench.read_back.cell_error(signal)
        else:
            self._error = bench.read_back.error(*self.axis.across)

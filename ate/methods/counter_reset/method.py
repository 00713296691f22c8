"""The `counter_reset` method."""

from ate.bench.state import Needs
from ate.errors import Failure, InputError, UnableError
from ate.methods.base import Measured
from ate.methods.counter_reset.dips import ASSUMED_RESET_S, EDGE_ERROR_S, CounterResetKeys, Dips
from ate.methods.counter_reset.train import by_train
from ate.methods.dut import Dut
from ate.methods.outputs import MOST_LATE_LOOKS, TOO_SLOW
from ate.methods.plots import Trial, trials_plot
from ate.methods.search import Bracket, OutOfReachError, find, sweep
from ate.methods.setup import Setup

SWEEP_STEP_S = 1e-4
TRAIN_STEP_S, FINE_STEP_S = 2e-4, 5e-5
_LONGEST_DIP_S = 0.2
# A single dip comes after this share of a count, but after at least some widths and seconds, and at most this share.
_LEAD_SHARE, _LEAD_WIDTHS, _SHORTEST_LEAD_S, _LONGEST_LEAD = 0.1, 4, 0.05, 0.7
_LATEST_DIP, _LATEST_LOOK = 0.9, 0.995  # of a count; later than this, a trial tells nothing


class CounterReset(CounterResetKeys, kw_only=True):
    def gives(self) -> str:
        return "s"

    def needs(self, setup: Setup) -> Needs:
        if len(self.until) != 1:
            raise InputError("`until` takes one output")
        signal = setup.signal(self.vary)
        low, high = setup.stage({self.vary: self.low}), setup.stage({self.vary: self.high})
        return setup.needs(low, high, watched=self.until, pulsed=signal, scoped=(signal, *self.until))

    def measure(self, dut: Dut) -> Measured:
        dut.prepare()
        dips, limit, shortest = Dips(dut, self), dut.setup.limit, dut.bench.stimulus.shortest_pulse()
        low, high = limit.low or 0.0, limit.high or 2 * (limit.typ or ASSUMED_RESET_S)
        span = Bracket(max(low - 4 * TRAIN_STEP_S, shortest), high + TRAIN_STEP_S)
        found = by_train(dips, span, TRAIN_STEP_S) if dut.setup.fast else None
        if found and found.value and found.uncertainty:
            from_limit = min(abs(found.value - low), abs(found.value - high))
            if from_limit < 2 * found.uncertainty:  # a marginal chip is worth a closer look
                near = Bracket(max(found.value - 5 * TRAIN_STEP_S, shortest), found.value + 2 * TRAIN_STEP_S)
                found = by_train(dips, near, FINE_STEP_S)
        return found or _dip_by_dip(dips, span)


def _dip_by_dip(dips: Dips, span: Bracket) -> Measured:
    """The plain way: one dip in each count."""
    setup = dips.dut.setup
    widening = dips.shape().widening
    trials = []

    def resets(width: float) -> bool:
        trials.append(Trial(width + widening, _resets(dips, width)))
        return trials[-1].switched

    reach = Bracket(dips.dut.bench.stimulus.shortest_pulse(), min(_LONGEST_DIP_S, dips.count / 2))
    try:
        found = None if setup.fast else sweep(resets, span, SWEEP_STEP_S)
        found = found or find(resets, span, reach, SWEEP_STEP_S)
    except OutOfReachError as error:
        if not error.at_start:
            raise Failure(f"no dip up to {reach.above * 1e3:g} ms resets the counter") from None
        if (setup.limit.low or 0.0) < reach.below + widening:
            raise UnableError(
                "the shortest dip that this bench can make is longer than the low limit"
            ) from None
        found = Bracket(-widening, reach.below)
    value = found.middle + widening
    return Measured(
        value, found.width / 2 + EDGE_ERROR_S, plot=trials_plot("Dip", "s", trials, "reset", value)
    )


def _resets(dips: Dips, width: float) -> bool:
    """If the output is late by the time before the dip, the dip reset the counter."""
    count, stimulus, timer = dips.count, dips.dut.bench.stimulus, dips.dut.bench.timer
    lead = min(max(_LEAD_SHARE * count, _LEAD_WIDTHS * width, _SHORTEST_LEAD_S), _LONGEST_LEAD * count)
    for _ in range(MOST_LATE_LOOKS):
        dips.clear(_LONGEST_DIP_S)
        stimulus.move(dips.high)
        start = timer.now()
        timer.wait(lead)
        dipped = timer.now()
        stimulus.pulse(dips.low, width)
        timer.wait_until(start + count + width + lead / 4)
        switched = dips.dut.outputs.are(dips.until)
        dip_in_time = dipped < start + _LATEST_DIP * count
        look_in_time = not switched or timer.now() < dipped + _LATEST_LOOK * count
        if dip_in_time and look_in_time:
            return not switched
    raise UnableError(TOO_SLOW)

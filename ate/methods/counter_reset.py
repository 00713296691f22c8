"""The shortest dip that resets a detection's counter."""

import numpy as np

from ate.bench.state import Needs
from ate.errors import Failure, InputError, UnableError
from ate.methods.base import Formula, Measured, Method, Outputs
from ate.methods.context import Context, say
from ate.methods.dips import LOOK_S, Dips, RanOn, Train
from ate.methods.search import Bracket, OutOfReach, find, sweep
from ate.methods.traces import series, trials_plot
from ate.methods.trials import LATE_LOOKS, TOO_SLOW
from reports.records import Plot

SWEEP_STEP = 1e-4
TRAIN_STEP, FINE_STEP = 2e-4, 5e-5
_EDGE_DOUBT = 3e-5  # of a dip's width at the chip's threshold
_LONGEST_DIP = 0.2
_MESSAGES_S = 3e-3  # about what sending one dip adds to the gap before it
_PAUSES = "the counter pauses during a dip"


class CounterReset(Method, kw_only=True):
    vary: str
    high: Formula  # a level at which the counter runs
    low: Formula  # the bottom of a dip
    crossing: Formula  # the detection threshold
    count: Formula  # this chip's whole delay, as measured
    until: Outputs

    def gives(self) -> str:
        return "s"

    def needs(self, test: Context) -> Needs:
        if len(self.until) != 1:
            raise InputError("`until` takes one output")
        dips = self._dips(test)
        scoped = (dips.signal, *self.until)
        return test.needs(dips.low, dips.high, watched=self.until, pulsed=dips.signal, scoped=scoped)

    def measure(self, test: Context) -> Measured:
        test.prepare()
        dips, shortest = self._dips(test), test.bench.shortest_pulse()
        low, high = test.limit.low or 0.0, test.limit.high or 2 * (test.limit.typ or 0.01)
        span = Bracket(max(low - 4 * TRAIN_STEP, shortest), high + TRAIN_STEP)
        found = _in_one_pass(dips, span, TRAIN_STEP) if test.fast else None
        if (
            found
            and found.value
            and min(abs(found.value - low), abs(found.value - high)) < 2 * (found.uncertainty or 0.0)
        ):
            near = Bracket(max(found.value - 5 * TRAIN_STEP, shortest), found.value + 2 * TRAIN_STEP)
            found = _in_one_pass(dips, near, FINE_STEP)  # a marginal chip is worth a closer look
        return found or _dip_by_dip(dips, span)

    def _dips(self, test: Context) -> Dips:
        return Dips(
            test,
            self.vary,
            self.low,
            self.high,
            test.value(self.crossing),
            test.value(self.count),
            self.until,
        )


def _in_one_pass(dips: Dips, span: Bracket, step: float) -> Measured | None:
    """Send ever narrower dips. The output switches one count after the last that reset the counter."""
    test, note = dips.test, ""
    widths = np.arange(span.above, span.below - step / 2, -step).tolist()
    pauses, train = test.learned.get(_PAUSES), None
    if pauses is None:
        pauses, train = _learn(dips, widths)
        if pauses is None:
            return None
        note = f"the counter {'pauses' if pauses else 'runs on'} during a short dip"
    train = train or dips.shoot(widths, [], pauses)
    index = train.last_reset(pauses) if train else None
    if train is None or index is None or index in (0, train.graded - 1):
        return None
    test.learned[_PAUSES] = pauses
    trace = series(test.bench.route.probes[dips.signal].pin, train.wave)
    plot = Plot(f"Time before {say(dips.until)}", "s", "Voltage", "V", [trace], [float(train.ends[index])])
    # The filler's widths add up, and so do their errors, which can move the answer by one dip.
    doubt = step / 2 + _EDGE_DOUBT + (step if len(train.ends) > train.graded else 0.0)
    return Measured(train.width(index, step) - step / 2, doubt, note, plot)


def _learn(dips: Dips, widths: list[float]) -> tuple[bool | None, Train | None]:
    """Whether dips that are too short to reset the counter hold it up, and the train if it also gives the value.

    So many narrow dips follow the graded ones that a counter which pauses ends later than any which runs on. If a
    count is too short for that, the narrow ones are sent alone.
    """
    for graded, narrow in ((widths, widths[-1]), ([], 0.3 * (dips.test.limit.typ or widths[0] / 2))):
        total = len(graded) * (dips.gap + _MESSAGES_S) + 0.02 * dips.count + LOOK_S
        filler = [narrow] * (int(total / narrow) + 4)
        if narrow > 1e-3 and sum(graded) + total + len(filler) * 1.5 * _MESSAGES_S < 0.9 * dips.count:
            break
    try:
        train = dips.shoot(graded, filler, True)
    except RanOn:
        return False, None
    if train is None or train.last_reset(True) is None or train.last_reset(False) is not None:
        return None, None
    return True, train if graded else None


def _dip_by_dip(dips: Dips, span: Bracket) -> Measured:
    """One dip in each count. If the output is late by the time before the dip, it reset the counter."""
    test, count, bench = dips.test, dips.count, dips.test.bench
    widening, log = dips.shape().widening, []

    def resets(width: float) -> bool:
        lead = min(max(0.1 * count, 4 * width, 0.05), 0.7 * count)
        for _ in range(LATE_LOOKS):
            dips.clear(_LONGEST_DIP)
            bench.move(dips.high.state)
            start = bench.clock.now()
            bench.wait(lead)
            dipped = bench.clock.now()
            bench.pulse(dips.low.state, width)
            bench.wait(start + count + width + lead / 4 - bench.clock.now())
            switched = test.wait_for(dips.until, 0.0) is not None
            if dipped < start + 0.9 * count and (not switched or bench.clock.now() < dipped + 0.995 * count):
                log.append((width + widening, not switched))
                return not switched
        raise UnableError(TOO_SLOW)

    reach = Bracket(bench.shortest_pulse(), min(_LONGEST_DIP, 0.5 * count))
    try:
        found = (None if test.fast else sweep(resets, span, SWEEP_STEP)) or find(
            resets, span, reach, SWEEP_STEP
        )
    except OutOfReach as out:
        if not out.at_start:
            raise Failure(f"no dip up to {reach.above * 1e3:g} ms resets the counter") from None
        found = Bracket(-widening, reach.below)
        if (test.limit.low or 0.0) < reach.below + widening:
            raise UnableError(
                "the shortest dip that this bench can make is longer than the low limit"
            ) from None
    value = found.middle + widening
    return Measured(value, found.width / 2 + _EDGE_DOUBT, plot=trials_plot("Dip", "s", log, "reset", value))

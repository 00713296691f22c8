"""Where to try next, and for how long: the datasheet's stepped sweep, the fast search and the plain one."""

import math
from contextlib import suppress

from ate.methods.search import Bracket, OutOfReachError, bisect, find, sweep
from ate.methods.threshold.prober import STEPS_PER_WINDOW, Prober
from ate.methods.threshold.trials import CurrentTrials
from ate.methods.traces import WIDEST_TICK

SWEEP_STEP_V, SWEEP_MARGIN_V = 1e-3, 10e-3

# A trial is first looked at, and then held, for these multiples of the chip's delay: where the scope measured that,
_MEASURED_LOOK, _MEASURED_HOLD = 1.005, 1.01 + WIDEST_TICK
# and where an earlier trial timed it with the meter.
_TIMED_LOOK, _TIMED_HOLD = 0.95, 1.15
_EXTRA_HOLD_S = 1e-3
_LIKELY_SHARE = 3  # about 19 chips in 20 lie in the middle third of their limits
_MARGINAL_REFINEMENT = 8  # the resolution is this much finer for a chip that lies on a limit
_CLIMB_FROM = 0.75  # of the likely width, below its centre
# A staircase dwells on each step for this share of the chip's delay, but at least this long,
_DWELL_SHARE, _SHORTEST_DWELL_S = 2e-3, 2e-3
_STAIRCASE_LOOK = 0.98  # and is first looked at after this share of the delay.


def stepped_sweep(prober: Prober) -> Bracket:
    """The datasheet's way. Only a chip that switches outside the swept span is searched for instead."""
    setup, keys, trials = prober.dut.setup, prober.axis.keys, prober.trials
    window, reach = prober.axis.window, prober.reach
    if setup.unit == "V":
        step = max(min(SWEEP_STEP_V, window.width / STEPS_PER_WINDOW), prober.step)
        margin = SWEEP_MARGIN_V
    else:
        step = prober.resolution
        margin = 2 * step
    trials.hold = prober.delay + prober.jitter + prober.comparator_delay
    # An output may come and go again within the hold, so it is watched throughout.
    trials.first_look = 0.0 if trials.waits_for_chip else trials.hold
    span = Bracket(max(window.below - margin, reach.below), min(window.above + margin, reach.above - step))
    if found := sweep(prober.switches, span, step):
        return found
    prober.forget_trials()
    if not keys.then:
        trials.hold *= 2
    return find(prober.switches, span, reach, prober.resolution)


def fast_search(prober: Prober) -> Bracket:
    """Look first where most chips switch. A wrong guess costs only time, since both ends get tried."""
    trials, is_cell = prober.trials, bool(prober.comparator_allowance)
    if is_cell and isinstance(trials, CurrentTrials):  # a pin takes too few trials to gain by it
        return _refined(prober, _hurried_search(prober, trials) or _search(prober))
    found = _search(prober)
    if is_cell and trials.waits_for_chip and prober.axis.keys.measured_delay is None:
        found = _checked_slowly(prober, found)
    return _refined(prober, found)


def plain_search(prober: Prober, hold: float) -> Bracket:
    """Each trial starts from rest, and is held as long as a confirmation."""
    axis = prober.axis
    likely = Bracket(axis.window.below - prober.offset, axis.window.above - prober.offset)
    if prober.guess is not None:
        centre = axis.sign * prober.guess - prober.offset
        likely = Bracket(centre - prober.resolution / 2, centre + prober.resolution / 2)
    prober.plain_hold, prober.on_scope = hold, True
    return _refined(prober, find(prober.switches, likely, prober.reach, prober.resolution))


def _checked_slowly(prober: Prober, found: Bracket) -> Bracket:
    """Short trials mislead if a comparator is slow near its threshold, or samples. So try both sides for longer."""
    prober.plain_hold = prober.trials.hold + prober.comparator_allowance
    return _tried_again(prober, found)


def _hurried_search(prober: Prober, trials: CurrentTrials) -> Bracket | None:
    """The plan's `delay` is the longest that a current may take to change. None if this chip's is not much quicker."""
    short_of_limits = prober.axis.window.below - prober.margin - prober.offset
    found = None
    with trials.hurried(prober.comparator_delay + _EXTRA_HOLD_S), suppress(OutOfReachError):
        if _switches_past_limits(prober) and not prober.switches(short_of_limits):
            found = _search(prober)
    prober.forget_trials()
    return None if found is None else _tried_again(prober, found)


def _tried_again(prober: Prober, found: Bracket) -> Bracket:
    """Both sides, with the trials as they are now. If the chip then acts otherwise, the search is repeated."""
    prober.forget_trials()
    around = Bracket(found.below - prober.resolution, found.above + prober.resolution)
    if not prober.switches(around.below) and prober.switches(around.above):
        return found
    return find(prober.switches, around, prober.reach, prober.resolution)


def _refined(prober: Prober, found: Bracket) -> Bracket:
    for limit in prober.axis.limits:
        if found.below - prober.step < limit - prober.offset < found.above + prober.step:
            return bisect(prober.switches, found, max(prober.resolution / _MARGINAL_REFINEMENT, prober.step))
    return found


def _search(prober: Prober) -> Bracket:
    keys, trials = prober.axis.keys, prober.trials
    centre, width = _likely(prober)
    if keys.measured_delay is not None:
        delay = prober.dut.setup.value(keys.measured_delay)
        trials.first_look = _MEASURED_LOOK * delay
        trials.hold = _MEASURED_HOLD * delay + prober.jitter + prober.comparator_delay + _EXTRA_HOLD_S
    elif not (keys.pulse or keys.senses) and not _last_hold_serves(prober, centre, width):
        if not _switches_past_limits(prober):
            return _follow_outwards(prober)
        prober.hint.took = trials.took
        _hold_for(prober, trials.took)

    lowest = centre - _CLIMB_FROM * width
    if keys.approach == "staircase" and (guess := _staircase(prober, lowest)) is not None:
        centre, width = guess, prober.resolution
    elif keys.approach == "linear":
        highest = min(prober.axis.window.above + prober.margin, prober.reach.above)
        span = Bracket(max(lowest, prober.reach.below), highest)
        if found := sweep(prober.switches, span, prober.resolution):
            return found
    half = _halvable(prober, width) / 2
    return find(prober.switches, Bracket(centre - half, centre + half), prober.reach, prober.resolution)


def _likely(prober: Prober) -> tuple[float, float]:
    """The centre and the width of where most chips switch."""
    axis, typical = prober.axis, prober.dut.setup.limit.typ
    centre, width = axis.window.middle, axis.window.width
    if len(axis.limits) == 2:
        width /= _LIKELY_SHARE
        if typical is not None:
            centre = axis.sign * typical
    if prober.hint.place is not None:  # a chip's cells are much alike
        centre, width = prober.hint.place, width / 2
    return centre - prober.offset, width


def _halvable(prober: Prober, width: float) -> float:
    """The nearest width that halves down to just the resolution."""
    return float(prober.resolution * 2 ** round(math.log2(max(1.0, width / prober.resolution))))


def _hold_for(prober: Prober, took: float) -> None:
    prober.trials.first_look = _TIMED_LOOK * took
    prober.trials.hold = _TIMED_HOLD * took + prober.jitter + prober.comparator_delay + _EXTRA_HOLD_S


def _last_hold_serves(prober: Prober, centre: float, width: float) -> bool:
    """Whether the last cell's hold is long enough for this one. If not, trials are held for the whole timeout.

    A trial that is held too briefly adds to the next one's count, so the first must prove the hold.
    """
    took, trials = prober.hint.took, prober.trials
    if took:
        _hold_for(prober, took)
        if prober.switches(centre + _halvable(prober, width) / 2):
            return True
    prober.forget_trials()
    trials.first_look, trials.hold, trials.disturbed = 0.0, prober.dut.setup.timeout, True
    if took:
        trials.restore()
        prober.dut.bench.timer.wait(2 * took)
    return False


def _past_limits(prober: Prober) -> float:
    """Where every good chip switches, and no faster detector answers first."""
    return prober.axis.window.above + prober.margin - prober.offset


def _switches_past_limits(prober: Prober) -> bool:
    return prober.switches(_past_limits(prober))


def _follow_outwards(prober: Prober) -> Bracket:
    """The value of a chip that does not switch just past its limits."""
    setup, trials = prober.dut.setup, prober.trials
    below = _past_limits(prober)
    stride = max(prober.axis.window.width, prober.resolution)
    while not prober.switches(above := min(below + stride, prober.reach.above)):
        if above >= prober.reach.above:
            raise OutOfReachError(at_start=False)
        below, stride = above, 3 * stride
    _hold_for(prober, trials.took)
    found = bisect(prober.switches, Bracket(below, above), prober.resolution)
    # Out here a faster detector may have answered, so the gap's lower end must stand a long hold too.
    long_hold = min(setup.timeout, 2 * prober.delay + prober.jitter)
    if long_hold > trials.hold:
        prober.forget_trials()
        trials.hold = long_hold
        if prober.switches(found.below):
            return bisect(prober.switches, Bracket(below, found.below), prober.resolution)
    return found


def _staircase(prober: Prober, first: float) -> float | None:
    """Climb without waiting for the chip, and guess that it began to count one delay before it switched."""
    dut, keys, trials, timer = prober.dut, prober.axis.keys, prober.trials, prober.dut.bench.timer
    delay = dut.setup.value(keys.measured_delay or 0.0)
    pin, level = next(iter(keys.until.items()))
    rise, dwell = prober.resolution / 2, max(_DWELL_SHARE * delay, _SHORTEST_DWELL_S)
    count = max(1, round((prober.axis.window.above - first) / rise))
    places = [prober.on_grid(first + number * rise) for number in range(count)]
    trials.restore()
    trials.disturbed = True
    times: list[float] = []  # at which each place was reached
    while not times or timer.now() < times[-1] + trials.hold:
        begun = timer.now()
        if len(times) < len(places):
            trials.apply(places[len(times)])
            times.append(timer.now())
        elif begun < times[0] + _STAIRCASE_LOOK * delay:
            timer.wait_until(times[0] + _STAIRCASE_LOOK * delay)
        if timer.now() >= times[0] + _STAIRCASE_LOOK * delay and dut.outputs.reads(pin, level):
            crossed = timer.now() - dwell / 2 - delay
            nearest = min(range(len(times)), key=lambda number: abs(times[number] - crossed))
            return places[nearest] - rise / 2
        timer.wait_until(begun + dwell)
    return None

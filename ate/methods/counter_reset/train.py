"""The fast way: one train of ever narrower dips. The output switches one count after the last that reset the counter.

A dip that is too short to reset the counter may still hold it up, and the arithmetic depends on that. To learn which
kind of counter it is, the first train of a run ends in a filler of narrow dips. These hold a counter that pauses up for
longer than the graded dips could delay one that runs on.
"""

from typing import NamedTuple

import numpy as np

from ate.bench.capture import EdgeTrigger
from ate.methods.base import Measured
from ate.methods.counter_reset.dips import EDGE_ERROR_S, Dips, Times
from ate.methods.keys import HIGH, in_words
from ate.methods.plots import trace_series
from ate.methods.search import Bracket
from ate.methods.traces import output_range
from instruments.errors import AteError
from instruments.roles import Waveform
from reports.records import Plot

# The gap between graded dips is well over the jitter of two counts, to tell neighbours apart.
_GAP_SHARE, _SHORTEST_GAP_S = 2e-3, 5e-3
_FILLER_GAP_S = 1e-3
_WIDENING_S = 6e-4  # the most that edges and a source's overhead add to a dip
_MESSAGES_S = 3e-3  # about what sending one dip adds to the gap before it
_SLOW_MESSAGES = 1.5  # and how much more that may be
_LOOK_S = 0.03  # allowed for reading an output
_SAMPLE_S, _FEWEST_POINTS = 1e-4, 20_000
_COUNT_ERROR = 0.01  # how far one count may be from the measured one
_SURELY_EARLY, _SURELY_EARLY_S = 0.002, 4e-3  # a share of the count, and seconds
_TAIL_SHARES, _REST_SHARES = 2000, 400  # the acquisition goes on, and the rest is longer, by one in this many
_OVERDUE_S = 0.2
_SPARE_FILLERS = 4
_NARROWEST_FILLER_S = 1e-3
_USABLE_COUNT = 0.9  # all dips must be sent within this share of a count
_LONE_FILLER = 0.3  # of the typical value, where no graded dip shows what is too short to reset


class _RanOnError(AteError):
    """The output was seen to switch sooner than any counter could that pauses during dips."""


class _Train(NamedTuple):
    """Dips as the scope saw them, in seconds from when the output switched. The first may be the rest before all."""

    ends: Times
    widths: Times
    graded: int  # how many of them come before the filler
    delay: float  # one whole count
    gap: float
    wave: Waveform

    def last_reset(self, pauses: bool) -> int | None:
        """The graded dip that explains when the output switched, if one does."""
        held_up = self.widths[::-1].cumsum()[::-1] - self.widths  # by the dips after each one
        misses = np.abs(self.ends + self.delay + (held_up if pauses else 0.0))[: self.graded]
        if len(misses) and misses.min() < self.gap / 2:
            return int(misses.argmin())
        return None

    def width(self, index: int, step: float) -> float:
        """One dip's width, from all of them: they fall in equal steps, so the samples' coarseness averages out."""
        widths = (self.widths + step * (np.arange(len(self.widths)) - index))[1 : self.graded]
        return float(widths[np.abs(widths - np.median(widths)) < 2 * self.wave.interval + step].mean())


def by_train(dips: Dips, span: Bracket, step: float) -> Measured | None:
    """None if the train gives no clear answer, as for a chip outside `span`."""
    memory = dips.dut.memory.site
    widths = np.arange(span.above, span.below - step / 2, -step).tolist()
    pauses, train, note = memory.counter_pauses, None, ""
    if pauses is None:
        pauses, train = _learn(dips, widths)
        if pauses is None:
            return None
        note = f"the counter {'pauses' if pauses else 'runs on'} during a short dip"
    train = train or _send(dips, widths, [], pauses)
    if train is None:
        return None
    index = train.last_reset(pauses)
    if index is None or index in (0, train.graded - 1):
        return None
    memory.counter_pauses = pauses
    trace = trace_series(dips.dut.bench.scope.probed_pin(dips.signal), train.wave)
    plot = Plot(
        f"Time before {in_words(dips.until)}", "s", "Voltage", "V", [trace], [float(train.ends[index])]
    )
    uncertainty = step / 2 + EDGE_ERROR_S
    if len(train.ends) > train.graded:  # the filler's errors add up, and can move the answer by one dip
        uncertainty += step
    return Measured(train.width(index, step) - step / 2, uncertainty, note, plot)


def _gap(dips: Dips) -> float:
    return max(_SHORTEST_GAP_S, _GAP_SHARE * dips.count)


def _learn(dips: Dips, widths: list[float]) -> tuple[bool | None, _Train | None]:
    """Whether the counter pauses, and the train if it also gives the value."""
    graded = widths
    filler, fits = _filler(dips, graded, widths[-1])
    if not fits:
        graded = []
        filler, _ = _filler(dips, graded, _LONE_FILLER * (dips.dut.setup.limit.typ or widths[0] / 2))
    try:
        train = _send(dips, graded, filler, pauses=True)
    except _RanOnError:
        return False, None
    if train is None or train.last_reset(pauses=True) is None or train.last_reset(pauses=False) is not None:
        return None, None
    return True, train if graded else None


def _filler(dips: Dips, graded: list[float], width: float) -> tuple[list[float], bool]:
    """The filler for these graded dips, and whether both fit into one count."""
    total = len(graded) * (_gap(dips) + _MESSAGES_S) + 2 * _COUNT_ERROR * dips.count + _LOOK_S
    filler = [width] * (int(total / width) + _SPARE_FILLERS)
    duration = sum(graded) + total + len(filler) * _SLOW_MESSAGES * _MESSAGES_S
    return filler, width > _NARROWEST_FILLER_S and duration < _USABLE_COUNT * dips.count


def _send(dips: Dips, graded: list[float], filler: list[float], pauses: bool) -> _Train | None:
    """The scope triggers on the output and looks back. It takes no trigger until it has recorded that far."""
    bench, gap = dips.dut.bench, _gap(dips)
    ((pin, level),) = dips.until.items()
    skirt = dips.shape().skirt
    widths = [*graded, *filler]
    filler_widening = _WIDENING_S * len(filler) / 4  # the usual, which is a quarter of the most
    room = 2 * (max(widths) + gap)
    if pauses:
        room += _WIDENING_S * len(graded)
    before = dips.count + room
    if pauses:
        before += sum(widths) + filler_widening

    volts = dips.dut.outputs.decision_level(pin)
    ranges = {dips.signal: dips.vertical_range(), pin: output_range(volts)}
    bench.stimulus.move(dips.low)
    bench.scope.arm(ranges, EdgeTrigger(pin, volts, level == HIGH), before, before / _TAIL_SHARES, wait=False)
    dips.clear(room + filler_widening + before / _REST_SHARES)
    bench.stimulus.move(dips.high)
    start = bench.timer.now()
    for number, width in enumerate(widths):
        bench.timer.wait(gap if number <= len(graded) else _FILLER_GAP_S)
        bench.stimulus.pulse(dips.low, width)
    if filler:
        _check_not_early(dips, soonest=start + dips.count + sum(widths))
    if not bench.scope.completes(
        start + dips.count - bench.timer.now(), dips.count + sum(widths) + _OVERDUE_S
    ):
        return None

    wave = bench.scope.waveform(dips.signal, int(max(before / _SAMPLE_S, _FEWEST_POINTS)))
    falls, rises = dips.edges(wave, 0.5)  # coarse samples place an edge without bias only half way up it
    falls, rises = falls[falls < 0] - skirt / 2, rises[rises < 0] + skirt / 2
    if len(rises) and not (len(falls) and falls[0] < rises[0]):  # the trace begins in a dip, or in the rest
        falls = np.insert(falls, 0, wave.start)
    return _Train(rises, rises - falls[: len(rises)], max(0, len(rises) - len(filler)), dips.count, gap, wave)


def _check_not_early(dips: Dips, soonest: float) -> None:
    """`soonest` is when a counter that pauses could end, even if nothing reset it."""
    bench = dips.dut.bench
    ((pin, level),) = dips.until.items()
    bench.timer.wait_until(soonest - _COUNT_ERROR * dips.count - _LOOK_S)
    switched = dips.dut.outputs.reads(pin, level)
    if switched and bench.timer.now() < soonest - _SURELY_EARLY * dips.count - _SURELY_EARLY_S:
        bench.scope.stop()
        raise _RanOnError

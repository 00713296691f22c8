"""One count from power-up, with dips in it. The output switches one count after the last dip that reset the counter."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ate.errors import Failure, UnableError
from ate.methods.counter_reset.dips import Dips
from ate.methods.keys import in_words
from ate.methods.outputs import MOST_LATE_LOOKS, TOO_SLOW
from ate.methods.step_timing import Stepped, time_step
from ate.methods.traces import POINTS
from reports.units import engineering

# Dips that decide a verdict come this share of a count apart, so that no chip's jitter is taken for a reset.
WIDE_GAP = 0.25
_GAP_WIDTHS, _WIDEST_GAPS = (
    4,
    0.7,
)  # a long dip needs a longer gap, but all together take only this of a count
TOLERANCE = 0.3  # of a gap: an output must switch this near to one of the expected times
LOOKS_PER_GAP = 10
_FIRST_LOOK, _LOOKS_PER_COUNT = 0.95, 200  # for timing a count whose length is about known
_MOST_MISFITS = 3
LATEST_DIP = 0.9  # of a count; later than this, the dip may have missed it
_LOOK_BACK_COUNTS = 2.4  # the scope must hold a count that began after the latest dip


class Dip(NamedTuple):
    gap: float  # the seconds before it
    width: float


class Span(NamedTuple):
    """When something happened, as far as a computer that may stall can tell."""

    earliest: float
    latest: float

    def overlaps(self, other: "Span") -> bool:
        return self.earliest <= other.latest and other.earliest <= self.latest


def send_dips(sender: Dips, dips: Sequence[Dip]) -> list[Span]:
    """Start a count. Gives the times from which the counter may be running: the start, and the end of each dip."""
    timer, stimulus = sender.dut.bench.timer, sender.dut.bench.stimulus
    before = timer.now()
    stimulus.move(sender.high)
    starts = [Span(before, timer.now())]
    for gap, width in dips:
        timer.wait(gap)
        before = timer.now()
        stimulus.pulse(sender.low, width)
        starts.append(Span(before + width, timer.now()))
    return starts


def came_too_late(starts: Sequence[Span], count: float) -> bool:
    return starts[-1].latest > starts[0].earliest + LATEST_DIP * count


def expected_ends(dips: Sequence[Dip], starts: Sequence[Span], count: float) -> list[Span]:
    """When the output switches if no dip resets the counter, if the first is the last that does, and so on."""
    gaps = [dip.gap for dip in dips]
    ends = []
    for number, (gap_before, gap_after) in enumerate(pairwise([gaps[0], *gaps, gaps[-1]])):
        paused = sum(dip.width for dip in dips[number:])  # some counters stand still during a short dip
        earliest = starts[number].earliest + count - TOLERANCE * gap_before
        ends.append(Span(earliest, starts[number].latest + count + paused + TOLERANCE * gap_after))
    return ends


class Counts:
    """Creating one times a count with no dips.

    A chip may count more slowly this near its threshold than after the datasheet's step, and that must not be taken
    for a reset.
    """

    def __init__(self, dips: Dips) -> None:
        self.dips = dips
        self._timer = dips.dut.bench.timer
        self._on_scope = any(map(dips.dut.outputs.only_scope_sees, dips.until))
        self.count = self._time_count()

    def _time_count(self) -> float:
        dut, expected = self.dips.dut, self.dips.count
        if self._on_scope:
            (start,), switched = self._count_on_scope([], expected)
            if switched.latest == math.inf:
                dut.outputs.require(self.dips.until)
                raise UnableError("the scope did not catch a whole count")
            return (switched.earliest + switched.latest - start.earliest - start.latest) / 2
        first_look = _FIRST_LOOK * expected
        for _ in range(MOST_LATE_LOOKS):
            self._clear()
            (start,) = send_dips(self.dips, [])
            last_look = start.latest + dut.setup.timeout
            switched = self._await_switch(start.earliest + first_look, last_look, expected / _LOOKS_PER_COUNT)
            if switched.latest == math.inf:
                dut.outputs.require(self.dips.until, waited=dut.setup.timeout)
            shortest, longest = switched.earliest - start.latest, switched.latest - start.earliest
            if longest - shortest < TOLERANCE * WIDE_GAP * shortest:
                return (shortest + longest) / 2
            first_look = 0.0
        raise UnableError(TOO_SLOW)

    def _time_count_again(self) -> None:
        """A count that fits no dip is the dips' doing only if counts without any agree."""
        again = self._time_count()
        if abs(again - self.count) > TOLERANCE * WIDE_GAP * self.count:
            times = " and ".join(engineering(count, "s", digits=3) for count in (self.count, again))
            raise UnableError(f"counts with no dips took {times}, which is too uneven to show a reset")
        self.count = (self.count + again) / 2

    def last_reset(self, widths: Sequence[float]) -> int:
        """Send one or two dips, far apart. Returns the number of the last that reset the counter, from 1, or else 0."""
        gap = max(WIDE_GAP * self.count, _GAP_WIDTHS * max(widths))
        gap = min(gap, _WIDEST_GAPS * self.count / len(widths))
        misfits = 0
        for _ in range(MOST_LATE_LOOKS):
            fitting = self.try_dips([Dip(gap, width) for width in widths])
            if fitting == []:
                misfits += 1
                self._time_count_again()
            if misfits == _MOST_MISFITS:
                usual = engineering(self.count, "s", digits=3)
                raise Failure(
                    f"is erratic: after a dip, {in_words(self.dips.until)} fits no count of {usual}"
                )
            if fitting and len(fitting) == 1:
                return fitting[0]
        raise UnableError(TOO_SLOW)

    def try_dips(self, dips: Sequence[Dip]) -> list[int] | None:
        """Those that may have been the last to reset the counter, numbered as above. None if they came too late."""
        if self._on_scope:
            starts, switched = self._count_on_scope(dips, self.count)
        else:
            self._clear()
            starts = send_dips(self.dips, dips)
        if came_too_late(starts, self.count):
            return None
        ends, gaps = expected_ends(dips, starts, self.count), [dip.gap for dip in dips]
        if not self._on_scope:
            first_look = ends[0].earliest - TOLERANCE * gaps[0]
            switched = self._await_switch(first_look, ends[-1].latest, min(gaps) / LOOKS_PER_GAP)
        return [number for number, end in enumerate(ends) if end.overlaps(switched)]

    def _count_on_scope(self, dips: Sequence[Dip], count: float) -> tuple[list[Span], Span]:
        """For an output that no meter reaches. Gives what `send_dips` and `_await_switch` do."""
        dut, signal, look_back = self.dips.dut, self.dips.signal, _LOOK_BACK_COUNTS * count
        starts: list[Span] = []

        def send() -> None:
            starts.extend(send_dips(self.dips, dips))
            dut.outputs.wait_for(self.dips.until, starts[0].earliest + look_back - self._timer.now())

        self._clear()
        (output,) = self.dips.until.items()
        took = time_step(dut, Stepped(signal, abs(self.dips.depth)), output, self.dips.high, look_back, send)
        if took is None:
            return starts, Span(self._timer.now(), math.inf)
        sample_s = 2 * look_back / POINTS
        earliest, latest = (start + took.since_first for start in starts[0])
        return starts, Span(earliest - sample_s, latest + sample_s)

    def _clear(self) -> None:
        """Only a power cycle is sure to clear a counter whose reset is in doubt."""
        dut = self.dips.dut
        dut.power_cycle()
        dut.prepare()
        self.dips.clear()

    def _await_switch(self, first_look: float, last_look: float, pause: float) -> Span:
        """An end is infinite if the output switched outside these times."""
        self._timer.wait_until(first_look)
        not_yet = -math.inf
        while not_yet <= last_look:
            looked = self._timer.now()
            if self.dips.dut.outputs.are(self.dips.until):
                return Span(not_yet, self._timer.now())
            not_yet = looked
            self._timer.wait_until(looked + pause)
        return Span(not_yet, math.inf)

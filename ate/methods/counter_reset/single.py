"""The plain way: one or two dips in a count from power-up. When the output switches tells which reset the counter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ate.errors import Failure, UnableError
from ate.methods.counter_reset.dips import Dips
from ate.methods.keys import in_words
from ate.methods.outputs import MOST_LATE_LOOKS, TOO_SLOW
from reports.units import engineering

# Dips come this share of a count apart, so that no chip's jitter is taken for a reset.
_SPACING, _SPACING_WIDTHS, _WIDEST_SPACING = 0.25, 4, 0.7
_TOLERANCE = 0.3  # of the spacing: an output must switch this near to one of the expected times
_LOOKS_PER_COUNT = 80
_LATEST_DIP = 0.9  # of a count; later than this, the dip may have missed it


class _Span(NamedTuple):
    """When something happened, as far as a computer that may stall can tell."""

    earliest: float
    latest: float

    def overlaps(self, other: "_Span") -> bool:
        return self.earliest <= other.latest and other.earliest <= self.latest

    def holds(self, other: "_Span") -> bool:
        return self.earliest <= other.earliest and other.latest <= self.latest


class SingleDips:
    def __init__(self, dips: Dips) -> None:
        self._dips = dips
        self._timer = dips.dut.bench.timer
        self._count = dips.count
        self._count_is_own = False  # timed at this test's level, and not at the delay test's

    def time_count(self) -> None:
        """A chip may count more slowly this near its threshold than after the datasheet's step."""
        dut = self._dips.dut
        for _ in range(MOST_LATE_LOOKS):
            start = self._start_count()
            switched = self._await_switch(start.earliest, start.latest + dut.setup.timeout)
            if switched.latest == math.inf:
                dut.outputs.require(self._dips.until, waited=dut.setup.timeout)
            shortest, longest = switched.earliest - start.latest, switched.latest - start.earliest
            if longest - shortest < _TOLERANCE * _SPACING * shortest:
                self._count, self._count_is_own = (shortest + longest) / 2, True
                return
        raise UnableError(TOO_SLOW)

    def last_reset(self, widths: Sequence[float]) -> int:
        """Send these dips in one count. Returns the number of the last that reset the counter, from 1, or else 0."""
        for _ in range(MOST_LATE_LOOKS):
            count = self._count
            spacing = max(_SPACING * count, _SPACING_WIDTHS * max(widths))
            spacing = min(spacing, _WIDEST_SPACING * count / len(widths))
            starts = self._send(widths, spacing)
            if starts[-1].latest > starts[0].earliest + _LATEST_DIP * count:
                continue
            room = _TOLERANCE * spacing
            ends = [_Span(start.earliest + count - room, start.latest + count + room) for start in starts]
            switched = self._await_switch(ends[0].earliest - room, ends[-1].latest)
            possible = [number for number, end in enumerate(ends) if end.overlaps(switched)]
            if len(possible) == 1 and (self._count_is_own or ends[possible[0]].holds(switched)):
                return possible[0]
            if not self._count_is_own:
                self.time_count()
            elif not possible:
                usual = engineering(count, "s", digits=3)
                raise Failure(
                    f"is erratic: after a dip, {in_words(self._dips.until)} fits no count of {usual}"
                )
        raise UnableError(TOO_SLOW)

    def _start_count(self) -> _Span:
        """Only a power cycle is sure to clear a counter whose reset is in doubt."""
        dut = self._dips.dut
        dut.power_cycle()
        dut.prepare()
        self._dips.clear(0.0)
        before = self._timer.now()
        dut.bench.stimulus.move(self._dips.high)
        return _Span(before, self._timer.now())

    def _send(self, widths: Sequence[float], spacing: float) -> list[_Span]:
        """The times from which the counter may be running: the start, and the end of each dip."""
        starts = [self._start_count()]
        for width in widths:
            self._timer.wait(spacing)
            before = self._timer.now()
            self._dips.dut.bench.stimulus.pulse(self._dips.low, width)
            starts.append(_Span(before + width, self._timer.now()))
        return starts

    def _await_switch(self, first_look: float, last_look: float) -> _Span:
        """An end is infinite if the output switched outside these times."""
        self._timer.wait_until(first_look)
        not_yet = -math.inf
        while not_yet <= last_look:
            looked = self._timer.now()
            if self._dips.dut.outputs.are(self._dips.until):
                return _Span(not_yet, self._timer.now())
            not_yet = looked
            self._timer.wait(self._count / _LOOKS_PER_COUNT)
        return _Span(not_yet, math.inf)

"""The plain way: one or two dips in a count from power-up. When the output switches tells which reset the counter."""

from collections.abc import Sequence

from ate.errors import Failure, UnableError
from ate.methods.counter_reset.dips import Dips
from ate.methods.keys import in_words
from ate.methods.outputs import MOST_LATE_LOOKS, TOO_SLOW
from reports.units import engineering

# Dips come this share of a count apart, so that no chip's jitter is taken for a reset.
_SPACING, _SPACING_WIDTHS, _WIDEST_SPACING = 0.25, 4, 0.7
_CLEAR = 0.4  # of the spacing: an output must switch this near to one of the expected times
_LOOKS_PER_SPACING = 20
_LATEST_DIP = 0.9  # of a count; later than this, the dip may have missed it


class SingleDips:
    def __init__(self, dips: Dips) -> None:
        self._dips = dips
        self._count = dips.count
        self._count_is_own = False  # timed at this test's level, and not at the delay test's

    def time_count(self) -> None:
        """A chip may count more slowly this near its threshold than after the datasheet's step."""
        start = self._start_count()
        self._dips.dut.outputs.require(self._dips.until)
        self._count = self._dips.dut.bench.timer.now() - start
        self._count_is_own = True

    def last_reset(self, widths: Sequence[float]) -> int:
        """Send these dips in one count. Returns the number of the last that reset the counter, from 1, or else 0."""
        for _ in range(MOST_LATE_LOOKS):
            spacing = max(_SPACING * self._count, _SPACING_WIDTHS * max(widths))
            spacing = min(spacing, _WIDEST_SPACING * self._count / len(widths))
            starts = self._send(widths, spacing)
            if starts[-1] > starts[0] + _LATEST_DIP * self._count:
                continue
            ends = [start + self._count for start in starts]
            not_yet, seen = self._await_switch(
                ends[0] - _CLEAR * spacing, ends[-1] + _CLEAR * spacing, spacing
            )
            for number, end in enumerate(ends):
                if end - _CLEAR * spacing <= not_yet and seen <= end + _CLEAR * spacing:
                    return number
            if all(seen < end or not_yet > end for end in ends):  # not just a late look
                self._explain_odd_count()
        raise UnableError(TOO_SLOW)

    def _explain_odd_count(self) -> None:
        if self._count_is_own:
            usual = engineering(self._count, "s", digits=3)
            raise Failure(f"is erratic: after a dip, {in_words(self._dips.until)} fits no count of {usual}")
        self.time_count()

    def _start_count(self) -> float:
        """Only a power cycle is sure to clear a counter whose reset is in doubt."""
        dut = self._dips.dut
        dut.power_cycle()
        dut.prepare()
        self._dips.clear(0.0)
        dut.bench.stimulus.move(self._dips.high)
        return dut.bench.timer.now()

    def _send(self, widths: Sequence[float], spacing: float) -> list[float]:
        """The times from which the counter may be running: the start, and the end of each dip."""
        bench = self._dips.dut.bench
        starts = [self._start_count()]
        for width in widths:
            bench.timer.wait(spacing)
            bench.stimulus.pulse(self._dips.low, width)
            starts.append(bench.timer.now())
        return starts

    def _await_switch(self, earliest: float, latest: float, spacing: float) -> tuple[float, float]:
        """The times between which the output switched. One is infinite if that was not inside these."""
        dut, timer = self._dips.dut, self._dips.dut.bench.timer
        timer.wait_until(earliest)
        not_yet = -float("inf")
        while not_yet < latest:
            looked = timer.now()
            if dut.outputs.are(self._dips.until):
                return not_yet, timer.now()
            not_yet = looked
            timer.wait(spacing / _LOOKS_PER_SPACING)
        return not_yet, float("inf")

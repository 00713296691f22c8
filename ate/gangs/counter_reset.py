"""A counter's reset time on a gang. All chips get the same graded dips, and each switches one count after its own."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from ate.bench.state import Needs
from ate.errors import UnableError
from ate.gangs.gang import Gang
from ate.gangs.shared import Shared
from ate.gangs.watch import Watch
from ate.methods.base import Measured
from ate.methods.counter_reset.counts import (
    LOOKS_PER_GAP,
    TOLERANCE,
    WIDE_GAP,
    Dip,
    Span,
    came_too_late,
    expected_ends,
    send_dips,
)
from ate.methods.counter_reset.dips import ASSUMED_RESET_S, Dips
from ate.methods.counter_reset.graded import USABLE_COUNT, graded_dips
from ate.methods.counter_reset.method import GRADED_STEP_S, CounterReset, reset_time
from ate.methods.keys import opposite
from ate.methods.plots import Trial
from ate.methods.search import Bracket
from ate.methods.setup import Setup
from ate.methods.stages import Stage

_LIKE_COUNTS = 0.15  # the dips fit only into counts that are within this share of the gang's middle one
_LOOKS_PER_COUNT = 200
_LONGEST_COUNT = 1.5  # times the delay that was measured after the datasheet's step
_MOST_COUNTS = 8


class SharedCounterReset(Shared[CounterReset]):
    def stages(self, setup: Setup) -> list[Stage]:
        keys = self.method
        return [*setup.prelude, setup.stage({keys.vary: keys.low}), setup.stage({keys.vary: keys.high})]

    def course(self, setup: Setup) -> list[Stage]:
        return [*setup.prelude, replace(self.stages(setup)[-1], expect=self.method.until)]

    def exact(self, setup: Setup) -> Hashable:
        return setup.limit.low, setup.limit.high

    def suits(self, setup: Setup, needs: Needs) -> bool:
        return setup.fast and setup.limit.low is not None and setup.limit.high is not None

    def measure(self, gang: Gang) -> dict[int, Measured]:
        counting = _Counting(gang, self.method)
        found = counting.confirm()
        for _ in range(_MOST_COUNTS):
            if wide := [found[socket] for socket in gang.members if found[socket].width > GRADED_STEP_S]:
                counting.narrow(found, wide)
        gang.check_load()
        results = {}
        for socket in list(gang.members):
            measured = reset_time(counting.dips, found[socket], counting.logs[socket])
            if found[socket].width > GRADED_STEP_S:
                gang.drop(socket)
            elif gang.judge(socket, measured):
                results[socket] = measured
        return results


class _Counting:
    """Creating one times each chip's count with no dips. Widths are the dips' settings."""

    def __init__(self, gang: Gang, keys: CounterReset) -> None:
        self._gang, self._keys = gang, keys
        self._needs = replace(keys.needs(gang.setup), scoped=(gang.setup.signal(keys.vary),))
        self._watch = Watch(gang)
        self._watch.power_up(self._needs)
        self._watch.free()
        self.dips = Dips(gang.dut, keys)
        self._widening = self.dips.widening()
        self.logs: dict[int, list[Trial]] = defaultdict(list)
        self._counts = self._time_counts()

    def confirm(self) -> dict[int, Bracket]:
        """A dip at the high limit must reset each counter, and a later one at the low limit must not."""
        gang, limit = self._gang, self._gang.setup.limit
        assert limit.low is not None and limit.high is not None
        limits = Bracket(max(limit.low - self._widening, self.dips.shortest), limit.high - self._widening)
        wide = WIDE_GAP * self._longest
        between = graded_dips(self._longest, limits, USABLE_COUNT * self._shortest - 2 * wide, GRADED_STEP_S)
        sent, found = [Dip(wide, limits.above), *between, Dip(wide, limits.below)], {}
        for socket, last_reset in self._last_resets(sent).items():
            if last_reset == 0:
                gang.drop(socket, "a dip at the high limit did not reset the counter")
            elif last_reset == len(sent):
                gang.drop(socket, "a dip at the low limit reset the counter")
            else:
                found[socket] = Bracket(sent[last_reset].width, sent[last_reset - 1].width)
                self.logs[socket] += [
                    Trial(dip.width, number < last_reset) for number, dip in enumerate(sent)
                ]
        return found

    def narrow(self, found: dict[int, Bracket], wide: Sequence[Bracket]) -> None:
        """One more count, with dips inside the `wide` ones of `found`."""
        span = Bracket(min(bracket.below for bracket in wide), max(bracket.above for bracket in wide))
        finest = min(bracket.width for bracket in wide) / (len(wide) + 1)
        slots = graded_dips(self._longest, span, USABLE_COUNT * self._shortest, min(finest, GRADED_STEP_S))
        if not slots:
            raise UnableError("no dip fits into a count")
        sent = [Dip(slots[0].gap, width) for width in _widths(set(wide), len(slots))]
        for socket, last_reset in self._last_resets(sent).items():
            below, above = found[socket]
            for number, dip in enumerate(sent):
                did_reset = number < last_reset
                if dip.width < below - GRADED_STEP_S if did_reset else dip.width > above + GRADED_STEP_S:
                    self._gang.drop(socket)  # it contradicts an earlier count
                    break
                if below < dip.width < above:
                    below, above = (below, dip.width) if did_reset else (dip.width, above)
                    self.logs[socket].append(Trial(dip.width, did_reset))
            found[socket] = Bracket(below, above)

    @property
    def _longest(self) -> float:
        return max(self._counts[socket] for socket in self._gang.members)

    @property
    def _shortest(self) -> float:
        return min(self._counts[socket] for socket in self._gang.members)

    def _time_counts(self) -> dict[int, float]:
        gang, expected = self._gang, self.dips.count
        (start,), switched = self._count([], _LONGEST_COUNT * expected, expected / _LOOKS_PER_COUNT)
        counts = {}
        for socket, end in switched.items():
            shortest, longest = end.earliest - start.latest, end.latest - start.earliest
            if longest - shortest < TOLERANCE * WIDE_GAP * shortest:
                counts[socket] = (shortest + longest) / 2
        middle = median(counts.values() or [0.0])
        for socket in list(gang.members):
            if abs(counts.get(socket, math.inf) - middle) > _LIKE_COUNTS * middle:
                gang.drop(socket)
        return counts

    def _last_resets(self, dips: Sequence[Dip]) -> dict[int, int]:
        """For each chip, the number of the last dip that reset its counter, from 1, or else 0."""
        gaps = [dip.gap for dip in dips]
        seconds = self._longest + sum(dip.width for dip in dips) + max(gaps)
        starts, switched = self._count(dips, seconds, min(gaps) / LOOKS_PER_GAP)
        resets = {}
        for socket in list(self._gang.members):
            count = self._counts[socket]
            ends = expected_ends(dips, starts, count)
            fitting = [
                n for n, end in enumerate(ends) if socket in switched and end.overlaps(switched[socket])
            ]
            if len(fitting) == 1 and not came_too_late(starts, count):
                resets[socket] = fitting[0]
            else:
                self._gang.drop(socket)
        return resets

    def _count(self, dips: Sequence[Dip], seconds: float, pause: float) -> tuple[list[Span], dict[int, Span]]:
        """From a power cycle. Gives what `send_dips` does, and when each chip switched in the `seconds` after."""
        gang, watch, until = self._gang, self._watch, self._keys.until
        watch.power_up(self._needs)
        watch.free()
        gang.bench.stimulus.move(self.dips.low)
        watch.require(opposite(until))
        watch.hold(2 * (gang.setup.limit.high or ASSUMED_RESET_S))
        watch.expect(until, self.dips.high, awaited=until)
        starts = send_dips(self.dips, dips)
        began = gang.bench.timer.now()
        arrivals = watch.await_some(seconds, pause)
        # One that was there at the first look may have come at any time before.
        return starts, {socket: Span(*times) for socket, times in arrivals.items() if times.not_yet > began}


def _widths(brackets: Iterable[Bracket], most: int) -> list[float]:
    """Those that would cut each bracket down to the resolution, the widest first. If too many, an even choice."""
    widths = set()
    for bracket in brackets:
        pieces = math.ceil(bracket.width / GRADED_STEP_S)
        widths |= set(np.linspace(bracket.below, bracket.above, pieces + 1)[1:-1].tolist())
    wanted = sorted(widths, reverse=True)
    if len(wanted) <= most:
        return wanted
    return [wanted[int((number + 0.5) * len(wanted) / most)] for number in range(most)]

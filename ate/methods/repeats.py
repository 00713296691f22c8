"""Timing a chip more than once. A count starts on a tick of the chip's clock, so no two are quite alike."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean, stdev

from ate.methods.base import Measured
from ate.methods.dut import Dut
from ate.methods.setup import Setup
from ate.methods.traces import WIDEST_TICK
from ate.parts import Limit
from reports.units import engineering

# A short delay is timed this often, if a count takes the bench no longer than this.
_SHORT_S, _SHORT_COUNTS, _QUICK_COUNT_S = 0.1, 3, 2.0
# Within half a tick of a limit, counts go on until their mean is this many standard errors from it.
_FEWEST_NEAR_LIMIT, _MOST_COUNTS, _STANDARD_ERRORS = 6, 40, 4


def repeated(dut: Dut, count: Callable[[], Measured]) -> Measured:
    """The mean of as many counts as the value needs. Of counts that differ by more than a tick, the worst."""
    (measured,) = each_repeated(dut, lambda: [count()])
    return measured


def each_repeated(dut: Dut, count: Callable[[], list[Measured]], jitter: float = 0.0) -> list[Measured]:
    """The same for the first count after a power-up, the second, and so on. `count` gives one of each.

    Counts that are late by no more than `jitter` are left out of the mean.
    """
    limit, began = dut.setup.limit, dut.bench.timer.now()
    series = [[counted] for counted in count()]
    fewest = fewest_counts(dut.setup, seconds_of(series[0][0]), dut.bench.timer.now() - began)
    while len(series) * len(series[0]) < fewest or any(_is_unclear(counts, limit) for counts in series):
        dut.power_cycle()
        for counts, counted in zip(series, count(), strict=True):
            counts.append(counted)
        if any(differ(*_extremes(counts), jitter) for counts in series):
            return [worse(*_extremes(counts), limit) for counts in series]
    return [mean_of(_on_time(counts)) for counts in series]


def fewest_counts(setup: Setup, delay: float, bench_s: float) -> int:
    """For a delay whose first count took the bench that long."""
    # A test that follows another was spared its preparation, which a further count would need.
    is_quick = bench_s < _QUICK_COUNT_S and not setup.keys.follows
    return _SHORT_COUNTS if is_quick and delay < _SHORT_S else 1


def _extremes(counts: Sequence[Measured]) -> tuple[Measured, Measured]:
    return min(counts, key=seconds_of), max(counts, key=seconds_of)


def _on_time(counts: Sequence[Measured]) -> list[Measured]:
    shortest, _ = _extremes(counts)
    return [counted for counted in counts if not differ(shortest, counted)]


def mean_of(counts: Sequence[Measured]) -> Measured:
    values = [seconds_of(counted) for counted in counts]
    uncertainty = fmean(counted.uncertainty or 0.0 for counted in counts)
    if len(counts) > 1:
        uncertainty += 2 * stdev(values) / math.sqrt(len(values))
    return counts[0]._replace(value=fmean(values), uncertainty=uncertainty)


def seconds_of(measured: Measured) -> float:
    return measured.value or 0.0


def differ(one: Measured, other: Measured, allowed: float = 0.0, tick: float = WIDEST_TICK) -> bool:
    """By more than their uncertainties, `allowed` seconds and a tick together."""
    first, second = seconds_of(one), seconds_of(other)
    uncertainty = (one.uncertainty or 0.0) + (other.uncertainty or 0.0)
    return abs(first - second) > allowed + tick * min(first, second) + uncertainty


def worse(one: Measured, other: Measured, limit: Limit) -> Measured:
    """Of two readings that differ, the one that is nearer to a limit, or further past it."""
    nearer, further = sorted((one, other), key=lambda measured: _margin(seconds_of(measured), limit))
    return nearer._replace(note=f"another count took {engineering(seconds_of(further), 's', digits=3)}")


def _margin(seconds: float, limit: Limit) -> float:
    above_low = math.inf if limit.low is None else seconds - limit.low
    below_high = math.inf if limit.high is None else limit.high - seconds
    return min(above_low, below_high)


def _is_unclear(counts: Sequence[Measured], limit: Limit) -> bool:
    """Whether the ticks could have put the mean on the wrong side of a limit."""
    values = [seconds_of(counted) for counted in _on_time(counts)]
    distance = abs(_margin(fmean(values), limit))
    if distance > WIDEST_TICK / 2 * fmean(values) or len(counts) >= _MOST_COUNTS:
        return False
    if len(values) < _FEWEST_NEAR_LIMIT:
        return True
    return distance < _STANDARD_ERRORS * stdev(values) / math.sqrt(len(values))

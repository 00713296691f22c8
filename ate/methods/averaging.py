"""The mean of a current that may come in bursts. A battery feels the mean, so no reading is picked from the rest."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from ate.bench.ammeter import Ammeter
from ate.bench.meters import FINE_NPLC
from ate.bench.timer import Timer
from instruments.drivers.base import LINE_HZ
from instruments.roles import Reading

# A capacitor's dielectric goes on drawing current for seconds. Readings this long show that drift above the noise.
_SETTLING_NPLC = 5
LONGEST_SETTLING_S = 4.0  # the most that is thrown away, and only from the start
_SETTLED_SHARE, _SETTLED_UNCERTAINTY = 1e-3, 0.25  # of a reading, and of its uncertainty
_DRIFT_TO_COME = 3  # times the last change, for a time constant of three readings
# Nothing is measured between readings. So a long mean takes long ones, and they add up to this many times its time:
# a burst that falls between two is then seen when it comes again.
_LONG_MEAN_S, _LONG_NPLC, _TIMES_OVER = 0.4, 10, 2
# While its unevenness could put the mean on either side of a limit, the time is doubled, up to this often.
_MOST_DOUBLINGS, _CLEAR_UNEVENNESS = 3, 2


class _Settled(NamedTuple):
    amps: float  # the last of the two readings that agreed
    drift: float  # that may be left


def mean_amps(ammeter: Ammeter, timer: Timer, seconds: float, limits: Sequence[float] = ()) -> Reading:
    """Once the current has settled, read without a pause for `seconds`, or longer if it is near one of `limits`."""
    settled = _await_settling(ammeter, timer)
    drift = settled.drift if settled else 0.0
    is_long = seconds >= _LONG_MEAN_S
    nplc = _LONG_NPLC if is_long else FINE_NPLC
    count = max(2, round(seconds * (_TIMES_OVER if is_long else 1) * LINE_HZ / nplc))
    readings: list[Reading] = []

    # One reading of the whole time has no gap to hide a burst. If it shows none, nothing is left to look for.
    if is_long and settled and (whole_nplc := ammeter.cycles_lasting(seconds)):
        timer.check_stop()
        whole = ammeter.read(whole_nplc)
        change = abs(whole.value - settled.amps)
        is_steady = change <= _agreement(ammeter, whole) + drift and not ammeter.overflowed
        if is_steady and _is_clear(whole.value, change, limits):
            return Reading(whole.value, whole.uncertainty + change + drift)
        # It may hold a burst that does not come again, so it counts in the mean for as long as it lasted.
        readings = [whole] * round(whole_nplc / nplc)
        count += len(readings)

    for doublings in range(_MOST_DOUBLINGS + 1):
        while len(readings) < count * 2**doublings:
            timer.check_stop()
            readings.append(ammeter.read(nplc))
            if ammeter.overflowed:  # a burst was lost, so start again on the range that holds it
                del readings[:-1]
        values = [reading.value for reading in readings]
        mean, unevenness = fmean(values), _unevenness(values)
        if _is_clear(mean, unevenness, limits):
            break
    return Reading(mean, fmean(reading.uncertainty for reading in readings) + unevenness + drift)


def _await_settling(ammeter: Ammeter, timer: Timer) -> _Settled | None:
    """Read until two in a row agree. With bursts, none may ever do so."""
    end = timer.now() + LONGEST_SETTLING_S
    last = ammeter.read(_SETTLING_NPLC)
    while timer.now() < end:
        timer.check_stop()
        reading = ammeter.read(_SETTLING_NPLC)
        change = abs(reading.value - last.value)
        if change <= _agreement(ammeter, reading):
            return _Settled(reading.value, _DRIFT_TO_COME * change)
        last = reading
    return None


def _agreement(ammeter: Ammeter, reading: Reading) -> float:
    """How far another reading of a steady current may be from this one."""
    of_smus = reading.uncertainty - ammeter.bench_amps.uncertainty
    return _SETTLED_UNCERTAINTY * of_smus + _SETTLED_SHARE * abs(reading.value)


def _is_clear(mean: float, unevenness: float, limits: Sequence[float]) -> bool:
    return all(abs(mean - limit) > _CLEAR_UNEVENNESS * unevenness for limit in limits)


def _unevenness(values: Sequence[float]) -> float:
    """How far the mean may be off because the current is not steady."""
    half = len(values) // 2
    # The halves differ if the current drifts, or if the time holds no whole number of bursts.
    halves = abs(fmean(values[:half]) - fmean(values[half:])) / 2
    # Each edge of a burst may fall between two readings, where nothing is measured.
    edges = math.hypot(*(later - earlier for earlier, later in pairwise(values))) / len(values)
    return halves + edges

"""The mean of a current that may come in bursts. A battery feels the mean, so no reading is picked from the rest."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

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


def mean_amps(ammeter: Ammeter, timer: Timer, seconds: float, limits: Sequence[float] = ()) -> Reading:
    """Once the current has settled, read without a pause for `seconds`, or longer if it is near one of `limits`."""
    drift = _await_settling(ammeter, timer)
    readings: list[Reading] = []
    is_long = seconds >= _LONG_MEAN_S
    nplc = _LONG_NPLC if is_long else FINE_NPLC
    count = max(2, round(seconds * (_TIMES_OVER if is_long else 1) * LINE_HZ / nplc))
    for doublings in range(_MOST_DOUBLINGS + 1):
        while len(readings) < count * 2**doublings:
            timer.check_stop()
            readings.append(ammeter.read(nplc))
            if ammeter.overflowed:  # a burst was lost, so start again on the range that holds it
                del readings[:-1]
        values = [reading.value for reading in readings]
        mean, unevenness = fmean(values), _unevenness(values)
        if all(abs(mean - limit) > _CLEAR_UNEVENNESS * unevenness for limit in limits):
            break
    return Reading(mean, fmean(reading.uncertainty for reading in readings) + unevenness + drift)


def _await_settling(ammeter: Ammeter, timer: Timer) -> float:
    """Read until two in a row agree. Returns the drift that may be left; with bursts, none may ever agree."""
    end = timer.now() + LONGEST_SETTLING_S
    last = ammeter.read(_SETTLING_NPLC)
    while timer.now() < end:
        timer.check_stop()
        reading = ammeter.read(_SETTLING_NPLC)
        change = abs(reading.value - last.value)
        of_smus = reading.uncertainty - ammeter.bench_amps.uncertainty
        if change <= _SETTLED_UNCERTAINTY * of_smus + _SETTLED_SHARE * abs(reading.value):
            return _DRIFT_TO_COME * change
        last = reading
    return 0.0


def _unevenness(values: Sequence[float]) -> float:
    """How far the mean may be off because the current is not steady."""
    half = len(values) // 2
    # The halves differ if the current drifts, or if the time holds no whole number of bursts.
    halves = abs(fmean(values[:half]) - fmean(values[half:])) / 2
    # Each edge of a burst may fall between two readings, where nothing is measured.
    edges = math.hypot(*(later - earlier for earlier, later in pairwise(values))) / len(values)
    return halves + edges

"""The mean of a current that may come in bursts. A battery feels the mean, so no reading is picked from the rest."""

from statistics import fmean

from ate.bench.ammeter import Ammeter
from ate.bench.meters import FINE_NPLC
from ate.bench.timer import Timer
from instruments.roles import Reading

LONGEST_SETTLING_S = 0.5  # the most that is thrown away, and only from the start
_SETTLED_SHARE = 0.01


def mean_amps(ammeter: Ammeter, timer: Timer, seconds: float) -> Reading:
    """Once two readings in a row agree, read without a pause for `seconds`."""
    readings = _settled(ammeter, timer)
    end = timer.now() + seconds
    while timer.now() < end or len(readings) < 2:
        timer.check_stop()
        readings.append(ammeter.read(FINE_NPLC))
        if ammeter.overflowed:  # a burst was lost, so start again on the range that holds it
            readings = readings[-1:]
            end = timer.now() + seconds
    values = [reading.value for reading in readings]
    half = len(values) // 2
    # The halves differ if the current drifts, or if the time holds no whole number of bursts.
    unevenness = abs(fmean(values[:half]) - fmean(values[half:])) / 2
    return Reading(fmean(values), fmean(reading.uncertainty for reading in readings) + unevenness)


def _settled(ammeter: Ammeter, timer: Timer) -> list[Reading]:
    """The first two readings in a row that agree, or the last two if none do in time."""
    end = timer.now() + LONGEST_SETTLING_S
    last = ammeter.read(FINE_NPLC)
    while True:
        reading = ammeter.read(FINE_NPLC)
        allowed = last.uncertainty + reading.uncertainty + _SETTLED_SHARE * abs(reading.value)
        if abs(reading.value - last.value) <= allowed or timer.now() >= end:
            return [last, reading]
        last = reading

"""Measurement methods. They speak of pins and cells, and learn about a chip only through the bench."""

from ate.methods.base import Method
from ate.methods.check import Check
from ate.methods.counter_reset.method import CounterReset
from ate.methods.delay import Delay
from ate.methods.derived import Derived, Slope
from ate.methods.period import Period
from ate.methods.readings import Current, Level, Resistance
from ate.methods.threshold.method import Threshold

METHODS: dict[str, type[Method]] = {
    "threshold": Threshold,
    "delay": Delay,
    "counter_reset": CounterReset,
    "period": Period,
    "current": Current,
    "resistance": Resistance,
    "level": Level,
    "check": Check,
    "derived": Derived,
    "slope": Slope,
}

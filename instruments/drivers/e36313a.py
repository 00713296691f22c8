"""Keysight E36313A: a supply with three floating outputs."""

from instruments.drivers.base import Driver
from instruments.link import Link
from instruments.roles import Accuracy, Range, Source, SourceSpec

_LOW = SourceSpec(ranges=(Range(6.18, 1e-3, Accuracy(0.03e-2, 3e-3)),), settle_s=15e-3, min_limit_a=1e-3)
_HIGH = SourceSpec(ranges=(Range(25.75, 1e-3, Accuracy(0.03e-2, 5e-3)),), settle_s=15e-3, min_limit_a=1e-3)
MAX_LIMIT_A = {1: 10.3, 2: 2.06, 3: 2.06}
CONSTANT_CURRENT, CONSTANT_VOLTAGE = 1, 2


class E36313A(Driver):
    specs = (_LOW, _HIGH, _HIGH)
    models = "E36313A"
    reset_message = "*RST;:OUTP:PAIR OFF"

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._sources = [Channel(self, n) for n in MAX_LIMIT_A]


class Channel(Source):
    def __init__(self, driver: Driver, n: int) -> None:
        self.spec = driver.specs[n - 1]
        self._driver = driver
        self._n = n
        self._level = f":VOLT {{}},(@{n})"
        self._limit = f":CURR {{}},(@{n})"
        self._output = f":OUTP {{}},(@{n})"

    def prepare(self, max_volts: float, limit_amps: float) -> None:
        driver = self._driver
        driver.range_for("a voltage", max_volts, self.spec.ranges)
        limit = self._checked_limit(limit_amps)
        driver.known.pop(self._output, None)
        pairing = driver.apply({self._output: "OFF", self._level: 0.0, self._limit: limit}, ":OUTP:PAIR?")
        if pairing.upper() != "OFF":
            raise driver.refusal(f"must have its outputs apart, but reports pairing {pairing!r}")

    def set(self, volts: float) -> None:
        self._driver.apply({self._level: self._driver.within("a voltage", volts, 0, self.spec.ranges[0].top)})

    def limit(self, amps: float) -> None:
        self._driver.apply({self._limit: self._checked_limit(amps)})

    def output(self, on: bool) -> None:
        if not on:
            self._driver.known.pop(self._output, None)
        self._driver.apply({self._output: "ON" if on else "OFF"})

    def limited(self) -> bool:
        driver, query = self._driver, f":STAT:QUES:INST:ISUM{self._n}:COND?"
        (condition,) = driver.numbers(query, driver.ask(query), 1)
        return bool(driver.register(query, condition) & CONSTANT_CURRENT)

    def _checked_limit(self, amps: float) -> float:
        return self._driver.within("a current limit", amps, self.spec.min_limit_a, MAX_LIMIT_A[self._n])

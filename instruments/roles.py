"""What the bench asks of each kind of instrument. All values are in SI base units and °C.

Every call returns only once the instrument has accepted it, and raises `InstrumentError` otherwise.
A driver refuses a value that its instrument cannot do; it never clips one.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Reading(NamedTuple):
    value: float
    uncertainty: float  # the specification's bound on this reading, noise included


class Accuracy(NamedTuple):
    gain: float  # a fraction, not per cent
    offset: float

    def at(self, value: float) -> float:
        return abs(value) * self.gain + self.offset


class Range(NamedTuple):
    top: float  # the most that can be set or read on it
    step: float
    accuracy: Accuracy


@dataclass(frozen=True)
class SourceSpec:
    """What one source channel can do. Known without a connection."""

    ranges: tuple[Range, ...]  # voltage source ranges, smallest first
    settle_s: float  # from a `set` returning until the level has arrived
    min_limit_a: float  # the lowest current limit
    max_limit_a: float = 0.1  # the highest that every voltage range can supply
    sinks: bool = False  # takes current, and goes negative
    opens: bool = False  # switched off, it is an open circuit
    shares_ground: str | None = None  # channels of one instrument with the same word here are not isolated
    min_pulse_s: float | None = None  # the shortest pulse from its own timer; None if it has none
    volt_ranges: tuple[Range, ...] = ()  # how an SMU measures, smallest first
    amp_ranges: tuple[Range, ...] = ()


class Source(ABC):
    """One channel that forces a voltage behind a current limit: a supply, or an SMU."""

    spec: SourceSpec

    @abstractmethod
    def prepare(self, max_volts: float, limit_amps: float) -> None:
        """Leave the output off and floating, at 0 V, on the smallest fixed range that holds `max_volts`."""

    @abstractmethod
    def set(self, volts: float) -> None: ...

    @abstractmethod
    def limit(self, amps: float) -> None: ...

    @abstractmethod
    def output(self, on: bool) -> None: ...

    @abstractmethod
    def limited(self) -> bool:
        """Whether it is at its current limit now."""


class Smu(Source):
    """A source that also measures finely."""

    @abstractmethod
    def read_amps(self, expected: float, nplc: float) -> Reading:
        """The current out of HI, on the range that holds `expected`, or a higher one if that overflows.

        Raises `ComplianceError` at the current limit.
        """

    @abstractmethod
    def read_volts(self, nplc: float) -> Reading:
        """The voltage measured at the terminals, also at the current limit."""

    @abstractmethod
    def listen(self) -> None:
        """With the output off, become a voltmeter (force 0 A) until the next `set`, also with it off."""

    @abstractmethod
    def pulse(self, volts: float, seconds: float) -> None:
        """One pulse from the present level and back, timed by the instrument. Returns when it is over."""


class Meter(ABC):
    ranges: tuple[Range, ...]

    @abstractmethod
    def read_volts(self, max_volts: float, nplc: float) -> Reading:
        """On the smallest range that holds `max_volts`, with the highest input resistance on offer."""


class Trigger(NamedTuple):
    channel: int
    volts: float
    rising: bool


class Waveform(NamedTuple):
    start: float  # the first sample's time; the trigger is at 0
    interval: float
    volts: NDArray[np.float64]  # clipped at the screen's edges


class Scope(ABC):
    channels: int
    timebase_accuracy: float  # a fraction
    max_points: int
    overrun: float  # the most that a shot may last, as a multiple of `before` + `after`

    @abstractmethod
    def arm(
        self, screens: Mapping[int, tuple[float, float]], trigger: Trigger, before: float, after: float
    ) -> None:
        """Start one shot that covers at least `before` and `after` seconds around the trigger.

        `screens` gives the least span of volts that each channel must show. Returns once it is recording.
        Whatever the shot lasts beyond what was asked comes after the trigger.
        """

    @abstractmethod
    def ready(self) -> None:
        """Wait until a trigger would be taken, which is only after `before` has been recorded."""

    @abstractmethod
    def triggered(self) -> bool:
        """Whether the shot has had its trigger, which is known well before it is complete."""

    @abstractmethod
    def done(self) -> bool:
        """Whether the shot has triggered and is complete."""

    @abstractmethod
    def stop(self) -> None:
        """Give up a shot."""

    @abstractmethod
    def read(self, channel: int, points: int) -> Waveform:
        """The finished shot, in about `points` samples or as many as the scope has."""


class Switch(ABC):
    @abstractmethod
    def connect(self, relays: Set[int]) -> None:
        """Leave exactly these relays closed, opening others first. Returns when settled and read back."""


class Chamber(ABC):
    span_c: tuple[float, float]
    rate_c_per_s: float = 0.1  # about how fast it ramps, for time estimates
    accuracy_c: float

    @abstractmethod
    def go(self, celsius: float) -> None:
        """Head for a temperature; does not wait."""

    @abstractmethod
    def temperature(self) -> float:
        """The temperature now. Raises if the instrument reports a fault."""

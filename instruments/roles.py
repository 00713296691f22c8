"""What the bench asks of each kind of instrument. All values are in SI base units and °C.

Every call returns only once the instrument has accepted it, and raises `InstrumentError` otherwise.
A driver refuses a value that its instrument cannot do; it never clips one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.compat import OldNames
from instruments.errors import InstrumentError


class Reading(NamedTuple):
    """One measured value."""

    value: float
    uncertainty: float  # the specification's bound on this reading, noise included


class Accuracy(NamedTuple):
    """A data sheet's accuracy: 0.02 % + 5 mV is `Accuracy(0.02e-2, 5e-3)`."""

    gain: float  # a fraction, not per cent
    offset: float

    def at(self, value: float) -> float:
        """The largest error at this value."""
        return abs(value) * self.gain + self.offset


class Range(NamedTuple):
    """One range for sourcing or measuring."""

    top: float  # the most that can be set or read on it
    step: float  # its resolution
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


class Source(OldNames, ABC):
    """One channel that forces a voltage behind a current limit: a supply, or an SMU.

    For example:

        source = driver.channel(1)
        source.prepare(max_volts=5, limit_amps=1e-3)
        source.set(4.2)
        source.output(True)
    """

    spec: SourceSpec

    @abstractmethod
    def prepare(self, max_volts: float, limit_amps: float) -> None:
        """Leave the output off and floating, at 0 V.

        Args:
            max_volts: The largest level that will be set. The smallest fixed range that holds it is chosen.
            limit_amps: The current limit.
        """

    @abstractmethod
    def set(self, volts: float) -> None:
        """Force `volts`, on the prepared range. The level takes `spec.settle_s`, or longer under a load."""

    @abstractmethod
    def limit(self, amps: float) -> None:
        """Change the current limit to `amps`."""

    @abstractmethod
    def output(self, on: bool) -> None:
        """Switch the output on or off. Off is always sent, and must work without `prepare` or a reset."""

    @abstractmethod
    def in_compliance(self) -> bool:
        """Whether it is at its current limit now, and so does not hold the voltage that was set."""

    def voltage_setting(self) -> float | None:
        """The level that it was last given, by anyone. Must work without `prepare`. None if it cannot tell."""
        return None

    def read_back(self) -> Reading | None:
        """A plain supply's own reading of its terminals, on or off. None if it has no voltmeter."""
        return None


class Smu(Source):
    """A source that also measures finely."""

    @abstractmethod
    def read_amps(self, expected: float, nplc: float) -> Reading:
        """The current out of HI. Raises `ComplianceError` at the current limit.

        Args:
            expected: Chooses the range. A current that overflows it is read on a higher one.
            nplc: The integration time, in power-line cycles.
        """

    @abstractmethod
    def read_volts(self, nplc: float) -> Reading:
        """The voltage at the terminals, also in compliance, integrated for `nplc` power-line cycles."""

    @abstractmethod
    def voltmeter_mode(self) -> None:
        """Force 0 A until the next `set`. The output must be off, both for this call and for that `set`."""

    @abstractmethod
    def pulse(self, volts: float, seconds: float) -> None:
        """Go to `volts` for `seconds` and back, timed by the instrument. Returns when the pulse is over."""


class Meter(ABC):
    """A DC voltmeter. It may also read a current, and test a diode."""

    ranges: tuple[Range, ...]  # smallest first
    amp_ranges: tuple[Range, ...] = ()  # smallest first; empty unless it implements `read_amps`
    high_impedance_volts: float = 12.0  # up to here it draws next to nothing; above, it may be 10 MΩ
    tests_diodes: bool = False  # it implements `read_drop`

    @abstractmethod
    def read_volts(self, max_volts: float, nplc: float) -> Reading:
        """One reading, with the highest input resistance on offer.

        Args:
            max_volts: The smallest range that holds this is used.
            nplc: The integration time, in power-line cycles.
        """

    def read_burst(self, max_volts: float, nplc: float, count: int, interval: float) -> list[Reading]:
        """`count` readings as by `read_volts`, `interval` seconds apart on the meter's own timer.

        A meter that has no timer keeps this default, which reads as fast as the computer can ask.
        """
        return [self.read_volts(max_volts, nplc) for _ in range(count)]

    def read_amps(self, expected: float, nplc: float) -> Reading:
        """The current into the current terminal and out of LO. That path conducts whatever the meter is doing.

        Args:
            expected: Chooses the range. A current that overflows it is read on a higher one.
            nplc: The integration time, in power-line cycles.
        """
        raise InstrumentError("this meter's driver cannot read a current")

    def read_drop(self) -> float:
        """Drive about 10 µA out of HI, as an ohmmeter does, and give the volts that it takes. Infinite if it overflows.

        The current goes on flowing until the next reading of another kind, or a reset.
        """
        raise InstrumentError("this meter's driver cannot test a diode")

    def restore_panel(self) -> None:  # noqa: B027
        """At the end of a run, undo what would puzzle a person at the bench, such as a dark display."""


class Trigger(NamedTuple):
    """An edge: the signal on `channel` passes `volts`, upwards if `rising`."""

    channel: int
    volts: float
    rising: bool


class Waveform(NamedTuple):
    """One channel's samples from an acquisition."""

    start: float  # the first sample's time; the trigger is at 0
    interval: float
    volts: NDArray[np.float64]  # clipped at the edges of the vertical range


class Scope(ABC):
    """An oscilloscope that takes one acquisition at a time: `arm`, `ready`, wait until `done`, and `read`."""

    name: str  # as the bench file calls it; `Driver` sets this
    channels: int  # on the class, the most that any model has; `identify` may lower it for one instrument
    timebase_accuracy: float  # a fraction
    max_points: int  # the most that `read` gives
    forces: bool = False  # it implements `force`
    overrun: float  # the most that an acquisition may last, as a multiple of `before` + `after`

    def require_channels(self, numbers: Iterable[int]) -> None:
        """Raise `InstrumentError` unless the scope has all these channels. Call `identify` first."""
        for number in sorted(numbers):
            if not 1 <= number <= self.channels:
                raise InstrumentError(
                    f"{self.name} has no channel {number}: this model has {self.channels} channels."
                    f" In the bench file, use scope.1 to scope.{self.channels} only"
                )

    @abstractmethod
    def arm(
        self,
        vertical_ranges: Mapping[int, tuple[float, float]],
        trigger: Trigger,
        before: float,
        after: float,
    ) -> None:
        """Start one acquisition. Only after `ready` is it sure to be recording.

        Args:
            vertical_ranges: For each channel to record, the lowest and highest volts that must not be clipped.
            trigger: The edge to wait for, on one of those channels.
            before: The seconds to record before the trigger.
            after: The least seconds to record after it. Whatever the scope adds to the window goes here.
        """

    @abstractmethod
    def ready(self) -> None:
        """Wait until a trigger would be taken, which is only after `before` has been recorded."""

    @abstractmethod
    def triggered(self) -> bool:
        """Whether the acquisition has had its trigger, which is known well before it is complete.

        A scope says so late, so False only means that it had none a while ago.
        """

    @abstractmethod
    def done(self) -> bool:
        """Whether the acquisition has triggered and is complete."""

    @abstractmethod
    def stop(self) -> None:
        """Give up an acquisition."""

    def force(self) -> None:
        """Trigger now, unless it has triggered already. Call `ready` first."""
        raise InstrumentError(f"the driver of {self.name} cannot force a trigger")

    @abstractmethod
    def read(self, channel: int, points: int) -> Waveform:
        """One `channel` of the finished acquisition, in about `points` samples or as many as the scope has."""


class Activity(NamedTuple):
    """What the digital lines are doing. Bit n of each number stands for line n."""

    levels: int  # 1 where the line is above its threshold
    edges: int  # 1 where it has crossed its threshold, either way, since the last time that this was asked


class DigitalWaveform(NamedTuple):
    """All digital lines' samples from an acquisition."""

    start: float  # the first sample's time; the trigger is at 0
    interval: float
    words: NDArray[np.uint16]  # bit n is 1 where line n is above its threshold


class MixedSignalScope(Scope):
    """A scope with 16 digital lines too, counted from 0. They come in two pods of 8, each with one threshold."""

    threshold_reach: float  # how far from 0 V a threshold can be
    threshold_accuracy: Accuracy

    @abstractmethod
    def set_thresholds(self, first_pod: float, second_pod: float) -> None:
        """Switch the lines on, with these thresholds in volts. Each acquisition then records them too.

        A change ends any acquisition, so call it before `arm` or `arm_for_edges`.
        """

    @abstractmethod
    def activity(self) -> Activity:
        """Works whether or not the scope is acquiring, and leaves that alone. It may be as late as `triggered`."""

    @abstractmethod
    def arm_for_edges(self, rising: Set[int], falling: Set[int]) -> None:
        """Start an acquisition that any one of these lines' edges triggers. Only its trigger can be asked for.

        `ready`, `triggered` and `stop` follow, as after `arm`.
        """

    @abstractmethod
    def read_lines(self, points: int) -> DigitalWaveform:
        """The lines of a finished acquisition that `arm` started, in about `points` samples."""


class Switch(ABC):
    """A mainframe of relays. Relay 3 in slot 2 has the number 203."""

    @abstractmethod
    def connect(self, relays: Set[int]) -> None:
        """Leave exactly these relays closed, opening others first. Returns when they have had time to settle.

        A stuck relay goes unnoticed: only a measurement through it can tell.
        """


class Chamber(ABC):
    """Whatever brings the chip to a temperature."""

    span_c: tuple[float, float]  # the lowest and the highest set point
    rate_c_per_s: float = 0.1  # about how fast it ramps, for time estimates
    accuracy_c: float  # the largest error of `temperature`

    @abstractmethod
    def go(self, celsius: float) -> None:
        """Head for the set point `celsius`; does not wait."""

    @abstractmethod
    def temperature(self) -> float:
        """The temperature now. Raises if the instrument reports a fault.

        After `go`, it raises `NotReadyError` while that temperature would not be the chip's.
        """

    def engage(self) -> None:  # noqa: B027
        """Bring the air to a new chip, as by lowering a head; does not wait. Called after a `NotReadyError`."""

"""What the scopes' drivers share: single shots through 10:1 probes, on screens that never clip."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

from instruments.drivers.base import Driver
from instruments.link import Link
from instruments.roles import Scope, Trigger

PROBE = 10
ARM_S = 50e-3
ARM_TIMEOUT_S = 10.0
POLL_S = 5e-3
BYTES_PER_S = 100_000  # the slowest transfer that is not a fault


class Inputs(NamedTuple):
    """A scope's vertical system, in volts at its own input, before the probe. A screen is 8 divisions high."""

    screens: tuple[float, float]
    fine_screen: float  # up to here the centre has the narrower reach
    fine_reach: float
    coarse_reach: float
    gain_accuracy: float


def offset_accuracy(screen: float, offset: float) -> float:
    """At the probe's tip: 0.1 division, 2 mV at the input, and 1 % of the offset."""
    return screen / 80 + 2e-3 * PROBE + 0.01 * abs(offset)


def round_up(value: float) -> float:
    """To three digits, which the fine scales take."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / step - 1e-9) * step:.3g}")


class SingleShot(Driver, Scope):
    inputs: ClassVar[Inputs]
    windows_s: ClassVar[tuple[float, float]]

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._shown: set[int] = set()  # the channels of the shot; none if there is no shot
        self._complete = False
        self._before = self._after = 0.0

    @abstractmethod
    def _start(self, screens: Mapping[int, tuple[float, float]], trigger: Trigger) -> None:
        """Set up and start the shot. A screen is its height and its centre."""

    @abstractmethod
    def _armed(self) -> bool: ...

    @abstractmethod
    def _finished(self) -> bool: ...

    def reset(self) -> None:
        self._shown = set()
        super().reset()

    def arm(
        self, screens: Mapping[int, tuple[float, float]], trigger: Trigger, before: float, after: float
    ) -> None:
        if trigger.channel not in screens:
            raise self.refusal(f"cannot trigger on channel {trigger.channel}, which has no screen")
        self.within("a time before the trigger", before, 0, self.windows_s[1])
        self.within("a time after the trigger", after, 0, self.windows_s[1])
        self.within("a window", before + after, *self.windows_s)
        reach = PROBE * self.inputs.coarse_reach
        level = self.within("a trigger level", trigger.volts, -reach, reach)
        fitted = {
            n: self._fit(n, (*span, level) if n == trigger.channel else span) for n, span in screens.items()
        }
        self._shown, self._complete, self._before, self._after = set(), False, before, after
        self._start(fitted, trigger._replace(volts=level))
        self.link.clock.sleep(ARM_S)
        self._shown = set(screens)

    def _fit(self, n: int, volts: tuple[float, ...]) -> tuple[float, float]:
        """A screen that shows these volts even with the scope's worst gain and offset errors."""
        if not 1 <= n <= self.channels:
            raise self.refusal(f"has no channel {n}")
        inputs = self.inputs
        reach, fine_screen = PROBE * inputs.coarse_reach, PROBE * inputs.fine_screen
        volts = tuple(self.within("a screen edge", each, -reach, reach) for each in volts)
        low, high = min(volts), max(volts)

        def screen_around(offset: float) -> float:
            half = max(high - offset, offset - low) * (1 + inputs.gain_accuracy)
            needed = 2 * (half + offset_accuracy(2.2 * half, offset))
            return round_up(max(needed, PROBE * inputs.screens[0]))

        offset = round((low + high) / 2, 3)
        screen = screen_around(offset)
        if screen <= fine_screen and abs(offset) > PROBE * inputs.fine_reach:
            nearest = math.copysign(PROBE * inputs.fine_reach, offset)
            if screen_around(nearest) <= fine_screen:
                offset, screen = nearest, screen_around(nearest)
            else:
                screen = round_up(1.01 * fine_screen)
        return self.within("a screen", screen, 0, PROBE * inputs.screens[1]), offset

    def ready(self) -> None:
        self.link.clock.sleep(self._before)
        self._await(self._armed, ARM_TIMEOUT_S + self._before)

    def _await(self, reached: Callable[[], bool], seconds: float) -> None:
        clock = self.link.clock
        deadline = clock.now() + seconds
        while not reached():
            if clock.now() > deadline:
                raise self.refusal("did not arm")
            clock.sleep(POLL_S)

    def done(self) -> bool:
        if self._shown and not self._complete:
            self._complete = self._finished()
        return bool(self._shown) and self._complete

    def stop(self) -> None:
        self._shown = set()
        self.ask(":STOP")

    def _require_shot(self, channel: int) -> None:
        if channel not in self._shown or not self.done():
            raise self.refusal(f"has no finished shot of channel {channel}")

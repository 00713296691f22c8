"""Keysight InfiniiVision 2000, 3000 and 4000 X-Series scopes, with 10:1 probes."""

import math
from collections.abc import Mapping

import numpy as np

from instruments.drivers.base import Driver
from instruments.link import Link
from instruments.roles import Scope, Trigger, Waveform

PROBE = 10
ARM_S = 50e-3
ARM_TIMEOUT_S = 10.0
POLL_S = 5e-3
BYTES_PER_S = 100_000  # the slowest transfer that is not a fault
RUNNING = 8  # in :OPER:COND?
WINDOWS_S = (50e-9, 500.0)
MIN_POINTS = 100

# At the scope's own input, before the probe. A screen is 8 divisions high.
SCREENS_V = (8e-3, 40.0)
FINE_SCREEN_V = 1.6  # up to here the offset has the narrower reach
FINE_OFFSET_V, COARSE_OFFSET_V = 2.0, 50.0
GAIN_ACCURACY = 0.02
TRIGGER_LEVEL = ":TRIG:LEV {}"


def offset_accuracy(screen: float, offset: float) -> float:
    """At the probe's tip: 0.1 division, 2 mV at the input, and 1 % of the offset."""
    return screen / 80 + 2e-3 * PROBE + 0.01 * abs(offset)


class InfiniiVision(Driver, Scope):
    models = r"[DM]SO-?X ?[234]\d\d[24][A-Z]"
    reset_message = "*RST;:STOP;*OPC?"
    channels = 2  # every model has these; `identify` finds the others
    timebase_accuracy = 30e-6
    max_points = 250_000

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._shown: set[int] = set()  # the channels of the shot; none if there is no shot
        self._triggered = self._complete = False
        self._before = 0.0

    def identify(self) -> str:
        identity = super().identify()
        self.channels = int(self.model[-2])
        return identity

    def reset(self) -> None:
        self._shown = set()
        super().reset()

    def arm(
        self, screens: Mapping[int, tuple[float, float]], trigger: Trigger, before: float, after: float
    ) -> None:
        if trigger.channel not in screens:
            raise self.refusal(f"cannot trigger on channel {trigger.channel}, which has no screen")
        self.within("a time before the trigger", before, 0, WINDOWS_S[1])
        self.within("a time after the trigger", after, 0, WINDOWS_S[1])
        window = _round_up(self.within("a window", before + after, *WINDOWS_S))
        level = self.within(
            "a trigger level", trigger.volts, -PROBE * COARSE_OFFSET_V, PROBE * COARSE_OFFSET_V
        )
        settings: dict[str, float | str] = {}
        for n, span in screens.items():
            settings |= self._vertical(n, (*span, level) if n == trigger.channel else span)
        settings |= {
            ":TRIG:MODE {}": "EDGE",
            ":TRIG:SWE {}": "NORM",
            ":TRIG:SOUR {}": f"CHAN{trigger.channel}",
        }
        if self.changes(settings):
            self.known.pop(TRIGGER_LEVEL, None)  # it belongs to a channel, and is dragged along by its screen
        settings |= {
            TRIGGER_LEVEL: level,
            ":TRIG:SLOP {}": "POS" if trigger.rising else "NEG",
            ":TIM:MODE {}": "MAIN",
            ":TIM:REF {}": "CENT",
            ":TIM:VERN {}": "ON",
            ":TIM:RANG {}": window,
            ":TIM:POS {}": f"{window / 2 - before:.9g}",
        }
        self._shown, self._triggered, self._complete = set(), False, False
        # Reading the two event registers clears them of the last shot.
        self.ask(";".join([":STOP;*OPC?;:AER?;:TER?", *self.changes(settings), ":SING"]))
        self.known.update(settings)
        self.link.clock.sleep(ARM_S)
        self._before = before
        self._shown = set(screens)

    def _vertical(self, n: int, volts: tuple[float, ...]) -> dict[str, float | str]:
        """A screen that shows these volts even with the scope's worst gain and offset errors."""
        if not 1 <= n <= self.channels:
            raise self.refusal(f"has no channel {n}")
        reach = PROBE * COARSE_OFFSET_V
        volts = tuple(self.within("a screen edge", each, -reach, reach) for each in volts)
        low, high = min(volts), max(volts)

        def screen_around(offset: float) -> float:
            half = max(high - offset, offset - low) * (1 + GAIN_ACCURACY)
            needed = 2 * (half + offset_accuracy(2.2 * half, offset))
            return _round_up(max(needed, PROBE * SCREENS_V[0]))

        offset = round((low + high) / 2, 3)
        screen = screen_around(offset)
        if screen <= PROBE * FINE_SCREEN_V and abs(offset) > PROBE * FINE_OFFSET_V:
            nearest = math.copysign(PROBE * FINE_OFFSET_V, offset)
            if screen_around(nearest) <= PROBE * FINE_SCREEN_V:
                offset, screen = nearest, screen_around(nearest)
            else:
                screen = _round_up(1.01 * PROBE * FINE_SCREEN_V)
        return {
            f":CHAN{n}:DISP {{}}": "ON",
            f":CHAN{n}:PROB {{}}": PROBE,
            f":CHAN{n}:COUP {{}}": "DC",
            f":CHAN{n}:RANG {{}}": self.within("a screen", screen, 0, PROBE * SCREENS_V[1]),
            f":CHAN{n}:OFFS {{}}": offset,
        }

    def ready(self) -> None:
        clock = self.link.clock
        clock.sleep(self._before)
        deadline = clock.now() + ARM_TIMEOUT_S + self._before
        while not self.flags(":AER?", self.ask(":AER?"), 1)[0]:
            if clock.now() > deadline:
                raise self.refusal("did not arm")
            clock.sleep(POLL_S)

    def done(self) -> bool:
        if self._shown and not self._complete:
            query = ":OPER:COND?;:TER?"
            condition, triggered = (self.register(query, v) for v in self.numbers(query, self.ask(query), 2))
            self._triggered |= bool(triggered)
            if not condition & RUNNING:
                if not self._triggered:  # which must not look like a chip that never switched
                    raise self.refusal("stopped without a trigger")
                self._complete = True
        return bool(self._shown) and self._complete

    def stop(self) -> None:
        self._shown = set()
        self.ask(":STOP")

    def read(self, channel: int, points: int) -> Waveform:
        if channel not in self._shown or not self.done():
            raise self.refusal(f"has no finished shot of channel {channel}")
        points = min(max(points, MIN_POINTS), self.max_points)
        settings: dict[str, float | str] = {
            ":WAV:SOUR {}": f"CHAN{channel}",
            ":WAV:FORM {}": "BYTE",
            ":WAV:UNS {}": "ON",
            ":WAV:POIN:MODE {}": "RAW",
            ":WAV:POIN {}": points,
        }
        query = ":WAV:PRE?;:WAV:DATA?"
        reply, block = self.ask_block(";".join([*self.changes(settings), query]), points / BYTES_PER_S)
        self.known.update(settings)
        form, _, count, _, dt, t0, t_ref, dv, v0, v_ref = self.numbers(query, reply.removesuffix(";#"), 10)
        if form != 0 or count != len(block) or count < 2 or not (0 < dt < WINDOWS_S[1] and 0 < dv < 10):
            raise self.nonsense(query, f"{len(block)} bytes after {reply}")
        if 0 in block:
            raise self.refusal(f"has holes in its record of channel {channel}")
        volts = np.frombuffer(block, np.uint8).astype(np.float64)
        volts *= dv
        volts += v0 - v_ref * dv
        return Waveform(t0 - t_ref * dt, dt, volts)


def _round_up(value: float) -> float:
    """To three digits, which the fine scales take."""
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / step - 1e-9) * step:.3g}")

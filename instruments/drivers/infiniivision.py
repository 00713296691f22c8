"""Keysight InfiniiVision 2000, 3000 and 4000 X-Series scopes, with 10:1 probes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from instruments.drivers.base import SENTINEL, Settings
from instruments.drivers.scope import (
    BYTES_PER_S,
    MAX_VOLTS_PER_CODE,
    PROBE,
    SingleShot,
    VerticalSystem,
    round_up,
)
from instruments.roles import Trigger, Waveform

RUNNING = 8  # in :OPER:COND?
MIN_POINTS = 100
BYTE_FORMAT = 0  # in a preamble
HOLE = 0  # the code of a sample that was not taken
TRIGGER_LEVEL = ":TRIG:LEV {}"
RECORD_QUERY = ":WAV:PRE?;:WAV:DATA?"


class Record(NamedTuple):
    """One source's samples as the scope sent them, and what its preamble says of them."""

    start: float
    interval: float
    codes: bytes
    vertical: tuple[float, float, float]  # the volts of one step, a level in volts, and that level's code
    preamble: str


class InfiniiVision(SingleShot):
    models = r"[DM]SO-?X ?[234]\d\d[24][A-Z]"
    reset_message = "*RST;:STOP;*OPC?"
    channels = 4  # a bench file may wire all four; `identify` finds out whether this model has only two
    forces = True
    timebase_accuracy = 30e-6
    max_points = 250_000
    overrun = 1.01
    inputs = VerticalSystem(
        (8e-3, 40.0), fine_range=1.6, fine_reach=2.0, coarse_reach=50.0, gain_accuracy=0.02
    )
    windows_s = (50e-9, 500.0)
    _triggered = False

    def identify(self) -> str:
        identity = super().identify()
        self.channels = int(self.model[-2])  # the model number's last digit, as in DSO-X 3024T
        return identity

    def _start(self, vertical_ranges: Mapping[int, tuple[float, float]], trigger: Trigger) -> None:
        settings: dict[str, float | str] = {}
        for n, (height, centre) in vertical_ranges.items():
            settings |= {
                f":CHAN{n}:DISP {{}}": "ON",
                f":CHAN{n}:PROB {{}}": PROBE,
                f":CHAN{n}:COUP {{}}": "DC",
                f":CHAN{n}:RANG {{}}": height,
                f":CHAN{n}:OFFS {{}}": centre,
            }
        settings |= {
            ":TRIG:MODE {}": "EDGE",
            ":TRIG:SWE {}": "NORM",
            ":TRIG:SOUR {}": f"CHAN{trigger.channel}",
        }
        if self.changes(settings):
            self.known.pop(
                TRIGGER_LEVEL, None
            )  # it belongs to a channel, and is dragged along by its vertical range
        settings |= {
            TRIGGER_LEVEL: trigger.volts,
            ":TRIG:SLOP {}": "POS" if trigger.rising else "NEG",
        }
        self._start_single(settings)

    def _start_single(self, channels_and_trigger: Settings) -> None:
        """Start an acquisition with these settings, on a timebase that covers `_before` and `_after`."""
        window = round_up(self._before + self._after)
        settings = {
            **channels_and_trigger,
            ":TIM:MODE {}": "MAIN",
            ":TIM:REF {}": "CENT",
            ":TIM:VERN {}": "ON",
            ":TIM:RANG {}": window,
            ":TIM:POS {}": f"{window / 2 - self._before:.9g}",
        }
        self._triggered = False
        # Reading the two event registers clears them of the last acquisition.
        self.ask(";".join([":STOP;*OPC?;:AER?;:TER?", *self.changes(settings), ":SING"]))
        self.known.update(settings)

    def _armed(self) -> bool:
        return self.flags(":AER?", self.ask(":AER?"), 1)[0]

    def force(self) -> None:
        self.ask(":TRIG:FORC")
        self._triggered = True  # its event register may not count a forced one

    def triggered(self) -> bool:
        return self.done() or self._triggered

    def _finished(self) -> bool:
        query = ":OPER:COND?;:TER?"
        condition, triggered = (self.register(query, v) for v in self.numbers(query, self.ask(query), 2))
        self._triggered |= bool(triggered)
        if not (condition & RUNNING or self._triggered):  # must not look like a chip that never switched
            raise self.refusal("stopped without a trigger")
        return not condition & RUNNING

    def read(self, channel: int, points: int) -> Waveform:
        self._require_acquisition(channel)
        record = self._read_record(f"CHAN{channel}", points)
        dv, v0, v_ref = record.vertical
        if not 0 < dv < MAX_VOLTS_PER_CODE or max(abs(v0), abs(v_ref)) >= SENTINEL:
            raise self.nonsense(RECORD_QUERY, record.preamble)
        if HOLE in record.codes:
            raise self.refusal(f"has holes in its record of channel {channel}")
        volts = np.frombuffer(record.codes, np.uint8).astype(np.float64)
        volts *= dv
        volts += v0 - v_ref * dv
        return Waveform(record.start, record.interval, volts)

    def _read_record(self, source: str, points: int) -> Record:
        """Fetch a source such as CHAN1, and check all but its vertical scale."""
        points = min(max(points, MIN_POINTS), self.max_points)
        settings: dict[str, float | str] = {
            ":WAV:SOUR {}": source,
            ":WAV:FORM {}": "BYTE",
            ":WAV:UNS {}": "ON",
            ":WAV:POIN:MODE {}": "RAW",
            ":WAV:POIN {}": points,
        }
        reply, block = self.ask_block(";".join([*self.changes(settings), RECORD_QUERY]), points / BYTES_PER_S)
        self.known.update(settings)
        preamble = reply.removesuffix(";#")
        form, _, count, _, dt, t0, t_ref, dv, v0, v_ref = self.numbers(RECORD_QUERY, preamble, 10)
        if form != BYTE_FORMAT or count != len(block) or count < 2 or not 0 < dt < self.windows_s[1]:
            raise self.nonsense(RECORD_QUERY, f"{len(block)} bytes after {reply}")
        if max(abs(t0), abs(t_ref)) >= SENTINEL:
            raise self.nonsense(RECORD_QUERY, reply)
        return Record(t0 - t_ref * dt, dt, block, (dv, v0, v_ref), preamble)

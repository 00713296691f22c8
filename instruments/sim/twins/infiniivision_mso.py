"""A simulated Keysight MSO-X 3024T."""

import copy
import random
import re
from collections import deque
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from instruments.compat import keep_old_names
from instruments.drivers import infiniivision_mso as model
from instruments.errors import RefusedError
from instruments.roles import Accuracy
from instruments.sim.scpi import boolean, choice, number, show
from instruments.sim.twin import Setting, command
from instruments.sim.twins.infiniivision import InfiniiVisionTwin
from instruments.sim.wiring import FIRST_LINE, ProbeTerminals, TwinWiring

PODS = {1: range(model.LINES_PER_POD), 2: range(model.LINES_PER_POD, model.LINES)}  # and their lines
POD_SOURCES = {"POD1": 1, "POD2": 2}
TTL_VOLTS = 1.4  # the threshold after a reset
OR_PATTERN = re.compile(r'"X*[RFEX]{16}"')  # edges of analog channels are not simulated in this mode
# Restarting one history adds a corner to every other. So one with no edge in it is left to grow to this length.
MOST_QUIET_CORNERS = 64


class _LineEdge(NamedTuple):
    at: float
    rising: bool


class Line:
    """One digital line that is switched on. It turns its probe's history into edges.

    Args:
        probe: The line's input, whose history is this object's alone.
        threshold: The volts at which the line really changes.
    """

    def __init__(self, probe: ProbeTerminals, threshold: float) -> None:
        self._probe, self._threshold = probe, threshold
        probe.record(True)
        self._high = probe.volts() > threshold
        self._late: deque[_LineEdge] = deque()  # the edges that the status does not tell of yet
        self.shown_high = self._high
        self.latched = True  # the first answer's edges are not valid, so let them be wrong
        self.start_record()

    def switch_off(self) -> None:
        self._probe.record(False)

    def start_record(self) -> None:
        """Begin an acquisition's record. Call `follow` first."""
        self._first_high = self._high
        self.recorded: list[_LineEdge] = []

    def follow(self, recording: bool) -> None:
        """Take in the edges up to now, and add them to the acquisition's record if it is `recording`."""
        times, volts = self._probe.history()
        above = volts > self._threshold
        quiet = np.count_nonzero(above) == (len(above) if self._high else 0)
        if quiet and len(times) <= MOST_QUIET_CORNERS:
            return
        self._probe.record(True)
        edges = []
        if above[0] != self._high:  # it jumped just as this history began
            edges.append(_LineEdge(float(times[0]), not self._high))
        for i in np.flatnonzero(above[:-1] != above[1:]):
            share = (self._threshold - volts[i]) / (volts[i + 1] - volts[i])
            edges.append(_LineEdge(float(times[i] + share * (times[i + 1] - times[i])), bool(above[i + 1])))
        self._high = bool(above[-1])
        self._late += edges
        if recording:
            self.recorded += edges

    def move_threshold(self, threshold: float, now: float) -> None:
        """Call `follow` first. A threshold that passes the line's level makes an edge."""
        self._threshold = threshold
        self._probe.record(True)  # the past must not be judged by the new threshold
        if (self._probe.volts() > threshold) != self._high:
            self._high = not self._high
            self._late.append(_LineEdge(now, self._high))

    def show_until(self, time: float) -> None:
        """Let the status tell of all that had happened by then."""
        while self._late and self._late[0].at <= time:
            self.shown_high = self._late.popleft().rising
            self.latched = True

    def sample(self, times: NDArray[np.float64]) -> NDArray[np.uint8]:
        """The record's level at each of these times, as 0 or 1."""
        levels = np.array([self._first_high, *(edge.rising for edge in self.recorded)], np.uint8)
        return levels[np.searchsorted([edge.at for edge in self.recorded], times, side="right")]


def _or_pattern(text: str) -> str:
    if not OR_PATTERN.fullmatch(text.upper()):
        raise RefusedError(-224)
    return text.upper()


class InfiniiVisionMsoTwin(InfiniiVisionTwin):
    identity = "KEYSIGHT TECHNOLOGIES,MSO-X 3024T,SIMULATED,07.50.2021102830"
    driver = model.InfiniiVisionMso
    settings: ClassVar = {
        **InfiniiVisionTwin.settings,
        "pod_shown": Setting(":POD#:DISPlay", boolean, False),
        "threshold": Setting(
            ":POD#:THReshold", number(-driver.threshold_reach, driver.threshold_reach), TTL_VOLTS
        ),
        "trigger_mode": Setting(":TRIGger:MODE", choice("EDGE", "OR"), "EDGE"),
        "or_pattern": Setting(
            ":TRIGger:OR", _or_pattern, f'"{model.IGNORED * (InfiniiVisionTwin.channels + model.LINES)}"'
        ),
        "source": Setting(
            ":WAVeform:SOURce", choice("CHANnel1", "CHANnel2", "CHANnel3", "CHANnel4", *POD_SOURCES), "CHAN1"
        ),
    }

    def __init__(self, wiring: TwinWiring, rng: random.Random) -> None:
        self._lines: dict[int, Line] = {}  # those that are on, by their numbers
        super().__init__(wiring, rng)
        draws = copy.copy(rng)  # so that a seed gives the same noise here as on the model without lines
        gain, offset = model.InfiniiVisionMso.threshold_accuracy
        self._threshold_errors = [
            Accuracy(gain * draws.uniform(-1, 1), offset * draws.uniform(-1, 1)) for _ in range(model.LINES)
        ]

    def reset(self) -> None:
        for pod in PODS:
            self._switch_off(pod)
        super().reset()

    def change(self, n: int, name: str, value: Any) -> None:
        if name in ("pod_shown", "threshold") and n not in PODS:
            raise RefusedError(-114)
        if name == "or_pattern" and len(value.strip('"')) != self.channels + model.LINES:
            raise RefusedError(-224)
        if name == "threshold":
            self._move_thresholds(n, value)
        elif name == "pod_shown" and not value:
            self._switch_off(n)
        elif name == "pod_shown" and not self.state[n]["pod_shown"]:
            self._switch_on(n)
        super().change(n, name, value)

    def _true_threshold(self, line: int, setting: float) -> float:
        return setting + self._threshold_errors[line].at(setting)

    def _switch_on(self, pod: int) -> None:
        for n in PODS[pod]:
            threshold = self._true_threshold(n, self.state[pod]["threshold"])
            self._lines[n] = Line(self.wiring.probe(FIRST_LINE + n), threshold)

    def _switch_off(self, pod: int) -> None:
        for n in PODS[pod]:
            if n in self._lines:
                self._lines.pop(n).switch_off()

    def _move_thresholds(self, pod: int, setting: float) -> None:
        self._follow_lines()
        for n in PODS[pod]:
            if n in self._lines:
                self._lines[n].move_threshold(self._true_threshold(n, setting), self.clock.now())

    def _is_recording(self) -> bool:
        return self._acquisition is not None and self._acquisition.histories is None

    def _follow_lines(self) -> None:
        recording, shown_until = self._is_recording(), self.clock.now() - self.realism.scope_status_s
        for line in self._lines.values():
            line.follow(recording)
            line.show_until(shown_until)

    def _catch_up(self) -> None:
        if self._is_recording():
            self._follow_lines()
        super()._catch_up()

    def _single(self) -> None:
        self._follow_lines()
        for line in self._lines.values():
            line.start_record()
        super()._single()

    def _find_edge(self, armed_at: float) -> float | None:
        state = self.state[1]
        if state["trigger_mode"] != "OR":
            return super()._find_edge(armed_at)
        letters = state["or_pattern"].strip('"')[::-1]  # line 0 is written last
        times = []
        for n, line in self._lines.items():
            for edge in line.recorded:
                wanted = letters[n] in (model.EITHER, model.RISING if edge.rising else model.FALLING)
                if wanted and edge.at >= armed_at:
                    times.append(edge.at)
        return min(times, default=None)

    @command(":ACTivity?")
    def _activity(self) -> str:
        self._follow_lines()
        edges = levels = 0
        for n, line in self._lines.items():
            edges |= line.latched << n
            levels |= line.shown_high << n
            line.latched = False
        return f"{edges:+d},{levels:+d}"

    def _pod_trigger_time(self, pod: int) -> float:
        """When the finished acquisition of this pod was triggered."""
        self._catch_up()
        acquisition = self._acquisition
        if acquisition is None or acquisition.histories is None or not self.state[pod]["pod_shown"]:
            raise RefusedError(-230)
        assert acquisition.trigger_at is not None
        return acquisition.trigger_at

    def _preamble(self) -> str:
        pod = POD_SOURCES.get(self.state[1]["source"])
        if pod is None:
            return super()._preamble()
        self._pod_trigger_time(pod)  # which refuses if there is nothing to read
        count, interval = self._sampling()
        # No source gives a pod's vertical scale, so this is one that no driver could use.
        return f"+0,+0,{count:+d},+1,{show(interval)},{show(self._window()[0])},+0,+0,+0,+0"

    def _data(self) -> str:
        pod = POD_SOURCES.get(self.state[1]["source"])
        if pod is None:
            return super()._data()
        count, interval = self._sampling()
        from_trigger = self._window()[0] + interval * np.arange(count, dtype=np.float64)
        times = self._pod_trigger_time(pod) + from_trigger * self._timebase
        codes = np.zeros(count, np.uint8)
        for bit, n in enumerate(PODS[pod]):
            codes |= self._lines[n].sample(times) << bit
        return f"#8{count:08d}" + codes.tobytes().decode("latin-1")


keep_old_names(__name__)

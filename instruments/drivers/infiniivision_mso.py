"""Keysight InfiniiVision MSO-X 3000 and 4000 X-Series scopes, with their 16 digital lines."""

from collections.abc import Mapping, Set

import numpy as np

from instruments.drivers.infiniivision import RECORD_QUERY, InfiniiVision
from instruments.drivers.scope import ARM_S
from instruments.errors import UnknownModelError
from instruments.roles import Accuracy, Activity, DigitalWaveform, MixedSignalScope, Trigger

LINES = 16
LINES_PER_POD = 8
ACTIVITY_QUERY = ":ACT?"
EDGES_WINDOW_S = 1e-3  # nobody reads that record, so it is short enough to be complete by the next poll
RISING, FALLING, EITHER, IGNORED = "R", "F", "E", "X"  # what the OR trigger looks for on an input


class InfiniiVisionMso(InfiniiVision, MixedSignalScope):
    """An `InfiniiVision` whose digital lines are off until they are given thresholds.

    For example, to learn whether any of three lines has fallen, and then which:

        scope.set_thresholds(1.5, 1.5)
        scope.arm_for_edges(rising=set(), falling={0, 1, 2})
        scope.ready()
        ...
        if scope.triggered():
            levels, edges = scope.activity()
    """

    models = r"MSO-?X ?[34]\d\d[24][A-Z]"
    threshold_reach = 8.0
    threshold_accuracy = Accuracy(0.03, 0.1)
    # This is not in `known`, which any failure clears: switching on a second time would read edges away.
    _lines_on = False
    _armed_for_edges = False  # there is an acquisition, though `_shown` has no channel

    def identify(self) -> str:
        try:
            return super().identify()
        except UnknownModelError as error:
            raise UnknownModelError(
                f"{error}. This driver needs the {LINES} digital lines of an MSO-X 3000 or 4000:"
                f" a DSO-X has none, and an MSO-X 2000 has only {LINES_PER_POD}"
            ) from None

    def reset(self) -> None:
        self._lines_on = self._armed_for_edges = False
        super().reset()

    def set_thresholds(self, first_pod: float, second_pod: float) -> None:
        reach = self.threshold_reach
        # The thresholds go first, so that the lines do not start out on others and show the change as edges.
        settings: dict[str, float | str] = {
            ":POD1:THR {}": self.within("a threshold", first_pod, -reach, reach),
            ":POD2:THR {}": self.within("a threshold", second_pod, -reach, reach),
            ":POD1:DISP {}": "ON",
            ":POD2:DISP {}": "ON",
        }
        if commands := self.changes(settings):
            self._drop_acquisition()
            self.ask(";".join([":STOP", *commands, "*OPC?"]))
            self.known.update(settings)
        if not self._lines_on:
            self._ask_activity()  # the first answer's edges are not valid
            self._lines_on = True

    def activity(self) -> Activity:
        self._require_lines()
        return self._ask_activity()

    def _ask_activity(self) -> Activity:
        reply = self.ask(ACTIVITY_QUERY)
        edges, levels = (self.register(ACTIVITY_QUERY, v) for v in self.numbers(ACTIVITY_QUERY, reply, 2))
        if max(edges, levels) >= 1 << LINES:
            raise self.nonsense(ACTIVITY_QUERY, reply)
        return Activity(levels=levels, edges=edges)

    def arm_for_edges(self, rising: Set[int], falling: Set[int]) -> None:
        self._require_lines()
        if not (rising or falling):
            raise self.refusal("cannot wait for an edge on no line at all")
        for line in sorted(rising | falling):
            if line not in range(LINES):
                raise self.refusal(f"has no digital line {line}: they go from 0 to {LINES - 1}")
        # The analog channels come first, and then the lines from 15 down to 0.
        letters = [_letter(line in rising, line in falling) for line in reversed(range(LINES))]
        pattern = IGNORED * self.channels + "".join(letters)

        self._drop_acquisition()
        self._before, self._after = 0.0, EDGES_WINDOW_S
        self._start_single({":TRIG:MODE {}": "OR", ":TRIG:SWE {}": "NORM", ':TRIG:OR "{}"': pattern})
        self.link.clock.sleep(ARM_S)
        self._armed_for_edges = True

    def _start(self, vertical_ranges: Mapping[int, tuple[float, float]], trigger: Trigger) -> None:
        self._armed_for_edges = False
        super()._start(vertical_ranges, trigger)

    def done(self) -> bool:
        if not self._armed_for_edges:
            return super().done()
        if not self._complete:
            self._complete = self._finished()
        return self._complete

    def stop(self) -> None:
        self._armed_for_edges = False
        super().stop()

    def read_lines(self, points: int) -> DigitalWaveform:
        self._require_lines()
        if self._armed_for_edges or not self.done():
            raise self.refusal("has no finished acquisition of its digital lines")
        first, second = (self._read_record(pod, points) for pod in ("POD1", "POD2"))
        if (first.start, first.interval, len(first.codes)) != (
            second.start,
            second.interval,
            len(second.codes),
        ):
            raise self.nonsense(RECORD_QUERY, f"other times for pod 2 than for pod 1: {second.preamble}")
        # A code of 0 is no hole here, but eight low lines.
        low, high = (np.frombuffer(pod.codes, np.uint8).astype(np.uint16) for pod in (first, second))
        high <<= LINES_PER_POD
        return DigitalWaveform(first.start, first.interval, high | low)

    def _require_lines(self) -> None:
        if not self._lines_on:
            raise self.refusal("has its digital lines off: set their thresholds first")

    def _drop_acquisition(self) -> None:
        """Nothing of the last acquisition may be taken for the next one's, even if that fails to start."""
        self._shown = set()
        self._armed_for_edges = self._complete = self._triggered = False


def _letter(rising: bool, falling: bool) -> str:
    if rising and falling:
        return EITHER
    if rising:
        return RISING
    return FALLING if falling else IGNORED

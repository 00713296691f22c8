"""A tray's digital lines, in terms of sockets and their outputs."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from ate.bench.bench import Bench
from ate.bench.tray import LINE_GAIN
from ate.bench.wiring import Wiring
from instruments.roles import Activity, DigitalWaveform, MixedSignalScope


def threshold_error(wiring: Wiring, volts: float) -> float:
    """How far a line's threshold may be from `volts`, at the chip's output."""
    scope: type[MixedSignalScope] = wiring.bench.driver(wiring.bench.scope or "")
    return scope.threshold_accuracy.at(LINE_GAIN * volts) / LINE_GAIN


def threshold_reach(wiring: Wiring) -> float:
    """How far from ground a threshold can be, at the chip's output."""
    scope: type[MixedSignalScope] = wiring.bench.driver(wiring.bench.scope or "")
    return scope.threshold_reach / LINE_GAIN


class Lines:
    """The trigger that `arm` sets is asked for, and stopped, through `Bench.scope`."""

    def __init__(self, bench: Bench) -> None:
        scope, tray = bench.rack.scope, bench.wiring.tray
        assert tray and isinstance(scope, MixedSignalScope)
        self._scope, self._tray = scope, tray

    def set_thresholds(self, volts: Mapping[str, float]) -> None:
        """One for each watched output. A change ends any acquisition."""
        watched = self._tray.watched
        self._scope.set_thresholds(LINE_GAIN * volts[watched[0]], LINE_GAIN * volts[watched[-1]])

    def look(self) -> Activity:
        """What it shows may be as old as the scope's status is late."""
        return self._scope.activity()

    def is_high(self, look: Activity, socket: int, output: str) -> bool:
        return bool(look.levels >> self._tray.line(socket, output) & 1)

    def has_moved(self, look: Activity, socket: int, output: str) -> bool:
        """Since the look before."""
        return bool(look.edges >> self._tray.line(socket, output) & 1)

    def arm(self, sockets: Iterable[int], rising: Mapping[str, bool]) -> None:
        """Trigger on an edge of any of these sockets. `rising` gives the direction for each output that counts."""
        edges: dict[bool, set[int]] = {True: set(), False: set()}
        for socket in sockets:
            for output, rises in rising.items():
                edges[rises].add(self._tray.line(socket, output))
        self._scope.arm_for_edges(rising=edges[True], falling=edges[False])
        self._scope.ready()

    def waveform(self, points: int) -> DigitalWaveform:
        """Of the acquisition that `Bench.scope` has completed."""
        return self._scope.read_lines(points)

    def samples(self, wave: DigitalWaveform, socket: int, output: str) -> NDArray[np.bool_]:
        """True where that output is high."""
        return (wave.words >> self._tray.line(socket, output) & 1).astype(np.bool_)

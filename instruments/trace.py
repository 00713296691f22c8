"""A run's traffic as JSON lines, and the same run again from that file.

Methods branch on the time, so the clock's readings are part of a trace, each with the exchange that it precedes.
"""

import json
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import msgspec

from instruments.clock import Clock, RealClock
from instruments.errors import LinkError

FORMAT = 1
MAX_BYTES = 2_000_000_000
MAX_LINE = 50_000_000

Reply = tuple[str, bytes]  # the text, and the binary block if there is one


class _Start(msgspec.Struct):
    trace: int
    header: dict[str, Any]


class _Event(msgspec.Struct, omit_defaults=True):
    """An exchange, a request to stop, or the clock's last readings."""

    t: float = 0.0
    took: float = 0.0
    instrument: str = ""
    sent: str | None = None
    reply: str = ""
    block: bytes = b""
    error: str | None = None
    stop: bool = False
    clock: list[float] = []


class Recorder:
    """Raises OSError if the file cannot be started. A later failure only ends the trace, and is kept in `failure`."""

    def __init__(self, path: Path, header: Mapping[str, Any]) -> None:
        self.path = path
        self.failure: str | None = None
        self._clock: Clock = RealClock()
        self._zero = self._clock.now()
        self._readings: list[float] = []
        self._stopped = False
        start = json.dumps({"trace": FORMAT, "header": dict(header)}, default=str)
        path.write_text(start + "\n", encoding="utf-8", newline="\n")
        self._file = path.open("ab")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._readings:
            self._write(_Event())
        with suppress(OSError):  # every line was flushed, or `failure` says why not
            self._file.close()

    def clock(self, inner: Clock) -> Clock:
        """The clock to give to the rack. Exchanges are timed by `inner` from now on."""
        self._clock, self._zero = inner, inner.now()
        return _NotedClock(inner, self._readings)

    def stopping(self, inner: Callable[[], bool]) -> Callable[[], bool]:
        """The run's question whether to stop, noting where the answer first was yes."""

        def asked() -> bool:
            if not self._stopped and inner():
                self._stopped = True
                self._write(_Event(round(self._elapsed(), 6), stop=True))
            return self._stopped

        return asked

    def record(self, instrument: str, message: str, exchange: Callable[[], Reply]) -> Reply:
        start = self._elapsed()
        event = _Event(round(start, 6), instrument=instrument, sent=message)
        try:
            event.reply, event.block = exchange()
        except BaseException as error:
            event.error = str(error) or type(error).__name__
            raise
        finally:
            event.took = round(self._elapsed() - start, 6)
            self._write(event)
        return event.reply, event.block

    def _elapsed(self) -> float:
        return self._clock.now() - self._zero

    def _write(self, event: _Event) -> None:
        event.clock = self._readings.copy()
        self._readings.clear()
        if self.failure is None:  # a trace with a hole in it would mislead
            try:
                self._file.write(msgspec.json.encode(event) + b"\n")
                self._file.flush()
            except (OSError, ValueError) as error:
                self.failure = f"{self.path}: the trace ends early: {error}"


class _NotedClock:
    def __init__(self, inner: Clock, readings: list[float]) -> None:
        self._inner, self._readings = inner, readings

    def now(self) -> float:
        now = float(self._inner.now())
        self._readings.append(now)
        return now

    def sleep(self, seconds: float) -> None:
        self._inner.sleep(seconds)


class Replay:
    """Stands in for the instruments and the clock. Raises OSError or ValueError for a file that is no trace."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.divergence: str | None = None
        self.manager = self
        self.clock = _ReplayedClock()
        self._stopped = False
        self._events: deque[tuple[int, _Event]] = deque()
        if path.stat().st_size > MAX_BYTES:
            raise ValueError(f"{path}: a trace may have at most {MAX_BYTES // 10**9} GB")
        with path.open("rb") as file:
            lines = iter(lambda: file.readline(MAX_LINE), b"")
            try:
                start = msgspec.json.decode(next(lines, b""), type=_Start)
            except (ValueError, RecursionError):
                raise ValueError(f"{path}: is not a trace") from None
            if start.trace != FORMAT:
                raise ValueError(f"{path}: has trace format {start.trace}, and this version reads {FORMAT}")
            for number, line in enumerate(lines, 2):
                if len(line) == MAX_LINE:
                    raise ValueError(f"{path}, line {number}: a line may have at most {MAX_LINE // 10**6} MB")
                try:
                    self._events.append((number, msgspec.json.decode(line, type=_Event)))
                except (ValueError, RecursionError) as error:
                    if line.endswith(b"\n"):  # a kill or a full disk leaves half a last line
                        raise ValueError(f"{path}, line {number}: {error}") from None
        self.header = start.header
        self._cue()

    def stopping(self) -> bool:
        """True from where the recorded run was asked to stop."""
        if self._events and self._events[0][1].stop and not self.clock.readings:
            self._stopped = True
            self._events.popleft()
            self._cue()
        return self._stopped

    def answer(self, instrument: str, message: str) -> Reply:
        if self.divergence is None:
            self.divergence = self._difference(instrument, message)
        if self.divergence is not None:
            raise LinkError(self.divergence)
        _, event = self._events.popleft()
        self._cue()
        if event.error is not None:
            raise LinkError(event.error)
        return event.reply, event.block

    def finish(self) -> str | None:
        """Call after the run: the divergence, which may be that recorded messages were never sent."""
        unsent = next(((number, event) for number, event in self._events if event.sent is not None), None)
        if unsent and self.divergence is None:
            self.divergence = f"{self._expected(*unsent)}, but the run is over"
        return self.divergence

    def _difference(self, instrument: str, message: str) -> str | None:
        sent = f"the run sends {message!r} to {instrument}"
        over = f"{self.path}: the trace is over, but {sent}"
        if not self._events:
            return over
        number, event = self._events[0]
        if event.sent is None and not event.stop:  # only the clock's last readings are left
            return over
        if (event.instrument, event.sent) != (instrument, message):
            return f"{self._expected(number, event)}, but {sent}"
        return None

    def _expected(self, number: int, event: _Event) -> str:
        what = "a request to stop" if event.stop else f"{event.sent!r} to {event.instrument}"
        return f"{self.path}, line {number}: the trace has {what}"

    def _cue(self) -> None:
        """Give the clock the readings that were taken before the next event."""
        self.clock.readings = deque(self._events[0][1].clock if self._events else ())


class _ReplayedClock:
    """The recorded readings. Where they run out, time passes by waiting alone, so that every wait ends."""

    def __init__(self) -> None:
        self.readings: deque[float] = deque()
        self._time = 0.0

    def now(self) -> float:
        if self.readings:
            self._time = self.readings.popleft()
        return self._time

    def sleep(self, seconds: float) -> None:
        self._time += max(seconds, 0.0)

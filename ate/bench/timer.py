"""Waiting, in a way that a request to stop can end."""

from collections.abc import Callable

from ate.errors import StoppedError
from instruments.clock import Clock

SLICE_S = 0.25  # the longest that a stop goes unnoticed
LONG_WAIT_S = 0.3  # long enough for another site to make use of a shared meter


class Timer:
    """A stop is heeded only here, and so never in the middle of an exchange or of powering down."""

    def __init__(
        self, clock: Clock, stopping: Callable[[], bool], before_long_wait: Callable[[], None]
    ) -> None:
        self._clock = clock
        self._stopping = stopping
        self._before_long_wait = before_long_wait

    def now(self) -> float:
        return self._clock.now()

    def check_stop(self) -> None:
        if self._stopping():
            raise StoppedError

    def wait(self, seconds: float) -> None:
        """Raises `StoppedError` if the run is told to stop."""
        end = self.now() + seconds
        if seconds >= LONG_WAIT_S:
            self._before_long_wait()
        while True:
            self.check_stop()
            left = end - self.now()
            self._clock.sleep(min(left, SLICE_S))
            if left <= SLICE_S:
                return

    def wait_until(self, time: float) -> None:
        self.wait(time - self.now())

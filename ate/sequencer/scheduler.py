"""Running sites side by side, in real time or in simulated time."""

import math
import threading
import time
from collections.abc import Callable, Sequence

from instruments.clock import VirtualClock

_IDLE_S = 0.02


class SiteScheduler:
    """A thread for each site."""

    def __init__(self) -> None:
        self._locks: dict[str, threading.Lock] = {}

    def run(self, tasks: Sequence[Callable[[], None]]) -> None:
        """Run all to their ends, and then raise what the first to fail raised."""
        if len(tasks) == 1:
            return tasks[0]()
        errors: list[BaseException] = []

        def guarded(number: int) -> None:
            try:
                self._enter(number)
                tasks[number]()
            except BaseException as error:
                errors.append(error)
            finally:
                self._leave()

        threads = [threading.Thread(target=guarded, args=(number,)) for number in range(len(tasks))]
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.1)  # on Windows a plain join would hold signals back
        if errors:
            raise errors[0]
        return None

    def acquire(self, name: str) -> None:
        """Wait for sole use of something that the sites share."""
        self._locks.setdefault(name, threading.Lock()).acquire()

    def release(self, name: str) -> None:
        self._locks[name].release()

    def idle(self) -> None:
        """Let the other sites get on for a moment, as while waiting for a person."""
        time.sleep(_IDLE_S)

    def _enter(self, number: int) -> None:
        pass

    def _leave(self) -> None:
        pass


class VirtualScheduler(SiteScheduler):
    """One site runs at a time, on a time of its own. Before it takes anything shared, those that are behind catch up.

    So a run comes out the same every time, and threads change over only a few times a test.
    """

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__()
        self._clock = clock
        self._times: dict[int, float] = {}  # of the sites that have not ended
        self._go: dict[int, threading.Semaphore] = {}
        self._running = 0
        self._held: set[str] = set()
        self._freed: dict[str, float] = {}
        self._blocked: dict[int, str] = {}
        self._end = 0.0

    def run(self, tasks: Sequence[Callable[[], None]]) -> None:
        self._times = dict.fromkeys(range(len(tasks)), self._clock.time)
        self._go = {number: threading.Semaphore(number == 0) for number in self._times}
        self._running, self._end = 0, 0.0
        try:
            super().run(tasks)
        finally:
            self._clock.time = max(self._clock.time, self._end)
            self._times = {}

    def acquire(self, name: str) -> None:
        if len(self._times) > 1:
            self._times[self._running] = self._clock.time
            self._hand_to(self._earliest())
        while name in self._held:
            self._blocked[self._running] = name
            self._times[self._running] = self._clock.time
            self._hand_to(self._earliest())
        self._held.add(name)
        self._clock.time = max(self._clock.time, self._freed.get(name, 0.0))

    def release(self, name: str) -> None:
        self._held.remove(name)
        self._freed[name] = self._clock.time
        self._blocked = {number: wanted for number, wanted in self._blocked.items() if wanted != name}

    def idle(self) -> None:
        ready = [number for number in self._times if number not in self._blocked]
        time.sleep(_IDLE_S / max(len(ready), 1))
        if len(ready) > 1:
            self._times[self._running] = self._clock.time
            self._hand_to(ready[(ready.index(self._running) + 1) % len(ready)])

    def _earliest(self) -> int:
        return min(
            self._times, key=lambda number: math.inf if number in self._blocked else self._times[number]
        )

    def _hand_to(self, other: int) -> None:
        me = self._running
        if other != me:
            self._go[other].release()
            self._enter(me)

    def _enter(self, number: int) -> None:
        self._go[number].acquire()
        self._running, self._clock.time = number, self._times[number]

    def _leave(self) -> None:
        self._end = max(self._end, self._clock.time)
        del self._times[self._running]
        if self._times:
            self._go[self._earliest()].release()

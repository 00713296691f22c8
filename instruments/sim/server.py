"""Twins on loopback sockets, in real time."""

import heapq
import itertools
import selectors
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Self

from instruments.sim.twin import Twin

HOST = "127.0.0.1"
LONGEST_MESSAGE = 1 << 20
# How far twins may work ahead of the wall, so that computing counts towards the time they charge.
LEAD_S = 2e-3
POLL_S = 0.05  # how soon a waiting thread sees that the server is closing


class PacedClock:
    """Simulated time that keeps pace with the wall, shared by threads that take turns.

    Turns go in order of simulated time, and a thread gives up its turn while it sleeps. So the circuit is never
    used by two threads at once, and a sleep lasts exactly what was asked, however late the host wakes it.
    """

    def __init__(self) -> None:
        self.stopped = threading.Event()
        self._zero = time.perf_counter()
        self._time = 0.0
        self._changed = threading.Condition()
        self._queue: list[tuple[float, int]] = []  # a heap, whose first has the turn
        self._tickets = itertools.count()

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        """Only for the thread that has the turn."""
        if seconds > 0:
            with self._changed:
                place = (self._time + seconds, next(self._tickets))
                heapq.heapreplace(self._queue, place)
                self._changed.notify_all()
            self._wait_for_wall(place[0] - LEAD_S)
            self._take(place)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Use the twins, starting now. Ends once the wall has caught up with the time that they charged."""
        with self._changed:
            place = (max(self._time, self._wall()), next(self._tickets))
            heapq.heappush(self._queue, place)
        self._take(place)
        try:
            yield
        finally:
            with self._changed:
                end, _ = heapq.heappop(self._queue)
                self._changed.notify_all()
        self._wait_for_wall(end)

    def _take(self, place: tuple[float, int]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue[0] == place)
            self._time = place[0]

    def _wall(self) -> float:
        return time.perf_counter() - self._zero

    def _wait_for_wall(self, until: float) -> None:
        # time.sleep is precise on Windows too, where a lock's timeout is not.
        while (left := until - self._wall()) > 0 and not self.stopped.is_set():
            time.sleep(min(left, POLL_S))


class Server:
    """Listens from entry to exit, on a free port for each twin. The twins must have been built on `clock`."""

    def __init__(self, twins: Mapping[str, Twin], clock: PacedClock) -> None:
        self.addresses: dict[str, str] = {}
        self._twins, self._clock = twins, clock
        self._busy = {name: threading.Lock() for name in twins}  # an instrument runs one message at a time
        self._talking: dict[threading.Thread, socket.socket] = {}
        self._acceptor = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._listeners = stack.enter_context(selectors.DefaultSelector())
            for name in self._twins:
                listener = stack.enter_context(socket.create_server((HOST, 0)))
                listener.setblocking(False)
                self._listeners.register(listener, selectors.EVENT_READ, (name, listener))
                self.addresses[name] = f"TCPIP::{HOST}::{listener.getsockname()[1]}::SOCKET"
            self._acceptor.start()
            self._opened = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._clock.stopped.set()
        self._acceptor.join()
        self._opened.close()
        for thread, connection in self._talking.copy().items():
            with suppress(OSError):  # the client has just hung up
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        while not self._clock.stopped.is_set():
            for key, _ in self._listeners.select(POLL_S):
                name, listener = key.data
                with suppress(OSError):  # the client has given up already
                    connection, _ = listener.accept()
                    thread = threading.Thread(target=self._talk, args=(name, connection), daemon=True)
                    self._talking[thread] = connection
                    thread.start()

    def _talk(self, name: str, connection: socket.socket) -> None:
        try:
            with suppress(OSError), connection, connection.makefile("rb") as lines:
                connection.setblocking(True)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                # Half a message, from a client that died while sending it, is not run.
                while (line := lines.readline(LONGEST_MESSAGE)).endswith(b"\n"):
                    with self._busy[name], self._clock.turn():
                        reply = self._twins[name].handle(line[:-1])
                    if self._clock.stopped.is_set():  # its wait was cut short
                        return
                    connection.sendall(reply)
        finally:
            del self._talking[threading.current_thread()]

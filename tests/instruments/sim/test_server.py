import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from instruments.sim.server import PacedClock, Server


class Sleeper:
    """Sleeps for a message's seconds, and says how long that took and how many messages it has had."""

    def __init__(self, clock):
        self.clock, self.count, self.begun = clock, 0, threading.Event()

    def handle(self, message):
        self.count += 1
        self.begun.set()
        start = self.clock.now()
        self.clock.sleep(float(message))
        return f"{self.clock.now() - start} {self.count}\n".encode()


class Client:
    def __init__(self, address):
        _, host, port, _ = address.split("::")
        self.socket = socket.create_connection((host, int(port)), timeout=30)

    def ask(self, seconds):
        self.socket.sendall(f"{seconds}\n".encode())
        return [float(field) for field in self.socket.recv(100).split()]


@pytest.fixture
def served():
    clock = PacedClock()
    twins = {"a": Sleeper(clock), "b": Sleeper(clock)}
    with ExitStack() as clients, ExitStack() as serving:
        server = serving.enter_context(Server(twins, clock))

        def connect(name):
            client = Client(server.addresses[name])
            clients.enter_context(client.socket)
            return client

        yield twins, connect, serving.close


def test_state_is_shared_by_connections_and_outlasts_them(served):
    _, connect, _ = served
    first, second = connect("a"), connect("a")
    assert [first.ask(0)[1], second.ask(0)[1], first.ask(0)[1]] == [1, 2, 3]
    first.socket.sendall(b"0")  # half a message
    first.socket.shutdown(socket.SHUT_WR)
    assert first.socket.recv(1) == b""
    assert connect("a").ask(0)[1] == 4


def test_a_slow_instrument_holds_up_neither_another_nor_the_end(served):
    twins, connect, close = served
    slow = connect("a")
    slow.socket.sendall(b"3600\n")
    assert twins["a"].begun.wait(30)
    assert connect("b").ask(0.001)[1] == 1
    close()
    assert slow.socket.recv(100) == b""


def test_sleeps_are_exact_under_contention_and_no_reply_is_early(served):
    _, connect, _ = served

    def pulses(name, seconds):
        client = connect(name)
        for _ in range(30):
            start = time.perf_counter()
            assert client.ask(seconds)[0] == pytest.approx(seconds, abs=1e-9)
            assert time.perf_counter() - start >= seconds

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(pulses, "aab", (0.003, 0.001, 0.0002)))


def test_one_thread_has_the_turn_and_time_never_goes_back():
    clock, inside, times = PacedClock(), [], []

    def work(seconds):
        for _ in range(30):
            with clock.turn():
                clock.sleep(seconds)
                inside.append(seconds)
                time.sleep(0.0002)  # a slow host, and a chance for the others to barge in
                times.append(clock.now())
                assert inside == [seconds]
                inside.clear()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, (0, 0.0001, 0.003)))
    assert times == sorted(times)


def test_a_failed_turn_is_given_up():
    clock = PacedClock()
    with pytest.raises(ZeroDivisionError), clock.turn():
        clock.sleep(1 / 0)
    with clock.turn():
        assert clock.now() > 0

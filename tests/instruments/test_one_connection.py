"""An instrument that takes one connection, and needs a moment to free it."""

import socket
import sys
import threading
from contextlib import suppress

import pytest
import pyvisa

from instruments.clock import VirtualClock
from instruments.errors import LinkError
from instruments.link import Link


class OneConnection(VirtualClock):
    """A loopback instrument that is busy for `busy_s` after a connection. As the link's clock, it needs no real wait.

    While it is busy, it `refuses` connections, or else takes them and hangs up.
    """

    def __init__(self, refuses, busy_s):
        super().__init__()
        self.refuses, self.busy_s = refuses, busy_s
        self.heard = []
        self.port, self.free_at = 0, 0.0
        self.threads = []
        self.bind()
        self.listen()

    def bind(self):
        self.socket = socket.socket()
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(("127.0.0.1", self.port))
        self.port, self.listening = self.socket.getsockname()[1], False

    def listen(self):
        self.socket.listen()
        self.listening = True
        self.threads.append(threading.Thread(target=self.serve, args=[self.socket], daemon=True))
        self.threads[-1].start()

    def sleep(self, seconds):
        super().sleep(seconds)
        if not self.listening and self.time >= self.free_at:
            self.listen()

    def serve(self, listener):
        """Only until that socket is replaced, or two threads would wait in accept() and `close` would end one."""
        with suppress(OSError):
            while self.listening and listener is self.socket:
                with listener.accept()[0] as connection:
                    if self.time >= self.free_at:
                        self.talk(connection)

    def talk(self, connection):
        with connection.makefile("rb") as lines:
            for line in lines:
                self.heard.append(line.strip().decode())
                if line == b"PULSE\n":  # it runs this, and then loses the connection
                    self.free_at = self.time + self.busy_s
                    if self.refuses:
                        self.socket.close()
                        self.bind()
                    return
                connection.sendall(b"ok\n")

    def close(self):
        if self.listening:
            self.listening = False
            with suppress(OSError):
                socket.create_connection(("127.0.0.1", self.port)).close()  # ends the wait in accept()
        for thread in self.threads:
            thread.join()
        self.socket.close()


@pytest.fixture(params=["refuses", "hangs up"])
def lost(request, monkeypatch):
    """Gives a link that has just lost its connection, and the instrument."""
    if request.param == "refuses" and sys.platform == "win32":
        pytest.skip("Windows itself tries a refused connection again, in real time")
    monkeypatch.setattr(
        "instruments.link.HANG_UP_S", 0.4
    )  # on a busy computer, the mock may be slow to hang up

    def lose(busy_s):
        instrument = OneConnection(request.param == "refuses", busy_s)
        address = f"TCPIP::127.0.0.1::{instrument.port}::SOCKET"
        link = Link("smu", address, pyvisa.ResourceManager("@py"), instrument)
        request.addfinalizer(instrument.close)
        request.addfinalizer(link.close)
        with pytest.raises(LinkError):
            link.ask("PULSE")
        return link, instrument

    return lose


@pytest.mark.parametrize("busy_s", [0.2, 1.0])
def test_the_next_message_waits_for_the_connection_and_none_is_sent_twice(lost, busy_s):
    link, instrument = lost(busy_s)
    assert link.ask("OFF") == "ok"
    assert instrument.heard == ["PULSE", "OFF"]


def test_one_that_stays_busy_is_given_up(lost):
    link, instrument = lost(60.0)
    with pytest.raises(LinkError, match=r"smu at .* 'OFF' failed"):
        link.ask("OFF")
    assert instrument.heard == ["PULSE"]

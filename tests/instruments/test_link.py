import gc
import socket
import socketserver
import threading
import weakref

import pytest
import pyvisa

from instruments.clock import RealClock, VirtualClock
from instruments.errors import LinkError
from instruments.link import Link
from instruments.sim import visa

BLOCK = bytes(range(256)) * 400


class Echo(socketserver.StreamRequestHandler):
    def handle(self):
        late = b""
        for line in self.rfile:
            if line == b"DROP\n":
                return
            if line == b"SLOW\n":
                late = b"late\n"
            else:
                self.wfile.write(late + (b"a;#6102400" + BLOCK + b";b\n" if line == b"BLOCK\n" else line))


@pytest.fixture
def link():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Echo) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        address = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        link = Link("dmm", address, pyvisa.ResourceManager("@py"), RealClock(), {"timeout": 200})
        yield link
        link.close()
        server.shutdown()


@pytest.mark.parametrize("message", ["SLOW", "DROP"])
def test_the_next_reply_is_the_right_one_after_a_failure(link, message):
    with pytest.raises(LinkError, match=f"dmm.*{message}"):
        link.ask(message)
    assert link.ask("next", 5) == "next"


def test_blocks_and_nagle_on_a_real_socket(link):
    assert link.ask_block("BLOCK", 5) == ("a;#;b", BLOCK)
    assert link.ask("next", 5) == "next"
    resource = link._resource
    connection = resource.visalib.sessions[resource.session].interface
    assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_a_bus_skips_a_late_reply(rig):
    bench = rig("34465a", address="GPIB0::22::INSTR")
    link = bench.driver.link
    bench.replies += [None, "late\n" + bench.twin.identity]
    start = bench.clock.now()
    with pytest.raises(LinkError):
        link.ask(":READ?", 2)
    assert bench.clock.now() - start == pytest.approx(7)
    assert link.ask("*OPC?") == "1"


def test_an_absent_instrument_is_named():
    clock = VirtualClock()
    with pytest.raises(LinkError, match="smu at GPIB0::5::INSTR"):
        Link("smu", "GPIB0::5::INSTR", visa.manager({}, clock), clock).ask("*IDN?")


def test_simulated_benches_coexist_and_are_collected(rig):
    meter, smu = rig("34465a"), rig("b2902")
    assert "34465A" in meter.driver.identify()
    assert "B2902" in smu.driver.identify()
    twin = weakref.ref(smu.twin)
    del smu
    gc.collect()
    assert twin() is None

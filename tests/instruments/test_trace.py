import json
import os

import pytest

from instruments import drivers
from instruments.clock import RealClock
from instruments.errors import LinkError
from instruments.link import Link
from instruments.sim import visa
from instruments.trace import Recorder, Replay

ADDRESS = "TCPIP::127.0.0.1::5025::SOCKET"


class Scripted:
    def handle(self, message):
        return {b"SILENT?": b"", b"BLOCK?": b"#13\xff\n\x00\n"}.get(message, message.lower() + b"\n")


def linked(recorder):
    clock = recorder.clock(RealClock())
    manager = visa.manager({ADDRESS: Scripted()}, RealClock())
    return Link("dmm", ADDRESS, manager, clock, {"timeout": 1}, trace=recorder)


def replayed(replay, name="dmm"):
    return Link(name, ADDRESS, replay.manager, replay.clock)


def talk(link):
    """How often this polls depends on the host, as in a method."""
    seen, end = [], link.clock.now() + 0.01
    while not seen or link.clock.now() < end:
        seen += [link.ask("POLL?"), link.clock.now()]
        link.clock.sleep(0.001)
    with pytest.raises(LinkError) as failure:
        link.ask("SILENT?")
    return [*seen, str(failure.value), link.ask_block("BLOCK?"), link.clock.now()]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trace.jsonl"


@pytest.fixture
def recorded(path):
    with Recorder(path, {"part": "µ"}) as recorder:
        return talk(linked(recorder))


def test_a_replay_has_the_same_replies_failures_and_times(path, recorded):
    replay = Replay(path)
    assert replay.header == {"part": "µ"}
    assert talk(replayed(replay)) == recorded
    assert recorded[-2] == ("#", b"\xff\n\x00")
    assert replay.finish() is None


def test_a_driver_reads_the_same_without_its_twin(path, rig):
    def measure(link):
        smu = drivers.find("b2902")(link)
        return smu.identify(), smu.ask(":SOUR1:VOLT 1.5;:OUTP1 ON;:MEAS:VOLT? (@1)")

    bench = rig("b2902")
    with Recorder(path, {}) as recorder:
        manager = visa.manager({ADDRESS: bench.twin}, bench.clock)
        first = measure(Link("dmm", ADDRESS, manager, recorder.clock(bench.clock), trace=recorder))
    assert float(first[1]) == pytest.approx(1.5, abs=0.01)
    assert measure(replayed(Replay(path))) == first


def test_each_exchange_is_on_disk_at_once(path):
    with Recorder(path, {}) as recorder:
        linked(recorder).ask("A?")
        event = json.loads(path.read_text(encoding="utf-8").splitlines()[1])
    assert (event["instrument"], event["sent"], event["reply"]) == ("dmm", "A?", "a?")
    assert event["took"] > 0


@pytest.mark.parametrize(("name", "message"), [("dmm", "OTHER?"), ("smu", "POLL?")])
def test_the_first_difference_is_kept(path, recorded, name, message):
    replay = Replay(path)
    with pytest.raises(LinkError, match=r"line 2: the trace has 'POLL\?' to dmm") as failure:
        replayed(replay, name).ask(message)
    assert f"{message!r} to {name}" in str(failure.value)
    with pytest.raises(LinkError):
        replayed(replay).ask("POLL?")
    assert replay.divergence == replay.finish() == str(failure.value)


def test_a_run_that_is_shorter_or_longer_diverges(path, recorded):
    assert "the run is over" in Replay(path).finish()
    link = replayed(Replay(path))
    talk(link)
    with pytest.raises(LinkError, match="the trace is over"):
        link.ask("MORE?")
    start = link.clock.now()
    link.clock.sleep(3600)
    assert link.clock.now() - start == pytest.approx(3600)


def test_a_request_to_stop_comes_at_the_same_place(path):
    def run(link, stopping):
        seen = []
        while not stopping():
            seen.append(link.clock.now())
        return seen, link.ask("OFF?"), stopping()

    with Recorder(path, {}) as recorder:
        first = run(linked(recorder), recorder.stopping(iter([False, False, True]).__next__))
    replay = Replay(path)
    assert run(replayed(replay), replay.stopping) == first
    assert len(first[0]) == 2


def test_a_failing_file_does_not_stop_the_traffic(path):
    with Recorder(path, {}) as recorder, path.open("rb") as unwritable:
        link = linked(recorder)
        os.dup2(unwritable.fileno(), recorder._file.fileno())
        assert [link.ask("A?"), link.ask("OFF?")] == ["a?", "off?"]
    assert "the trace ends early" in recorder.failure


def test_half_a_last_line_is_left_out(path, recorded):
    path.write_bytes(path.read_bytes()[:-5])
    assert replayed(Replay(path)).ask("POLL?") == "poll?"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is not a trace"),
        (b"\xff\xfe", "is not a trace"),
        (b'{"trace": 2, "header": {}}\n', "format 2"),
        (b'{"trace": 1, "header": {}}\n{"sent": 5}\n', "line 2"),
    ],
)
def test_a_bad_file_is_named(path, data, cause):
    path.write_bytes(data)
    with pytest.raises(ValueError, match=rf"trace\.jsonl.*{cause}"):
        Replay(path)

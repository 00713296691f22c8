"""`ate bench --from`, `ate conform`, and a bench whose instruments are described in the user's files."""

import random
import shutil
import socket
import tomllib
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from ate.bench.file import load_bench, locate
from ate.bench.wiring import Wiring
from ate.cli import BAD_INPUT, BENCH_FAULT, main
from ate.parts import load_part
from ate.sim.bench import Chips
from ate.sim.serve import serve
from instruments import drivers
from instruments.sim import twins
from instruments.sim.server import PacedClock, Server

SHIPPED = Path(drivers.__file__).parent / "files"
PART = "HY2131-AF1A"


@contextmanager
def listening(*names):
    """Twins on loopback, with nothing wired to them. `heard` gets every message."""
    clock, heard = PacedClock(), []
    wiring = SimpleNamespace(clock=clock, output=Mock(), probe=Mock())
    with clock.turn():
        made = [twins.find(name)(wiring, random.Random(0)) for name in names]
    taps = {
        str(number): SimpleNamespace(handle=lambda line, twin=twin: heard.append(line) or twin.handle(line))
        for number, twin in enumerate(made)
    }
    with Server(taps, clock) as server:
        yield SimpleNamespace(addresses=list(server.addresses.values()), twins=made, heard=heard)


def test_a_bench_file_is_written_from_the_given_addresses_and_no_other(tmp_path):
    path, names = tmp_path / "bench.toml", ["2450", "dp832", "spd3303x", "34461a", "ds1000z"]
    with listening(*names, "b2902") as lab:
        lab.twins[-1].handle = Mock()
        assert main(["bench", "--from", *lab.addresses[:-1], "-o", str(path)]) == 0
    assert tomllib.loads(path.read_text(encoding="utf-8")) == {
        "instruments": {
            name: {"driver": driver, "address": address}
            for name, driver, address in zip(
                ["smu", "psu1", "psu2", "dmm", "scope"], names, lab.addresses, strict=False
            )
        }
    }
    assert set(lab.heard) == {b"*IDN?", b"*LANG?"}
    lab.twins[-1].handle.assert_not_called()


def test_a_file_written_from_a_tray_benchs_instruments_loads(tmp_path):
    path = tmp_path / "bench.toml"
    with listening("b2902", "infiniivision-mso", "daq970a") as lab:
        assert main(["bench", "--from", *lab.addresses, "-o", str(path)]) == 0
    bench = load_bench(path)
    assert (bench.scope, bench.sockets) == ("scope", 0)
    assert bench.has_digital_lines


def test_each_address_that_fails_is_reported_and_nothing_is_written(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("instruments.link.FREEING_S", 0.0)
    path = tmp_path / "bench.toml"
    with listening("2450", "2450", "34461a") as lab, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        lab.twins[0].identity = "KEITHLEY INSTRUMENTS,MODEL 2460,1,1"
        lab.twins[1].language = "TSP"
        addresses = [f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET", *lab.addresses]
        assert main(["bench", "--from", *addresses, "-o", str(path)]) == BENCH_FAULT
    said = ["no answer", 'nearest driver is "2450"', "command set 'TSP'", "driver 34461a"]
    for line, address, text in zip(capsys.readouterr().out.splitlines(), addresses, said, strict=False):
        assert line.startswith(address)
        assert text in line
    assert not path.exists()


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["127.0.0.1"], "is not a VISA address"),
        (["TCPIP::127.0.0.1::1::SOCKET", "TCPIP0::127.0.0.1::1::SOCKET"], "given twice"),
        (["TCPIP::127.0.0.1::1::SOCKET", "--sites", "2"], "--from writes none"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_contacted(
    tmp_path, capsys, monkeypatch, arguments, text
):
    monkeypatch.setattr("ate.bench.access.visa_manager", lambda _: pytest.fail("contacted"))
    assert main(["bench", "--from", *arguments, "-o", str(tmp_path / "bench.toml")]) == BAD_INPUT
    assert text in capsys.readouterr().err


@pytest.fixture
def own_bench(tmp_path):
    folder = tmp_path / "lab"
    folder.mkdir()
    shutil.copy(SHIPPED / "dmm6500.toml", folder / "my_dmm.toml")
    text = locate("keysight").read_text(encoding="utf-8").replace('"34465a"', '"my_dmm.toml"')
    (folder / "bench.toml").write_text(text, encoding="utf-8")
    return folder / "bench.toml"


def test_a_run_with_a_users_file_replays_without_that_file(own_bench, tmp_path):
    trace, name = tmp_path / "trace.jsonl", "my_dmm.toml"
    run = ["run", PART, "--sim", "--sim-bench", str(own_bench), "--only", "VCU", "--trace", str(trace)]
    assert main([*run, "--out", str(tmp_path / "run")]) == 0
    assert ":SENS:VOLT:INP AUTO" in trace.read_text(encoding="utf-8")
    own_bench.with_name(name).unlink()
    assert main(["replay", str(trace), "--out", str(tmp_path / "again")]) == 0


def test_a_served_bench_takes_the_description_with_it(own_bench, tmp_path, capsys):
    served = tmp_path / "elsewhere" / "served.toml"
    with serve(Wiring(load_bench(own_bench), load_part(PART, {})), Chips(), served):
        assert main(["check", PART, "--bench", str(served)]) == 0
    assert "MODEL DMM6500" in capsys.readouterr().out


def test_a_missing_file_is_named_with_its_place_in_the_bench_file(own_bench, capsys):
    own_bench.with_name("my_dmm.toml").unlink()
    assert main(["check", PART, "--bench", str(own_bench), "--offline"]) == BAD_INPUT
    assert f"{own_bench}: instruments.dmm: {own_bench.with_name('my_dmm.toml')}" in capsys.readouterr().err


@pytest.mark.slow
def test_the_conformance_suite_passes_a_users_file_and_fails_one_that_contradicts_itself(tmp_path, capfd):
    text = (Path(__file__).parents[2] / "instruments" / "selected_supply.toml").read_text(encoding="utf-8")
    path = tmp_path / "mine.toml"
    path.write_text(text, encoding="utf-8")
    assert main(["conform", str(path)]) == 0
    assert " passed" in capfd.readouterr().out
    path.write_text(text.replace("OUTP:MODE?", "SYST:ERR?"), encoding="utf-8")
    assert main(["conform", str(path)]) == BENCH_FAULT

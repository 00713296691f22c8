import csv
import os
import signal
import subprocess
import sys
import tomllib
from contextlib import ExitStack, closing, contextmanager

import pytest
import pyvisa

from ate.bench.file import load_bench, locate
from ate.bench.wiring import Wiring
from ate.cli import main
from ate.parts import load_part
from ate.sim.bench import Chips
from ate.sim.serve import serve

PART = "HY2131-AF1A"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "served.toml"


@contextmanager
def command(path, *arguments):
    """`ate sim serve` in a process of its own, and what it said up to being ready."""
    line = [sys.executable, "-m", "ate", "sim", "serve", *arguments, "--write-bench", path]
    with subprocess.Popen(line, stdout=subprocess.PIPE, encoding="utf-8", errors="replace") as process:
        try:
            said = ""
            while "Ctrl-C" not in said:
                said += (more := process.stdout.readline())
                assert more, said
            yield process, said
        finally:
            process.kill()


def served(path, bench):
    return serve(Wiring(load_bench(locate(str(bench))), load_part(PART, {})), Chips(), path)


def connect(address):
    manager = pyvisa.ResourceManager("@py")
    return manager.open_resource(address, read_termination="\n", write_termination="\n", timeout=30_000)


def results(folder):
    with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_run_over_sockets_agrees_with_the_simulator_and_replays(path, tmp_path):
    planted = ["--sim-set", "IDD=20uA"]
    run = [
        "run",
        "LV51134T",
        "--plan",
        "characterize",
        *(f"--only={name}" for name in ("Vd3", "td3", "td4", "IDD")),
    ]
    trace = tmp_path / "trace.jsonl"
    with command(path, "LV51134T", *planted):
        assert main([*run, "--bench", str(path), "--trace", str(trace), "--out", str(tmp_path / "real")]) == 1
    assert main([*run, "--sim", *planted, "--out", str(tmp_path / "sim")]) == 1
    real, sim = results(tmp_path / "real"), results(tmp_path / "sim")
    assert {row["verdict"] for row in real if row["value"]} == {"PASS", "FAIL"}
    for a, b in zip(real, sim, strict=True):
        assert (a["parameter"], a["cell"], a["verdict"]) == (b["parameter"], b["cell"], b["verdict"])
        if b["uncertainty"]:
            allowed = float(a["uncertainty"]) + float(b["uncertainty"])
            assert float(a["value"]) == pytest.approx(float(b["value"]), abs=allowed)
    assert main(["replay", str(trace), "--out", str(tmp_path / "again")]) == 1
    assert results(tmp_path / "again") == real


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to one process")
@pytest.mark.parametrize("number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)])
def test_a_signal_ends_it_and_it_says_what_was_left_on(path, number):
    with command(path, "HY2151") as (process, said):
        assert "SIMULATED" in said
        assert "Example values" in said
        with connect(load_bench(path).instruments["smu4"].address) as smu:
            assert smu.query(":SOUR1:VOLT 1;:OUTP1 ON;*OPC?") == "1"
            process.send_signal(number)
            assert process.wait(30) == 128 + number
        assert process.stdout.read() == "Left on: smu4\n"


@pytest.mark.parametrize("bench", ["keysight", "keithley", "minimal"])
def test_every_instrument_listens_on_loopback_and_says_it_is_simulated(path, bench):
    with served(path, bench):
        written, shipped = load_bench(path), load_bench(locate(bench))
        assert (written.stack, written.wires, written.cards) == (shipped.stack, shipped.wires, shipped.cards)
        assert written.instruments.keys() == shipped.instruments.keys()
        for instrument in written.instruments.values():
            assert instrument.address.startswith("TCPIP::127.0.0.1::")
            with connect(instrument.address) as resource:
                assert "SIMULATED" in resource.query("*IDN?").upper()
    assert list(path.parent.iterdir()) == [path]


def test_a_serial_instrument_is_served_on_a_plain_socket(path, tmp_path):
    own = tmp_path / "own.toml"
    settings = 'settings = { baud_rate = 9600, read_termination = "\\r", timeout = 900 }'
    own.write_text(
        locate("keysight")
        .read_text(encoding="utf-8")
        .replace('"TCPIP::192.0.2.20::5025::SOCKET"', f'"ASRL3::INSTR", {settings}'),
        encoding="utf-8",
    )
    with served(path, own):
        written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert written["instruments"]["dmm"]["settings"] == {"timeout": 900}


def test_pymeasure_drives_a_served_2450(path):
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    with served(path, "keithley"), ExitStack() as stack:
        address = load_bench(path).instruments["smu1"].address
        smu = keithley.Keithley2450(
            address, visa_library="@py", read_termination="\n", write_termination="\n", timeout=30_000
        )
        stack.enter_context(closing(smu.adapter))
        watcher = stack.enter_context(connect(address))
        smu.reset()
        smu.apply_voltage(voltage_range=2, compliance_current=0.01)
        smu.source_voltage = 1.5
        smu.measure_current(nplc=1)
        smu.enable_source()
        assert abs(smu.current) < 1e-5  # its relays are open
        smu.measure_voltage(nplc=1)
        assert smu.voltage == pytest.approx(1.5, abs=0.005)
        assert smu.check_errors() == []
        assert watcher.query(":OUTP?") == "1"
        watcher.write(":SENS:CURR:PROT 0.01")  # the 2400's way to set a limit
        assert watcher.query(":SYST:ERR?").startswith("-113,")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--bench", "kiethley"], "kiethley"),
        (["--sim-set", "VXX=1"], "VXX"),
        (["--write-bench", "."], "is not a file"),
        (["--write-bench", "own.toml/served.toml"], "cannot be written"),
        (["--bench", "own.toml", "--write-bench", "own.toml"], "is the bench being simulated"),
    ],
)
def test_bad_input_is_refused_and_nothing_written(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    own, text = tmp_path / "own.toml", locate("keysight").read_bytes()
    own.write_bytes(text)
    assert main(["sim", "serve", PART, "--write-bench", "served.toml", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [own]
    assert own.read_bytes() == text

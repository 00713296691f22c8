"""Only the documented errors leave the public interface."""

import signal
import subprocess
import sys

import pytest

import ate
from ate.bench import access
from ate.bench.file import load_bench, locate
from ate.bench.wiring import Wiring
from ate.errors import StoppedError
from ate.parts import load_part
from ate.sim.serve import serve
from reports.errors import StoreError
from reports.storage.store import Store

PART = "HY2131-AF1A"


@pytest.fixture
def run(tmp_path):
    def run(**more):
        return ate.run(PART, **{"sim": ate.Sim(), "only": ["IDD"], "out": tmp_path / "run"} | more)

    return run


@pytest.fixture
def served(tmp_path):
    """The file of a bench with no chamber, on loopback sockets."""
    path = tmp_path / "served.toml"
    with serve(Wiring(load_bench(locate("minimal")), load_part(PART)), ate.Sim(), path):
        yield path


@pytest.fixture
def own_sigterm_handler():
    """The program handles SIGTERM itself, and goes on. Gives the signals that reached it."""
    received = []
    before = signal.signal(signal.SIGTERM, lambda number, frame: received.append(number))
    yield received
    signal.signal(signal.SIGTERM, before)


def test_the_errors_share_one_base():
    for error in (ate.InputError, ate.RatingError, ate.Failure, ate.BenchError):
        assert issubclass(error, ate.AteError)


def test_a_busy_bench_is_a_bench_error(run, served, tmp_path):
    with access.held(load_bench(served)):
        with pytest.raises(ate.BenchError, match="in use by another run"):
            run(sim=None, bench=served)
        with pytest.raises(ate.BenchError, match="in use by another run"), ate.open_bench(PART, bench=served):
            pytest.fail("the bench was opened twice")
    assert not (tmp_path / "run").exists()


def test_a_busy_folder_is_a_bench_error(run, tmp_path):
    with access.held(None, tmp_path / "run"), pytest.raises(ate.BenchError, match="in use by another run"):
        run()


@pytest.mark.parametrize(
    ("step", "raised"),
    [
        ("create", ate.InputError),
        ("update", ate.BenchError),
        ("begin", ate.BenchError),
        ("add", ate.BenchError),
        ("finish", ate.BenchError),
        ("units", ate.BenchError),
        ("open", ate.InputError),
    ],
)
def test_a_store_that_fails_at_any_step_gives_a_documented_error(run, step, raised, monkeypatch):
    def full(*arguments, **keywords):
        raise StoreError("the disk is full")

    monkeypatch.setattr(Store, step, full)
    with pytest.raises(raised, match="the disk is full"):
        run()


def test_a_question_that_nobody_answers_is_a_bench_error(run, served):
    with pytest.raises(ate.BenchError, match="nobody"):
        run(sim=None, bench=served, temps=[85], handler=ate.Handler())


@pytest.mark.parametrize(
    "wrong",
    [
        {"temps": ["hot"]},
        {"temps": "25"},
        {"temps": 25},
        {"sweeps": {"cells": "3.0:4.2:0.1"}},
        {"plan": "screem"},
        {"method": "slow"},
        {"serials": ["A1", " A1"]},
        {"out": "x" * 300},
        {"library": "x" * 300},
    ],
)
def test_a_wrong_argument_is_an_input_error(run, wrong, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ate.InputError):
        run(**wrong)


def test_a_run_that_a_handled_signal_stops_returns_what_it_has(run, own_sigterm_handler):
    class Stopping(ate.Handler):
        def sort(self, unit):
            signal.raise_signal(signal.SIGTERM)

    done = run(count=3, handler=Stopping())
    assert (done.verdict, own_sigterm_handler) == ("NOT_RUN", [signal.SIGTERM])


def test_by_hand_a_handled_signal_is_passed_on_once_and_then_a_bench_error(own_sigterm_handler):
    with (
        pytest.raises(ate.BenchError, match="SIGTERM") as raised,
        ate.open_bench(PART, sim=ate.Sim()) as chip,
    ):
        signal.raise_signal(signal.SIGTERM)
        chip.wait(1)
    assert not isinstance(raised.value, StoppedError)
    assert own_sigterm_handler == [signal.SIGTERM]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports no signal in an exit status")
def test_by_hand_sigterm_ends_the_program_without_a_traceback():
    script = (
        "import ate, signal\n"
        f"with ate.open_bench({PART!r}, sim=ate.Sim()) as chip:\n"
        "    signal.raise_signal(signal.SIGTERM)\n"
        "    chip.wait(1)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (-signal.SIGTERM, "")

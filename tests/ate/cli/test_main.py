"""What all commands share: `--version` and `-v`."""

import logging
import sys
from importlib.metadata import version

import pytest

import ate
from ate.cli import COMMANDS, main, parts
from ate.cli.live import LiveView
from ate.cli.verbose import debug_log
from ate.runs.request import Request
from ate.runs.session import Session

PART = "HY2131-AF1A"
RUN = ["run", PART, "--sim", "--only", "IDD"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printed_by(arguments, capsys):
    with pytest.raises(SystemExit) as ended:
        main(arguments)
    assert ended.value.code == 0
    return capsys.readouterr().out


def test_version(capsys):
    assert printed_by(["--version"], capsys) == f"ate-bench {version('ate-bench')}\n"


@pytest.mark.parametrize("command", [*COMMANDS, "sim serve"])
def test_every_command_takes_verbose(command, capsys):
    assert "-v, --verbose" in printed_by(["-v", *command.split(), "--help"], capsys)


@pytest.mark.parametrize("arguments", [["-v", *RUN], ["--verbose", *RUN], [*RUN, "-v"], [*RUN, "--verb"]])
def test_the_log_goes_to_stderr_wherever_the_flag_stands(arguments, capsys):
    assert main(arguments) == 0
    printed = capsys.readouterr()
    assert printed.err.count("ate.runs.session: Starting run") == 1
    assert "ate.runs.session" not in printed.out


def test_it_shows_our_two_loggers_and_only_for_that_command(capsys, monkeypatch):
    def logging_command(args):
        for name in ("ate.any", "instruments.any", "pyvisa"):
            logging.getLogger(name).debug("hello")
        return 0

    monkeypatch.setattr(parts, "main", logging_command)
    assert main(["parts", "-v"]) == 0
    assert [line.split()[1] for line in capsys.readouterr().err.splitlines()] == [
        "ate.any:",
        "instruments.any:",
    ]
    assert main(["parts"]) == 0
    assert capsys.readouterr().err == ""


def test_the_library_sets_up_no_logging(capsys):
    root_handlers = list(logging.getLogger().handlers)
    ate.run(PART, sim=ate.Sim(), only=["IDD"])
    assert capsys.readouterr().err == ""
    assert logging.getLogger().handlers == root_handlers
    assert logging.getLogger("ate").level == logging.getLogger("instruments").level == logging.NOTSET


@pytest.mark.parametrize(("log_on_terminal", "has_bar"), [(True, False), (False, True)])
def test_the_bar_gives_way_to_a_log_on_the_same_terminal(log_on_terminal, has_bar, capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: log_on_terminal)
    session = Session(Request(PART, ate.Sim(), only=["IDD"]))
    with debug_log(), LiveView(session.record, 1):
        logging.getLogger("instruments").debug("an exchange")
    printed = capsys.readouterr()
    assert ("Connecting" in printed.out) == has_bar
    assert "an exchange" in printed.err
    assert "an exchange" not in printed.out


def test_flags_may_still_be_abbreviated():
    assert main(["run", PART, "--sim", "--on", "IDD", "--cou", "2", "--te", "-5"]) == 0

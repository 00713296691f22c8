"""The `ate` command. Each subcommand is a module, imported only when it is used."""

import argparse
import io
import os
import re
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module

from ate.errors import BenchBusyError, InputError

COMMANDS = {
    "parts": "list the parts",
    "limits": "show a part's limits",
    "new": "start your own part from a copy of another",
    "lint": "check your part files, without a bench",
    "run": "test chips",
    "bench": "write out a shipped bench file, to start your own from",
    "check": "identify a bench's instruments, list its wiring and say what it cannot test",
    "off": "make a bench safe",
    "sim": "serve a simulated bench on loopback sockets",
    "replay": "repeat a run from its trace",
    "station": "serve the operator's page",
    "sync": "copy runs into a PostgreSQL database",
    "report": "report on lots and stations from that database",
    "grr": "gauge R&R from a run with repeats, or from a table",
    "compare": "show the shift between two runs",
    "rejudge": "apply other limits to a run's stored values",
    "coverage": "plant a defect beyond each limit, and list those that a plan lets through",
    "export": "write a run's results in another format",
}
BAD_INPUT, BENCH_FAULT = 2, 3


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _negatives_attached(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy console has no Ω
            stream.reconfigure(errors="replace")
    parser = argparse.ArgumentParser(prog="ate", description="An open test bench for real chips.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if arguments[:1] == [name]:
            import_module(f"ate.cli.{name}").add_arguments(command)
    args = parser.parse_args(arguments)
    try:
        status: int = import_module(f"ate.cli.{args.command}").main(args)
        sys.stdout.flush()
    except InputError as error:
        print(f"ate {args.command}: {error}", file=sys.stderr)
        return BAD_INPUT
    except BenchBusyError as error:
        print(f"ate {args.command}: {error}", file=sys.stderr)
        return BENCH_FAULT
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as after `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception:  # Python's own status of 1 would say that a chip failed
        traceback.print_exc()
        return BENCH_FAULT
    return status


def _negatives_attached(arguments: Sequence[str]) -> list[str]:
    """argparse takes `-40°C` after `--temp` for a flag, so join the two."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[\d.]", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined

"""`ate sim serve`: the simulated bench on loopback sockets, in real time."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli.options import add_chip_arguments, add_part_arguments, chips_from, part_from
from ate.cli.status import after_signal
from ate.cli.verbose import add_verbose_argument
from ate.errors import InputError, at

_POLL_S = 0.05


def add_arguments(parser: ArgumentParser) -> None:
    purpose = "serve a simulated bench on loopback sockets, in real time, until stopped"
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    serve = actions.add_parser("serve", help=purpose, description=purpose.capitalize() + ".")
    add_verbose_argument(serve)
    add_part_arguments(serve)
    serve.add_argument(
        "--bench",
        default="keysight",
        metavar="NAME|FILE",
        help="the bench to simulate: keysight (the default), keithley, minimal, tray or a bench file",
    )
    serve.add_argument(
        "--write-bench",
        type=Path,
        required=True,
        metavar="FILE",
        help="where to write the served bench's file, for `ate run --bench`",
    )
    add_chip_arguments(serve)


def main(args: Namespace) -> int:
    from ate.bench.file import load_bench, locate
    from ate.bench.wiring import Wiring
    from ate.gangs.pins import tray_pins
    from ate.plans import load_plan
    from ate.runs.signals import StopRequest
    from ate.sim.serve import SERIAL, serve

    part = part_from(args, examples=True)
    source, target = locate(args.bench), args.write_bench
    bench = load_bench(source)
    if target.exists() and target.samefile(source):
        raise InputError(f"{target}: is the bench being simulated; give --write-bench another file")
    with at(source):
        if bench.by_hand:
            raise InputError(
                "has no wiring, and nobody can move a served bench's leads; use `ate run --sim-bench`"
            )
        wiring = Wiring(
            bench, part, tray_pins(part, load_plan(part, args.library).settings) if bench.sockets else None
        )
    with StopRequest() as stop, serve(wiring, chips_from(args), target, args.library) as sim:
        chips = f"chips from {SERIAL} in its tray" if bench.sockets else f"chip {SERIAL} in its socket"
        print(f"Serving a SIMULATED {source.stem} bench, with {part.name} {chips}.")
        if part.examples:
            options = " ".join(f"--option {name}={part.options[name]}" for name in part.examples)
            print(f"Example values stand in for options that were not given. A run needs them too: {options}")
        print(f"The addresses are in {target}. Ctrl-C stops.", flush=True)
        while stop.signal is None:
            time.sleep(_POLL_S)
    for stress in sim.overstress():
        print(f"The simulated chip was overstressed: {stress}")
    if live := sim.live():
        print(f"Left on: {', '.join(dict.fromkeys(live))}")
    return after_signal(stop.signal)

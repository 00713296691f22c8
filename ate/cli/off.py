"""`ate off`: make a bench safe, as after a kill."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext

from ate.cli.status import BENCH_FAULT


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--bench", required=True, metavar="FILE")
    parser.add_argument(
        "--force", action="store_true", help="even while a run holds the bench, which spoils that run"
    )


def main(args: Namespace) -> int:
    from ate.bench import access
    from ate.bench.file import load_bench, locate
    from ate.bench.rack import danger, make_racks
    from ate.errors import at
    from ate.runs.signals import StopRequest
    from instruments.clock import RealClock

    bench = load_bench(locate(args.bench))
    with at(args.bench):
        racks = make_racks(bench.by_site(), access.visa_manager(bench), RealClock())
    lock = nullcontext() if args.force else access.held(bench)
    unreachable: dict[str, str] = {}
    with StopRequest(), lock:  # Ctrl-C must not break off the powering down
        for rack in racks:
            unreachable |= rack.off()
        unreachable |= racks[0].send_chamber_home()
        for rack in racks:
            rack.close()
    for name, problem in unreachable.items():
        print(danger(name, problem), file=sys.stderr)
    if unreachable:
        return BENCH_FAULT
    if bench.chamber:
        print("Every source is off and every relay open, and the chamber is heading for 25 °C.")
    else:
        print("Every source is off and every relay open.")
    return 0

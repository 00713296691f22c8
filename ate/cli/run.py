"""`ate run`: test chips."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_part_arguments(parser)
    options.add_bench_arguments(parser)
    options.add_plan_arguments(parser)
    parser.add_argument("--trace", type=Path, metavar="FILE", help="log all traffic, for `ate replay`")
    options.add_lot_arguments(parser)
    add = parser.add_argument_group("which chips").add_argument
    add("--count", type=int, metavar="N", help="how many (default 1)")
    add("--first-serial", default="0001", metavar="SERIAL", help="where their serials count from")
    add("--serials", type=Path, metavar="FILE", help="a list of serials")
    add("--scan", action="store_true", help="read each serial from the keyboard or a scanner")


def main(args: Namespace) -> int:
    from ate.cli.live import LiveView
    from ate.serials import read_serials
    from ate.session import Session
    from ate.signals import StopRequest

    chips = {name: getattr(args, name) for name in ("count", "first_serial", "scan", "trace")}
    chips["serials"] = read_serials(args.serials) if args.serials else ()
    session = Session(
        options.request_from(args, **options.bench_from(args), **options.lot_from(args), **chips)
    )
    with StopRequest() as stop, LiveView(session.record, len(session.job.selected)) as view:
        outcome = session.run(view, stop)
    return 128 + stop.signal if stop.signal else outcome.status

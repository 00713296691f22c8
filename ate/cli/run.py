"""`ate run`: test chips."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    options.add_part_arguments(parser)
    options.add_bench_arguments(parser)
    options.add_plan_arguments(parser)
    add = parser.add_argument
    add(
        "--guard-band",
        type=float,
        default=0.0,
        metavar="R",
        help="accept only R times the uncertainty inside the limits",
    )
    add("--lot", default="", metavar="ID")
    add("--count", type=int, default=1, metavar="N", help="how many chips")
    add("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one under runs/)")
    add("--trace", type=Path, metavar="FILE", help="log all traffic, for `ate replay`")


def main(args: Namespace) -> int:
    from ate.cli.live import LiveView
    from ate.session import Session, exit_status
    from ate.signals import StopRequest

    more = {
        "guard_band": args.guard_band,
        "lot": args.lot,
        "count": args.count,
        "out": args.out,
        "trace": args.trace,
    }
    session = Session(options.request_from(args, **options.bench_from(args), **more))
    with StopRequest() as stop, LiveView(session.record, len(session.job.selected)) as view:
        outcome = session.run(view, stop)
    return 128 + stop.signal if stop.signal else exit_status(outcome)

"""`ate run`: test chips."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli.options import add_part_arguments, pairs, temperature


def add_arguments(parser: ArgumentParser) -> None:
    add_part_arguments(parser)
    add = parser.add_argument
    add("--sim", action="store_true", required=True, help="use a simulated bench and simulated chips")
    add(
        "--plan",
        choices=("screen", "characterize"),
        default="screen",
        help="screen stops at a chip's first failure; characterize times every cell and goes on",
    )
    add(
        "--only",
        action="append",
        default=[],
        metavar="NAME",
        help="test this parameter alone; repeat for more",
    )
    add(
        "--temp", action="append", default=[], metavar="C", help="a temperature (default 25); repeat for more"
    )
    add(
        "--method", choices=("fast", "sweep"), default="fast", help="sweep is the datasheet's plain, slow way"
    )
    add("--lot", default="", metavar="ID")
    add("--count", type=int, default=1, metavar="N", help="how many chips")
    add("--out", type=Path, metavar="DIR", help="the run's folder (default: a new one under runs/)")
    add = parser.add_argument_group("simulated chips").add_argument
    add("--seed", type=int, default=0, metavar="N")
    add("--sim-typical", action="store_true", help="give each value its typical")
    add("--sim-set", action="append", default=[], metavar="NAME[.CELL]=VALUE", help="plant a true value")
    add("--sim-defects", type=float, default=0.0, metavar="FRACTION", help="the share of chips that are bad")
    add(
        "--sim-fault",
        action="append",
        default=[],
        metavar="FAULT",
        help="empty, open:PIN, short:PIN:PIN, high:OUTPUT or low:OUTPUT",
    )


def main(args: Namespace) -> int:
    from ate.cli.live import LiveView
    from ate.session import Request, Session, exit_status
    from ate.signals import StopRequest
    from ate.sim.bench import Chips

    chips = Chips(
        args.seed, args.sim_typical, pairs(args.sim_set, "--sim-set"), args.sim_defects, args.sim_fault
    )
    session = Session(
        Request(
            args.part,
            chips,
            plan=args.plan,
            method=args.method,
            only=args.only,
            temps=[temperature(text) for text in args.temp] or [25.0],
            options=pairs(args.option, "--option"),
            limits=args.limits,
            library=args.library,
            lot=args.lot,
            count=args.count,
            out=args.out,
        )
    )
    with StopRequest() as stop:
        with LiveView(session.record, len(session.job.selected)) as view:
            outcome = session.run(view, stop)
        view.summary(outcome, session.folder)
    return 128 + stop.signal if stop.signal else exit_status(outcome)

"""`ate replay`: repeat a run from its trace."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli.options import add_library_argument


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("trace", type=Path, metavar="FILE", help="written by `ate run --trace`")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="the run's folder (default: a new one under runs/)"
    )
    add_library_argument(parser)


def main(args: Namespace) -> int:
    from ate.cli.live import LiveView
    from ate.runs.replay import Replayed

    replay = Replayed(args.trace, args.out, args.library)
    with LiveView(replay.record, len(replay.job.selected)) as view:
        return replay.run(view).status

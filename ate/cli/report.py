"""`ate report`: one run's folder for several stations and lots, from the database."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ate.cli import BENCH_FAULT
from ate.cli.sync import add_database_argument, database_url
from ate.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_database_argument(parser)
    add = parser.add_argument
    add("--part", required=True)
    add("--lot", action="append", default=[], metavar="ID", help="may be repeated (default: all)")
    add("--station", action="append", default=[], metavar="NAME", help="may be repeated (default: all)")
    add("--out", required=True, type=Path, metavar="DIR", help="a new or empty folder")
    kind = parser.add_mutually_exclusive_group().add_argument
    kind("--real", dest="simulated", action="store_const", const=False, help="leave out simulated runs")
    kind("--simulated", action="store_const", const=True, help="leave out real runs")


def main(args: Namespace) -> int:
    from reports.errors import OutageError, StoreError
    from reports.exports.database_report import build_report
    from reports.records.bins import PARTIAL_WARNING
    from reports.storage.database import connect
    from reports.storage.database_merge import RunChoice

    try:
        with connect(database_url(args)) as db:
            run = build_report(db, RunChoice(args.part, args.lot, args.station, args.simulated), args.out)
    except OutageError as error:
        print(f"ate report: {error}", file=sys.stderr)
        return BENCH_FAULT
    except StoreError as error:
        raise InputError(str(error)) from None
    if run.simulated:
        print("Simulated bench: no real chip was measured.")
    if run.partial:
        print(PARTIAL_WARNING)
    print(*run.notes, f"Report: {args.out / 'report.html'}", sep="\n")
    return 0

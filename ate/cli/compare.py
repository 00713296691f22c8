"""`ate compare`: the shift between two runs."""

import csv
import io
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from msgspec.structs import asdict

from ate.cli.grr import figure, heading, print_json, print_table
from ate.errors import InputError
from reports.analysis.compare import Comparison, Shift, compare
from reports.analysis.grr import StudyError
from reports.errors import StoreError
from reports.exports.tables import inert
from reports.storage.store import Store
from reports.units import engineering


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("a", type=Path, metavar="A", help="the run to measure from")
    parser.add_argument("b", type=Path, metavar="B", help="the other run; shifts are B less A")
    parser.add_argument("--format", choices=("table", "csv", "json"), default="table", help="default: table")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--paired", action="store_const", const=True, help="equal serials are the same chip, whatever the lot"
    )
    add(
        "--unpaired",
        action="store_const",
        const=False,
        dest="paired",
        help="equal serials are different chips",
    )


def main(args: Namespace) -> int:
    try:
        with Store.open(args.a) as a, Store.open(args.b) as b:
            comparison = compare(a, b, args.paired)
    except StoreError as error:
        raise InputError(str(error)) from None
    except StudyError as error:
        raise InputError(f"{args.a} and {args.b}: {error}") from None
    if args.format == "json":
        print_json(comparison)
        return 0
    if args.format == "csv":
        _print_csv(comparison)
    else:
        print(f"Shift from A ({args.a}) to B ({args.b})\n")
        headings = ("Parameter", "Chips", "Mean A", "Mean B", "Shift", f"± {100 * comparison.confidence:g} %")
        print_table((*headings, "% window", "Uncertainty", "Exceeds it"), map(_row, comparison.shifts))
    changes = [
        f"Chip {each.serial} went from {each.a} to {each.b}"
        + f": {', '.join(each.parameters)}" * bool(each.parameters)
        for each in comparison.changes
    ]
    for line in (*comparison.notes, *(changes or ["No chip's verdict changed."] * comparison.paired)):
        print(line, file=sys.stderr if args.format == "csv" else sys.stdout)
    return 0


def _row(each: Shift) -> tuple[str, ...]:
    half = None if each.ci_high is None else each.ci_high - each.shift
    return (
        heading(each.parameter, each.cell, each.temp_c, each.conditions),
        str(each.n_a) if each.n_a == each.n_b else f"{each.n_a}, {each.n_b}",
        *(engineering(mean, each.unit) for mean in (each.mean_a, each.mean_b)),
        *(engineering(value, each.unit, digits=3) for value in (each.shift, half)),
        figure(each.window_percent, "+.1f"),
        engineering(each.uncertainty, each.unit, digits=2),
        {True: "YES", False: "no", None: ""}[each.exceeds_uncertainty],
    )


def _print_csv(comparison: Comparison) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would write a redirected file in its code page
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow((*Shift.__struct_fields__, "paired", "simulated"))
    for shift in comparison.shifts:
        writer.writerow(map(_cell, (*asdict(shift).values(), comparison.paired, comparison.simulated)))


def _cell(value: object) -> object:
    if isinstance(value, dict):
        value = [f"{name}={level!r}" for name, level in value.items()]
    if isinstance(value, list):
        value = "; ".join(value)
    if isinstance(value, bool):
        return str(value).lower()
    return inert(value) if isinstance(value, str) else value

"""`ate compare`: the shift between two runs."""

import csv
import io
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from msgspec.structs import asdict

from ate.cli.grr import figure, heading, print_json, print_table
from ate.errors import InputError
from reports.analysis.compare import RunComparison, RunShift, compare
from reports.analysis.dataset import DataSet
from reports.errors import StoreError, StudyError
from reports.exports.tables import inert
from reports.records import Verdict
from reports.storage.store import Store
from reports.units import engineering

_EXCEEDS = {True: "YES", False: "no", None: ""}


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
            comparison = compare(DataSet(a), DataSet(b), args.paired)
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
    for line in (*comparison.notes, *_changes(comparison)):
        print(line, file=sys.stderr if args.format == "csv" else sys.stdout)
    return 0


def _changes(comparison: RunComparison) -> list[str]:
    if comparison.paired and not comparison.changes:
        return ["No chip's verdict changed."]
    lines = []
    for change in comparison.changes:
        was, now = _in_words(change.a, comparison.partial_a), _in_words(change.b, comparison.partial_b)
        line = f"Chip {change.serial} went from {was} to {now}"
        if change.parameters:
            line += f": {', '.join(change.parameters)}"
        lines.append(line)
    return lines


def _in_words(verdict: Verdict, partial: bool) -> str:
    return f"{verdict} (partial run)" if partial else verdict


def _row(shift: RunShift) -> tuple[str, ...]:
    half = None if shift.ci_high is None else shift.ci_high - shift.shift
    return (
        heading(shift.parameter, shift.cell, shift.temp_c, shift.conditions),
        str(shift.n_a) if shift.n_a == shift.n_b else f"{shift.n_a}, {shift.n_b}",
        *(engineering(mean, shift.unit) for mean in (shift.mean_a, shift.mean_b)),
        *(engineering(value, shift.unit, digits=3) for value in (shift.shift, half)),
        figure(shift.window_percent, "+.1f"),
        engineering(shift.uncertainty, shift.unit, digits=2),
        _EXCEEDS[shift.exceeds_uncertainty],
    )


def _print_csv(comparison: RunComparison) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would write a redirected file in its code page
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow((*RunShift.__struct_fields__, "paired", "simulated"))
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

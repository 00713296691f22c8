"""Show a part's limits at one temperature."""

import csv
import io
import sys
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from ate.cli.options import add_part_arguments, part_from, temperature

if TYPE_CHECKING:
    from ate.parts import Part

_ALL_DIGITS = 12  # a limit is shown in full, never rounded


def add_arguments(parser: ArgumentParser) -> None:
    add_part_arguments(parser)
    parser.add_argument("--temp", default="25", metavar="C", help="temperature in °C (default: 25)")
    parser.add_argument("--format", choices=("table", "csv"), default="table", help="default: table")


def main(args: Namespace) -> int:
    temp_c = temperature(args.temp)
    part = part_from(args, examples=True)
    part.check_temperature(temp_c)
    if args.format == "csv":
        _print_csv(part, temp_c)
    else:
        _print_table(part, temp_c)

    notes = [f"{name}: {note}." for name in part.parameters if (note := _note(part, name, temp_c))]
    if part.examples:
        values = ", ".join(f"{name}={part.options[name]:g}" for name in part.examples)
        notes.append(f"Example options: {values}. Give your chip's with --option NAME=VALUE.")
    for note in notes:
        print(note, file=sys.stderr if args.format == "csv" else sys.stdout)
    return 0


def _note(part: "Part", name: str, temp_c: float) -> str:
    """What a row's three numbers do not say."""
    limit = part.limit(name, temp_c)
    if limit is None or (limit.low is None and limit.high is None):
        return f"no limit at {temp_c:g} °C, so it is recorded as INFO"
    if needs := part.parameters[name].needs:
        return f"its limits follow the measured {' and '.join(sorted(needs))}; shown for a typical chip"
    if limit.per_vdd:
        return f"its limits follow VDD; shown for {limit.vdd:g} V"
    return ""


def _print_csv(part: "Part", temp_c: float) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would write a redirected file in its code page
        sys.stdout.reconfigure(encoding="utf-8")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(("parameter", "low", "typ", "high", "unit", "description", "note"))
    for name, parameter in part.parameters.items():
        limit = part.limit(name, temp_c)
        numbers = (limit.low, limit.typ, limit.high) if limit else (None, None, None)
        description = parameter.description
        if description.lstrip().startswith(("=", "+", "-", "@")):  # a spreadsheet would run it as a formula
            description = "'" + description
        writer.writerow((name, *numbers, parameter.unit, description, _note(part, name, temp_c)))


def _print_table(part: "Part", temp_c: float) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    from reports.units import engineering

    table = Table(
        Column("Parameter", no_wrap=True),
        "Description",
        *(Column(heading, justify="right", no_wrap=True) for heading in ("Low", "Typ", "High")),
        "Source",
        box=None,
        pad_edge=False,
    )
    by_design = False
    for name, parameter in part.parameters.items():
        cells = []
        if limit := part.limit(name, temp_c):
            cells = [
                engineering(value, parameter.unit, digits=_ALL_DIGITS)
                for value in (limit.low, limit.typ, limit.high)
            ]
            if limit.by_design:
                cells.append(f"{limit.source}*")
                by_design = True
            else:
                cells.append(limit.source)
        table.add_row(name, parameter.description, *cells)
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(f"{part.name} at {temp_c:g} °C ({part.datasheet})", style="bold")
    console.print(table)
    if by_design:
        console.print("* Guaranteed by design, not screened by the vendor.")

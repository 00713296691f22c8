"""`ate grr`: gauge repeatability and reproducibility."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import msgspec

from ate.errors import InputError, at
from ate.files.grr_table import COLUMNS, read_trials
from ate.formulas.quantities import parse_quantity
from reports.analysis.grr import ALPHA, Study, StudyError, Where, analyse, analyse_runs
from reports.errors import StoreError
from reports.storage.store import Store
from reports.units import engineering, setting


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help=f"runs with repeats, or tables of {', '.join(COLUMNS)}",
    )
    add("--format", choices=("table", "json"), default="table", help="default: table")
    add("--tolerance", metavar="WIDTH", help="for a table: the high limit less the low one")
    add(
        "--alpha",
        type=float,
        default=ALPHA,
        help=f"pool the interaction if its p is above this (default {ALPHA})",
    )


def main(args: Namespace) -> int:
    if not 0 < args.alpha < 1:
        raise InputError("--alpha takes a number between 0 and 1")
    runs = [path.is_dir() or path.suffix.lower() == ".db" for path in args.files]
    if any(runs) and not all(runs):
        raise InputError(
            f"{args.files[runs.index(False)]}: is not a run's folder; give either runs or tables"
        )
    try:
        (_of_runs if all(runs) else _of_tables)(args)
    except StoreError as error:
        raise InputError(str(error)) from None
    except StudyError as error:
        raise InputError(f"{', '.join(map(str, args.files))}: {error}") from None
    return 0


def _of_tables(args: Namespace) -> None:
    trials, unit = read_trials(args.files)
    with at("--tolerance"):
        tolerance = None if args.tolerance is None else parse_quantity(args.tolerance, unit or None)
        if tolerance is not None and tolerance < 1e-100:
            raise InputError("give the width between the limits, which is above 0")
    study = analyse(trials, tolerance, args.alpha)
    if args.format == "json":
        print_json(study)
        return
    print(f"Parts: {study.parts}, appraisers: {study.appraisers}, trials: {study.trials}\n")
    sources = [
        (name, str(each.df), *(figure(n, ".6g") for n in (each.ss, each.ms, each.f)), figure(each.p, ".3f"))
        for name, each in study.anova.items()
    ]
    print_table(("Source", "df", "SS", "MS", "F", "p"), sources)
    if study.pooled is not None:
        verdict = "not significant, and is pooled" if study.pooled else "significant, and is kept"
        print(f"At alpha = {study.alpha:g} the interaction is {verdict}.\n")
    components = [
        (
            name,
            figure(each.variance, ".6g"),
            engineering(each.sd, unit),
            *map(figure, (each.percent_variance, each.percent_sd, each.percent_tolerance)),
        )
        for name, each in study.components.items()
    ]
    print_table(("Component", "Variance", "SD", "% variance", "% SD", "% tolerance"), components)
    print(
        f"GRR is {study.grr_percent:.2f} % of the total standard deviation; ndc = {study.ndc or 'unknown'}."
    )
    for note in study.notes:
        print(note)


def _of_runs(args: Namespace) -> None:
    if args.tolerance is not None:
        raise InputError("--tolerance is for a table; a run's limits give its tolerances")
    with ExitStack() as stack:
        stores = [stack.enter_context(Store.open(path)) for path in args.files]
        found = analyse_runs(stores, args.alpha)
    part, simulated = stores[0].run.part, any(store.run.simulated for store in stores)
    studies = {where: each for where, each in found.items() if isinstance(each, Study)}
    skipped = {where: each for where, each in found.items() if isinstance(each, str)}
    if args.format == "json":
        print_json(
            {
                "part": part,
                "simulated": simulated,
                "studies": [where.plain() | msgspec.to_builtins(each) for where, each in studies.items()],
                "skipped": [where.plain() | {"reason": why} for where, why in skipped.items()],
            }
        )
        return
    print(f"{part}: gauge R&R. An interaction is pooled where its p is above alpha = {args.alpha:g}.")
    if simulated:
        print("SIMULATED: these figures rest on a simulated bench.")
    headings = ("Parameter", "Chips × appraisers × trials", "Repeatability", "Reproducibility")
    print_table(
        (*headings, "% SD", "% tolerance", "ndc", "Pooled"), [_row(*each) for each in studies.items()]
    )
    notes: dict[str, list[Where]] = {}
    for where, each in found.items():
        for note in each.notes if isinstance(each, Study) else [f"Not analysed: {each}."]:
            notes.setdefault(note, []).append(where)
    for note, places in notes.items():
        names = ", ".join(dict.fromkeys(where.parameter for where in places))
        print(note if studies.keys() <= set(places) else f"{names}: {note}")


def _row(where: Where, study: Study) -> tuple[str, ...]:
    spreads = (study.components.get(name) for name in ("repeatability", "reproducibility"))
    return (
        heading(where.parameter, where.cell, where.temp_c, dict(where.conditions)),
        f"{study.parts} × {study.appraisers} × {study.trials}",
        *(engineering(each.sd, where.unit, digits=3) if each else "" for each in spreads),
        figure(study.grr_percent),
        figure(study.tolerance_percent),
        figure(study.ndc, "d"),
        {True: "yes", False: "no", None: ""}[study.pooled],
    )


def heading(parameter: str, cell: int | None, temp_c: float, conditions: dict[str, float]) -> str:
    name = parameter if cell is None else f"{parameter} cell {cell}"
    return ", ".join(filter(None, (name, f"{temp_c:g} °C", setting(conditions))))


def figure(value: float | None, form: str = ".2f") -> str:
    return "" if value is None else format(value, form)


def print_json(record: object) -> None:
    print(json.dumps(msgspec.to_builtins(record), indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Never wrapped or cut, so that no digit is lost. Empty columns are left out."""
    columns = [column for column in zip(headings, *rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    for first, *others in zip(*columns, strict=True):
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip())
    print()

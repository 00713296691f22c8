"""`ate grr`: gauge repeatability and reproducibility."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path

import msgspec

from ate.errors import InputError, at
from ate.files.grr_table import COLUMNS, read_trials
from ate.formulas.quantities import parse_quantity
from reports.analysis.anova import ALPHA, GaugeStudy, analyse
from reports.analysis.dataset import DataSet
from reports.analysis.grr import analyse_runs
from reports.analysis.samples import SampleKey
from reports.errors import StoreError, StudyError
from reports.storage.store import Store
from reports.units import engineering, setting

_NARROWEST_TOLERANCE = 1e-100  # a share of a narrower one could overflow
_POOLED = {True: "yes", False: "no", None: ""}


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
        if all(runs):
            _of_runs(args)
        else:
            _of_tables(args)
    except StoreError as error:
        raise InputError(str(error)) from None
    except StudyError as error:
        raise InputError(f"{', '.join(map(str, args.files))}: {error}") from None
    return 0


def _of_tables(args: Namespace) -> None:
    trials, unit = read_trials(args.files)
    with at("--tolerance"):
        tolerance = None if args.tolerance is None else parse_quantity(args.tolerance, unit or None)
        if tolerance is not None and tolerance < _NARROWEST_TOLERANCE:
            raise InputError("give the width between the limits, which is above 0")
    study = analyse(trials, tolerance, args.alpha)
    if args.format == "json":
        print_json(study)
        return
    print(f"Parts: {study.parts}, appraisers: {study.appraisers}, trials: {study.trials}\n")
    sources = []
    for name, source in study.anova.items():
        numbers = (figure(number, ".6g") for number in (source.ss, source.ms, source.f))
        sources.append((name, str(source.df), *numbers, figure(source.p, ".3f")))
    print_table(("Source", "df", "SS", "MS", "F", "p"), sources)
    if study.pooled is not None:
        verdict = "not significant, and is pooled" if study.pooled else "significant, and is kept"
        print(f"At alpha = {study.alpha:g} the interaction is {verdict}.\n")
    components = []
    for name, component in study.components.items():
        spread = (figure(component.variance, ".6g"), engineering(component.sd, unit))
        shares = (component.percent_variance, component.percent_sd, component.percent_tolerance)
        components.append((name, *spread, *map(figure, shares)))
    print_table(("Component", "Variance", "SD", "% variance", "% SD", "% tolerance"), components)
    print(
        f"GRR is {study.grr_percent:.2f} % of the total standard deviation; ndc = {study.ndc or 'unknown'}."
    )
    for note in study.notes:
        print(note)


def _of_runs(args: Namespace) -> None:
    if args.tolerance is not None:
        raise InputError("--tolerance is for a table; a run's limits give its tolerances")
    runs = []
    for path in args.files:
        with Store.open(path) as store:
            runs.append(DataSet(store))
    found = analyse_runs(runs, args.alpha)
    part, simulated = runs[0].run.part, any(data.run.simulated for data in runs)
    studies = {key: study for key, study in found.items() if isinstance(study, GaugeStudy)}
    skipped = {key: why for key, why in found.items() if isinstance(why, str)}
    if args.format == "json":
        print_json(
            {
                "part": part,
                "simulated": simulated,
                "studies": [key.plain() | msgspec.to_builtins(study) for key, study in studies.items()],
                "skipped": [key.plain() | {"reason": why} for key, why in skipped.items()],
            }
        )
        return
    print(f"{part}: gauge R&R. An interaction is pooled where its p is above alpha = {args.alpha:g}.")
    if simulated:
        print("SIMULATED: these figures rest on a simulated bench.")
    headings = ("Parameter", "Chips × appraisers × trials", "Repeatability", "Reproducibility")
    print_table(
        (*headings, "% SD", "% tolerance", "ndc", "Pooled"),
        [_row(key, study) for key, study in studies.items()],
    )
    notes: dict[str, list[SampleKey]] = {}
    for key, study in found.items():
        remarks = study.notes if isinstance(study, GaugeStudy) else [f"Not analysed: {study}."]
        for note in remarks:
            notes.setdefault(note, []).append(key)
    for note, places in notes.items():
        names = ", ".join(dict.fromkeys(key.parameter for key in places))
        print(note if studies.keys() <= set(places) else f"{names}: {note}")


def _row(key: SampleKey, study: GaugeStudy) -> tuple[str, ...]:
    spreads = (study.components.get(name) for name in ("repeatability", "reproducibility"))
    return (
        heading(key.parameter, key.cell, key.temp_c, dict(key.conditions)),
        f"{study.parts} × {study.appraisers} × {study.trials}",
        *(engineering(spread.sd, key.unit, digits=3) if spread else "" for spread in spreads),
        figure(study.grr_percent),
        figure(study.tolerance_percent),
        figure(study.ndc, "d"),
        _POOLED[study.pooled],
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

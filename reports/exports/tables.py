"""results.csv, units.csv and the JSON export."""

import csv
from functools import lru_cache
from typing import TextIO

from reports.analysis.summary import verdict_of
from reports.records import Run, Unit
from reports.storage.store import FORMAT, Store, encode

_UNIT = ["lot", "serial", "site", "part", "temp_c"]
_RESULT = ["parameter", "cell", "value", "unit", "low", "high", "uncertainty", "verdict", "note"]
_MORE = ["simulated", "attempt", "soft_bin", "bin_name", "station", "operator", "repeat", "conditions"]


@lru_cache(maxsize=4096)  # the same names, units and notes come in every chip's rows
def inert(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula. Numbers do not come through here."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r") else cell


def _degrees(temp_c: float) -> float:
    return int(temp_c) if temp_c.is_integer() else temp_c


def _chip(run: Run, unit: Unit) -> tuple[object, ...]:
    return inert(unit.lot), inert(unit.serial), unit.site, inert(run.part), _degrees(unit.temp_c)


def _more_names(run: Run) -> list[str]:
    """A tray's column comes last, so that all others are where programs expect them."""
    return [*_MORE, "socket"] if run.sockets else _MORE


def _more(run: Run, unit: Unit) -> tuple[object, ...]:
    conditions = "; ".join(f"{name}={value!r}" for name, value in unit.conditions.items())
    names = map(inert, (unit.bin_name, unit.station, run.operator))
    more = (str(run.simulated).lower(), unit.attempt, unit.soft_bin, *names, unit.repeat, inert(conditions))
    return (*more, unit.socket) if run.sockets else more


def write_results(store: Store, file: TextIO) -> None:
    table = csv.writer(file)
    table.writerow([*_UNIT, *_RESULT, "unit_verdict", *_more_names(store.run)])
    for unit in store.units(plots=False):
        chip, more = _chip(store.run, unit), _more(store.run, unit)
        for result in unit.results:
            measured = (inert(result.parameter), result.cell, result.value, inert(result.unit))
            judged = (result.low, result.high, result.uncertainty, result.verdict, inert(result.note))
            table.writerow((*chip, *measured, *judged, unit.verdict, *more))


def write_units(store: Store, file: TextIO) -> None:
    table = csv.writer(file)
    table.writerow([*_UNIT, "verdict", "bin", "bench_s", "reached_c", "started", *_more_names(store.run)])
    for unit in store.units(plots=False, results=False):
        outcome = (unit.verdict, unit.bin, round(unit.bench_s, 6), unit.reached_c, inert(unit.started))
        table.writerow((*_chip(store.run, unit), *outcome, *_more(store.run, unit)))


def write_json(store: Store, file: TextIO) -> None:
    """One object, written a unit at a time. Superseded attempts are in it, marked as such."""
    file.write(f'{{"format":{FORMAT},"run":{encode(store.run)},"units":[')
    for place, unit in enumerate(store.units(superseded=True)):
        file.write((",\n" if place else "\n") + encode(unit))
    file.write(f'\n],"verdict":"{verdict_of(store)}"}}\n')

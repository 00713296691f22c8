"""results.csv, units.csv and the JSON export."""

import csv
from typing import TextIO

from reports.records import Verdict, overall
from reports.store import FORMAT, Store, encode
from reports.summary import shortfall

_UNIT = ["lot", "serial", "site", "part", "temp_c"]
_RESULT = ["parameter", "cell", "value", "unit", "low", "high", "uncertainty", "verdict", "note"]


def _text(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula. Numbers do not come through here."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell[:1] in ("\t", "\r") else cell


def _degrees(temp_c: float) -> float:
    return int(temp_c) if temp_c.is_integer() else temp_c


def write_results(store: Store, file: TextIO) -> None:
    run = store.run
    table = csv.writer(file)
    table.writerow([*_UNIT, *_RESULT, "unit_verdict", "simulated"])
    simulated = str(run.simulated).lower()
    for unit in store.units(plots=False):
        chip = (_text(run.lot), _text(unit.serial), unit.site, _text(run.part), _degrees(unit.temp_c))
        for each in unit.results:
            measured = (_text(each.parameter), each.cell, each.value, _text(each.unit))
            judged = (each.low, each.high, each.uncertainty, each.verdict, _text(each.note))
            table.writerow((*chip, *measured, *judged, unit.verdict, simulated))


def write_units(store: Store, file: TextIO) -> None:
    run = store.run
    table = csv.writer(file)
    table.writerow([*_UNIT, "verdict", "bin", "bench_s", "reached_c", "started", "simulated"])
    simulated = str(run.simulated).lower()
    for unit in store.units(plots=False):
        chip = (_text(run.lot), _text(unit.serial), unit.site, _text(run.part), _degrees(unit.temp_c))
        outcome = (unit.verdict, unit.bin, round(unit.bench_s, 6), unit.reached_c, _text(unit.started))
        table.writerow((*chip, *outcome, simulated))


def write_json(store: Store, file: TextIO) -> None:
    """One object, written a unit at a time. The verdict comes last, when it is known."""
    file.write(f'{{"format":{FORMAT},"run":{encode(store.run)},"units":[')
    verdicts: list[Verdict] = []
    for unit in store.units():
        file.write((",\n" if verdicts else "\n") + encode(unit))
        verdicts.append(unit.verdict)
    verdicts += [each.verdict for each in shortfall(store.run, len(verdicts))]
    file.write(f'\n],"verdict":"{overall(verdicts)}"}}\n')

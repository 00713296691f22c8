"""Reading a gauge study's table."""

from collections.abc import Sequence
from pathlib import Path
from unicodedata import normalize

from ate.errors import InputError, at
from ate.files.tables import Columns, read_table
from ate.formulas.quantities import parse_quantity, parse_unit, split_quantity
from reports.analysis.grr import Trials

COLUMNS = ("part", "appraiser", "trial", "value")
_HEADINGS = {
    **dict.fromkeys(("part_no", "part_number", "sample"), "part"),
    **dict.fromkeys(("operator", "inspector"), "appraiser"),
    **dict.fromkeys(("trial_no", "replicate"), "trial"),
    **dict.fromkeys(("measurement", "reading"), "value"),
    "units": "unit",
}
_TABLE = Columns(COLUMNS, ["unit"], ["value"], _HEADINGS, ignore_others=True)


def read_trials(paths: Sequence[Path]) -> tuple[Trials, str]:
    """The readings, and their unit if they name one."""
    trials: dict[tuple[str, str], list[float]] = {}
    places: dict[tuple[str, ...], str] = {}
    spellings: dict[str, str] = {}
    unit = ""
    for row in (row for path in paths for row in read_table(path, _TABLE)):
        with at(row.place):
            if empty := [name for name in COLUMNS if not row[name]]:
                raise InputError(f"the {empty[0]} is empty")
            key = tuple(
                spellings.setdefault(normalize("NFKC", row[name]).casefold(), row[name])
                for name in COLUMNS[:3]
            )
            part, appraiser, trial = key
            if key in places:
                raise InputError(
                    f"part {part!r}, appraiser {appraiser!r}, trial {trial!r} is already in {places[key]}"
                )
            places[key] = row.place
            value = row["value"]
            if (quantity := split_quantity(value)) and not quantity[1]:
                value = f"{value} {row['unit']}"
            trials.setdefault((part, appraiser), []).append(parse_quantity(value, unit or None))
            if not unit and (quantity := split_quantity(value)):
                unit = parse_unit(quantity[1])[0]
    return trials, unit

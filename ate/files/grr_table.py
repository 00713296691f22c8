"""Reading a gauge study's table."""

from collections.abc import Sequence
from pathlib import Path
from unicodedata import normalize

from ate.errors import InputError, at
from ate.files.tables import Columns, read_table
from ate.formulas.quantities import parse_quantity, parse_unit, split_quantity
from reports.analysis.anova import GaugeTrials

COLUMNS = ("part", "appraiser", "trial", "value")
_HEADINGS = {
    **dict.fromkeys(("part_no", "part_number", "sample"), "part"),
    **dict.fromkeys(("operator", "inspector"), "appraiser"),
    **dict.fromkeys(("trial_no", "replicate"), "trial"),
    **dict.fromkeys(("measurement", "reading"), "value"),
    "units": "unit",
}
_TABLE = Columns(COLUMNS, ["unit"], ["value"], _HEADINGS, ignore_others=True)


def read_trials(paths: Sequence[Path]) -> tuple[GaugeTrials, str]:
    """The readings, and their unit if they name one."""
    trials: dict[tuple[str, str], list[float]] = {}
    places: dict[tuple[str, ...], str] = {}
    spellings: dict[str, str] = {}
    unit = ""

    def as_first_spelled(name: str) -> str:
        """So that "Ann" and "ANN" are one appraiser."""
        return spellings.setdefault(normalize("NFKC", name).casefold(), name)

    for row in (row for path in paths for row in read_table(path, _TABLE)):
        with at(row.place):
            if empty := [name for name in COLUMNS if not row[name]]:
                raise InputError(f"the {empty[0]} is empty")
            key = tuple(as_first_spelled(row[column]) for column in ("part", "appraiser", "trial"))
            part, appraiser, trial = key
            if key in places:
                raise InputError(
                    f"part {part!r}, appraiser {appraiser!r}, trial {trial!r} is already in {places[key]}"
                )
            places[key] = row.place
            value = _with_unit(row["value"], row["unit"])
            trials.setdefault((part, appraiser), []).append(parse_quantity(value, unit or None))
            if not unit:
                unit = _base_unit(value)
    return trials, unit


def _with_unit(value: str, unit_column: str) -> str:
    """A bare number takes its unit from the table's unit column."""
    quantity = split_quantity(value)
    if quantity and not quantity[1]:
        return f"{value} {unit_column}"
    return value


def _base_unit(value: str) -> str:
    quantity = split_quantity(value)
    return parse_unit(quantity[1])[0] if quantity else ""

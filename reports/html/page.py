"""report.html: one offline file, in which a chip of a large lot takes a row at most."""

from functools import cache
from itertools import islice
from typing import NamedTuple, TextIO

from jinja2 import Environment, PackageLoader, StrictUndefined
from msgspec.structs import replace

from reports import units
from reports.analysis import statistics
from reports.analysis.lot import Lot, parameters
from reports.analysis.readings import degrees, margin
from reports.analysis.summary import Summary, problems
from reports.analysis.tally import APART, ChipId
from reports.html import distributions, svg
from reports.html.characterization import FEWEST_FOR_SPREAD, Study
from reports.records import Result, Unit, Verdict
from reports.storage.store import Store

# The chips that are shown in full: the first few (of a lot, one), and the first few more that did not pass.
_FIRST_CHIPS, _FAILING_CHIPS = 3, 5
_UNITS_PER_CHIP = 12
_MOST_FAILURES = 30  # listed one by one in a campaign; with more, each chip gets a row
_MOST_FAILING_PLOTS = 6  # of a chip in a campaign
_HANDFUL = 5  # of chips; more make a lot


class Row(NamedTuple):
    unit: Unit
    result: Result


class Chip(NamedTuple):
    id: ChipId
    parameters: list[list[Row]]
    plots: list[Row]
    cut: bool  # it has more attempts than are shown


def _chip(store: Store, chip: ChipId, all_plots: bool, brief: bool) -> Chip:
    """If `brief`, only what went wrong."""
    lot, serial = chip
    attempts = (unit for unit in store.units(serial) if unit.lot == lot)
    if brief:
        attempts = (
            replace(unit, results=problems(unit)) for unit in attempts if unit.verdict != Verdict.PASS
        )
    shown = list(islice(attempts, _UNITS_PER_CHIP + 1))
    groups: dict[str, list[Row]] = {}
    for unit in sorted(shown[:_UNITS_PER_CHIP], key=lambda unit: unit.temp_c):
        for result in unit.results:
            groups.setdefault(result.parameter, []).append(Row(unit, result))
    rows = [row for group in groups.values() for row in group if row.result.plot]
    plots = [row for row in rows if all_plots or row.result.verdict in (Verdict.FAIL, Verdict.ERROR)]
    return Chip(
        chip,
        list(groups.values()),
        plots[: _MOST_FAILING_PLOTS if brief else None],
        len(shown) > _UNITS_PER_CHIP,
    )


def percent(part: int, whole: int) -> str:
    """Never rounded to all or to none."""
    if not whole:
        return "–"
    share = 100 * part / whole
    decimals = 1
    while 0 < part < whole and round(share, decimals) in (0, 100):
        decimals += 1
    return f"{share:.{decimals}f}\u00a0%"


@cache
def _pages() -> Environment:
    pages = Environment(
        loader=PackageLoader("reports.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.globals.update(svg=svg, units=units, margin=margin, percent=percent)
    pages.globals.update(distributions=distributions, statistics=statistics, APART=APART)
    pages.globals.update(FEWEST_FOR_SPREAD=FEWEST_FOR_SPREAD)
    pages.filters["degrees"] = degrees
    return pages


def write_html(store: Store, file: TextIO) -> None:
    summary = Summary(store)
    everyone, failed = list(summary.attempts), summary.failed
    swept = any(unit.conditions for unit in summary.samples.units)
    several_temps = len(summary.temps) > 1
    production = store.run.plan != "characterize" and len(everyone) > _HANDFUL and not swept
    # In a campaign, yields and whole chips give way to the study. A lot screened hot and cold has both.
    campaign = swept or (
        len(everyone) > 1 and not production and (several_temps or store.run.plan == "characterize")
    )
    study = Study(store) if campaign or several_temps else None
    grouped = [] if campaign else parameters(summary)
    lot = Lot(summary, grouped) if production else None
    first = [] if campaign else everyone[: 1 if lot else _FIRST_CHIPS]
    failing = [each for each in failed if each not in first][:_FAILING_CHIPS]
    chips = [_chip(store, each, all_plots=each in first, brief=campaign) for each in first + failing]
    crowded = campaign and sum(map(len, failed.values())) > _MOST_FAILURES

    page = _pages().get_template("report.html")
    shared = {"run": store.run, "summary": summary, "failed": failed, "chips": chips, "parameters": grouped}
    file.writelines(page.generate(shared, lot=lot, study=study, campaign=campaign, crowded=crowded))

"""report.html: one offline file, in which a chip of a large lot takes a row at most."""

from functools import cache
from itertools import islice
from typing import NamedTuple, TextIO

from jinja2 import Environment
from msgspec.structs import replace

from reports import units
from reports.analysis import statistics
from reports.analysis.dataset import DataSet
from reports.analysis.lot import LotAnalysis, parameters
from reports.analysis.summary import problems
from reports.analysis.tally import ChipId
from reports.html import distributions, svg
from reports.html.characterization import Characterization
from reports.html.environment import environment_for
from reports.records import Result, Unit, Verdict, bins
from reports.storage.store import Store

# The chips that are shown in full: the first few, by the kind of report, and a few more that did not pass.
_FIRST_CHIPS = {"chips": 3, "lot": 1, "campaign": 0}
_FAILING_CHIPS = 5
_UNITS_PER_CHIP = 12  # that are shown
_MOST_FAILURES = 30  # listed one by one in a campaign; with more, each chip gets a row
_MOST_FAILING_PLOTS = 6  # of a chip in a campaign
_HANDFUL = 5  # of chips; more make a lot


class ResultRow(NamedTuple):
    unit: Unit
    result: Result


class ChipSection(NamedTuple):
    id: ChipId
    parameters: list[list[ResultRow]]
    plots: list[ResultRow]
    cut: bool  # it has more attempts than are shown
    in_sockets: list[Unit]  # one of the shown attempts for each socket of a tray that it was in


def _chip(store: Store, chip: ChipId, all_plots: bool, brief: bool) -> ChipSection:
    """If `brief`, only what went wrong."""
    lot, serial = chip
    attempts = (unit for unit in store.units(serial) if unit.lot == lot)
    if brief:
        attempts = (
            replace(unit, results=problems(unit)) for unit in attempts if unit.verdict != Verdict.PASS
        )
    shown = list(islice(attempts, _UNITS_PER_CHIP + 1))
    groups: dict[str, list[ResultRow]] = {}
    for unit in sorted(shown[:_UNITS_PER_CHIP], key=lambda unit: unit.temp_c):
        for result in unit.results:
            groups.setdefault(result.parameter, [])
        for result in sorted(
            unit.results, key=lambda result: result.cell or 0
        ):  # set-ups take cells in any order
            groups[result.parameter].append(ResultRow(unit, result))
    rows = [row for group in groups.values() for row in group if row.result.plot]
    plots = [row for row in rows if all_plots or row.result.verdict in (Verdict.FAIL, Verdict.ERROR)]
    if brief:
        plots = plots[:_MOST_FAILING_PLOTS]
    by_socket = {unit.place: unit for unit in shown[:_UNITS_PER_CHIP] if unit.socket}
    cut = len(shown) > _UNITS_PER_CHIP
    return ChipSection(chip, list(groups.values()), plots, cut, list(by_socket.values()))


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
    pages = environment_for("reports.html")
    pages.globals.update(svg=svg, distributions=distributions, units=units, percent=percent)
    pages.globals.update(statistics=statistics, bins=bins)
    pages.filters["degrees"] = units.degrees
    return pages


def _kind_of_report(data: DataSet) -> str:
    """A "lot" leads with yields, a "campaign" with a datasheet's table, and "chips" are each shown in full."""
    chips = len(data.attempts)
    characterizing = data.run.plan.strip().lower() == "characterize"  # older runs hold it as typed
    if any(unit.conditions for unit in data.units):
        return "campaign"
    if chips > _HANDFUL and not characterizing:
        return "lot"
    if chips > 1 and (characterizing or len(data.temps) > 1):
        return "campaign"
    return "chips"


def write_html(store: Store, file: TextIO) -> None:
    data = DataSet(store)
    kind = _kind_of_report(data)
    campaign = kind == "campaign"
    # A lot that is screened hot and cold gets the datasheet's table too.
    study = Characterization(data) if campaign or len(data.temps) > 1 else None
    grouped = [] if campaign else parameters(data)
    lot = LotAnalysis(data, grouped) if kind == "lot" else None

    failed = data.failed()
    first = list(islice(data.attempts, _FIRST_CHIPS[kind]))
    failing = [chip for chip in failed if chip not in first][:_FAILING_CHIPS]
    chips = [_chip(store, chip, all_plots=chip in first, brief=campaign) for chip in first + failing]
    page = (
        _pages()
        .get_template("report.html")
        .generate(
            run=data.run,
            data=data,
            failed=failed,
            chips=chips,
            parameters=grouped,
            lot=lot,
            study=study,
            campaign=campaign,
            crowded=campaign and sum(map(len, failed.values())) > _MOST_FAILURES,
        )
    )
    file.writelines(page)

"""report.html: one offline file, in which a chip of a large lot takes a row at most."""

from functools import cache
from itertools import islice
from typing import NamedTuple, TextIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from reports import distributions, statistics, svg, units
from reports.lot import Lot, parameters
from reports.records import Result, Unit, Verdict
from reports.store import Store
from reports.summary import Summary
from reports.tally import APART, ChipId

# The chips that are shown in full: the first few (of a lot, one), and the first few more that did not pass.
_FIRST_CHIPS, _FAILING_CHIPS = 3, 5
_UNITS_PER_CHIP = 12
_HANDFUL = 5  # of chips; more make a lot


class Row(NamedTuple):
    unit: Unit
    result: Result


class Chip(NamedTuple):
    id: ChipId
    parameters: list[list[Row]]
    plots: list[Row]
    cut: bool  # it has more attempts than are shown


def margin(result: Result) -> float | None:
    """How far the value is inside its nearer limit. Negative outside."""
    if result.value is None:
        return None
    sides = ((result.low, 1), (result.high, -1))
    return min((sign * (result.value - limit) for limit, sign in sides if limit is not None), default=None)


def _chip(store: Store, chip: ChipId, all_plots: bool) -> Chip:
    lot, serial = chip
    attempts = (unit for unit in store.units(serial) if unit.lot == lot)
    shown = list(islice(attempts, _UNITS_PER_CHIP + 1))
    groups: dict[str, list[Row]] = {}
    for unit in sorted(shown[:_UNITS_PER_CHIP], key=lambda unit: unit.temp_c):
        for result in unit.results:
            groups.setdefault(result.parameter, []).append(Row(unit, result))
    rows = [row for group in groups.values() for row in group if row.result.plot]
    plots = [row for row in rows if all_plots or row.result.verdict in (Verdict.FAIL, Verdict.ERROR)]
    return Chip(chip, list(groups.values()), plots, len(shown) > _UNITS_PER_CHIP)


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
        loader=PackageLoader("reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.globals.update(svg=svg, units=units, margin=margin, percent=percent)
    pages.globals.update(distributions=distributions, statistics=statistics, APART=APART)
    pages.filters["degrees"] = lambda temp_c: f"{temp_c:g}\u00a0°C".replace("-", "−")
    return pages


def write_html(store: Store, file: TextIO) -> None:
    summary = Summary(store)
    grouped = parameters(summary)
    everyone, failed = list(summary.attempts), summary.failed
    lot = Lot(summary, grouped) if len(everyone) > _HANDFUL else None
    first = everyone[: 1 if lot else _FIRST_CHIPS]
    failing = [each for each in failed if each not in first][:_FAILING_CHIPS]
    chips = [_chip(store, each, all_plots=each in first) for each in first + failing]

    page = _pages().get_template("report.html")
    file.writelines(
        page.generate(run=store.run, summary=summary, failed=failed, chips=chips, parameters=grouped, lot=lot)
    )

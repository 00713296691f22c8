"""report.html: one offline file, whose size does not grow with the lot."""

from collections.abc import Iterable
from functools import cache
from itertools import islice
from typing import NamedTuple, TextIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from reports import svg, units
from reports.records import Result, Unit, Verdict
from reports.store import Store
from reports.summary import Spread, Summary

# The chips that are shown in full: the first few, and the first few more that did not pass.
_FIRST_CHIPS, _FAILING_CHIPS = 3, 5
_UNITS_PER_CHIP = 12


class Row(NamedTuple):
    temp_c: float
    result: Result


class Chip(NamedTuple):
    serial: str
    parameters: list[list[Row]]
    plots: list[Row]
    cut: bool  # it has more attempts than are shown


def margin(result: Result) -> float | None:
    """How far the value is inside its nearer limit. Negative outside."""
    if result.value is None:
        return None
    sides = ((result.low, 1), (result.high, -1))
    return min((sign * (result.value - limit) for limit, sign in sides if limit is not None), default=None)


def _chip(serial: str, attempts: Iterable[Unit], all_plots: bool) -> Chip:
    shown = list(islice(attempts, _UNITS_PER_CHIP + 1))
    groups: dict[str, list[Row]] = {}
    for unit in sorted(shown[:_UNITS_PER_CHIP], key=lambda unit: unit.temp_c):
        for result in unit.results:
            groups.setdefault(result.parameter, []).append(Row(unit.temp_c, result))
    rows = [row for group in groups.values() for row in group if row.result.plot]
    plots = [row for row in rows if all_plots or row.result.verdict in (Verdict.FAIL, Verdict.ERROR)]
    return Chip(serial, list(groups.values()), plots, len(shown) > _UNITS_PER_CHIP)


@cache
def _pages() -> Environment:
    pages = Environment(
        loader=PackageLoader("reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.globals.update(svg=svg, units=units, margin=margin)
    pages.filters["degrees"] = lambda temp_c: f"{temp_c:g}\u00a0°C".replace("-", "−")
    return pages


def write_html(store: Store, file: TextIO) -> None:
    summary = Summary(store.units(plots=False), store.run)
    serials = list(summary.chips)
    failing = [each for each in serials[_FIRST_CHIPS:] if summary.chips[each] != Verdict.PASS]
    chips = [_chip(each, store.units(each), all_plots=True) for each in serials[:_FIRST_CHIPS]]
    chips += [_chip(each, store.units(each), all_plots=False) for each in failing[:_FAILING_CHIPS]]
    spreads: dict[str, list[Spread]] = {}
    for spread in sorted(summary.spreads.values(), key=lambda spread: spread.temp_c):
        spreads.setdefault(spread.first.parameter, []).append(spread)

    page = _pages().get_template("report.html")
    file.writelines(
        page.generate(run=store.run, summary=summary, chips=chips, spreads=list(spreads.values()))
    )

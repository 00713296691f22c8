"""JUnit XML: a suite per chip and temperature, a case per result. Only a pass looks green."""

import re
from collections import Counter
from typing import TextIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from reports.analysis.summary import run_verdict, shortfall, tally_of
from reports.records import Result, Run, Unit, Verdict, overall
from reports.storage.store import Store
from reports.units import label, limits, reading, setting

# NOT_RUN is an error, since CI servers count a skipped case as a success.
_TAGS = {Verdict.FAIL: "failure", Verdict.ERROR: "error", Verdict.NOT_RUN: "error"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _cases(unit: Unit) -> list[Result]:
    """The results, and one more where they alone would hide that the chip did not pass."""
    verdicts = [result.verdict for result in unit.results]
    if unit.verdict == Verdict.PASS or (verdicts and overall(verdicts) == unit.verdict):
        return unit.results
    return [*unit.results, Result(parameter="chip", verdict=unit.verdict, note="the test did not complete")]


def _totals(counts: Counter[str | None]) -> dict[str, str]:
    return {"tests": str(counts.total()), "failures": str(counts["failure"]), "errors": str(counts["error"])}


def _suite(name: str, cases: list[Result], properties: dict[str, object], **attributes: str) -> str:
    counts = Counter(_TAGS.get(result.verdict) for result in cases)
    suite = Element("testsuite", {"name": name, **_totals(counts), **attributes})
    listed = SubElement(suite, "properties")
    for key, value in properties.items():
        SubElement(listed, "property", name=key, value=str(value))
    for result in cases:
        case = SubElement(suite, "testcase", classname=name, name=label(result))
        bounds = limits(result)
        parts = (result.verdict, reading(result), bounds and f"limits {bounds}", result.note)
        message = "; ".join(filter(None, parts))
        if tag := _TAGS.get(result.verdict):
            SubElement(case, tag, type=result.verdict, message=message)
        else:
            SubElement(case, "system-out").text = message
    indent(suite)
    return _NOT_XML.sub("\ufffd", tostring(suite, encoding="unicode")) + "\n"


def _name(run: Run) -> str:
    return f"{run.part} (simulated)" if run.simulated else run.part


def write_junit(store: Store, file: TextIO) -> None:
    run = store.run
    common: dict[str, object] = {"simulated": str(run.simulated).lower(), "lot": run.lot, "plan": run.plan}
    tally = tally_of(store)
    common["run_verdict"] = run_verdict(run, tally)
    several_lots = len({lot for lot, _ in tally.chips}) > 1
    if run.notes:
        common["notes"] = "\n".join(run.notes)
    counts: Counter[str | None] = Counter()
    for unit in store.units(plots=False):
        counts.update(_TAGS.get(result.verdict) for result in _cases(unit))
    missing = shortfall(run, tally)
    counts.update(_TAGS.get(result.verdict) for result in missing)
    totals = " ".join(f'{key}="{value}"' for key, value in _totals(counts).items())
    file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites {totals}>\n')
    if missing:
        file.write(_suite(_name(run), missing, common))
    for unit in store.units(plots=False):
        lot = f" lot {unit.lot}" if several_lots else ""
        name = f"{_name(run)}{lot} chip {unit.serial} at {unit.temp_c:g} °C"
        name = ", ".join(filter(None, (name, setting(unit.conditions, unit.repeat))))
        fields = ("lot", "serial", "station", "site", "attempt", "bin", "soft_bin", "bin_name")
        properties = common | {field: getattr(unit, field) for field in fields}
        if unit.socket is not None:
            properties["socket"] = unit.socket
        file.write(_suite(name, _cases(unit), properties, time=f"{unit.bench_s:.3f}", timestamp=unit.started))
    file.write("</testsuites>\n")

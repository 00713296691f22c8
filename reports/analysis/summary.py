"""The verdict on a whole run, and why a run or a unit did not pass."""

from reports.analysis.tally import Tally
from reports.records import Result, Run, Unit, Verdict, overall
from reports.storage.store import Store


def problems(unit: Unit) -> list[Result]:
    """Why a unit did not pass. What was skipped for one reason is told once."""
    found = [result for result in unit.results if result.verdict in (Verdict.FAIL, Verdict.ERROR)]
    if unit.verdict == Verdict.FAIL and found:
        return found
    skipped: dict[str, dict[str, None]] = {}
    for result in unit.results:
        if result.verdict == Verdict.NOT_RUN:
            skipped.setdefault(result.note, {})[result.parameter] = None
    for note, names in skipped.items():
        found.append(Result(parameter=", ".join(names), verdict=Verdict.NOT_RUN, note=note))
    if found or unit.verdict == Verdict.PASS:
        return found
    return [Result(parameter="Whole chip", verdict=unit.verdict, note="the test did not complete")]


def tally_of(store: Store) -> Tally:
    """Yields and bins. No results are loaded, so it names no failures."""
    tally = Tally(store.run.per_chip)
    for unit in store.units(plots=False, results=False, superseded=True):
        tally.add(unit)
    return tally


def shortfall(run: Run, tally: Tally) -> list[Result]:
    """What keeps a run from passing, though all that it holds may."""
    if tally.units < run.planned:
        note = (
            f"the run ended early: {run.planned - tally.units} of {run.planned} chip tests were never begun"
        )
    elif tally.lacking:
        note = f"{tally.lacking} of {len(tally.chips)} chips had fewer than their {run.per_chip} tests"
    elif not tally.units:
        note = "no chip was tested"
    else:
        return []
    return [Result(parameter="run", verdict=Verdict.NOT_RUN, note=note)]


def run_verdict(run: Run, tally: Tally) -> Verdict:
    """The one rule for a whole run. Superseded attempts do not count, and what is missing does."""
    return overall([*tally.verdicts, *(missing.verdict for missing in shortfall(run, tally))])


def verdict_of(store: Store) -> Verdict:
    """The verdict on a stored run. No results are loaded."""
    return run_verdict(store.run, tally_of(store))

"""What a run comes to, gathered in one pass."""

from typing import NamedTuple

from msgspec.structs import replace

from reports.analysis.samples import Samples
from reports.analysis.tally import ChipId, Tally
from reports.records import Result, Run, Unit, Verdict, overall
from reports.storage.store import Store


def problems(unit: Unit) -> list[Result]:
    """Why a unit did not pass. What was skipped for one reason is told once."""
    found = [each for each in unit.results if each.verdict in (Verdict.FAIL, Verdict.ERROR)]
    if unit.verdict == Verdict.FAIL and found:
        return found
    skipped: dict[str, dict[str, None]] = {}
    for each in unit.results:
        if each.verdict == Verdict.NOT_RUN:
            skipped.setdefault(each.note, {})[each.parameter] = None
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


def verdict_of(store: Store) -> Verdict:
    """The one rule for a whole run. Superseded attempts do not count, and what is missing does."""
    tally = tally_of(store)
    return overall([*tally.verdicts, *(each.verdict for each in shortfall(store.run, tally))])


class Attempt(NamedTuple):
    unit: Unit  # without its results
    problems: list[Result]


class Summary:
    def __init__(self, store: Store) -> None:
        self.verdict = verdict_of(store)
        self.tally = Tally(store.run.per_chip)
        self.samples = Samples()  # of the attempts that count
        self.attempts: dict[ChipId, list[Attempt]] = {}  # superseded ones too
        for unit in store.units(plots=False, superseded=True):
            self.tally.add(unit)
            if not unit.superseded:
                self.samples.add(unit)
            bare = replace(unit, results=[]) if unit.superseded else self.samples.units[-1]
            self.attempts.setdefault((unit.lot, unit.serial), []).append(Attempt(bare, problems(unit)))
        self.shortfall = shortfall(store.run, self.tally)
        every = [each.unit for attempts in self.attempts.values() for each in attempts]
        self.temps = sorted({each.temp_c for each in every})
        self.lots = list(dict.fromkeys(each.lot for each in every))
        self.stations = list(dict.fromkeys(each.station for each in every))

    @property
    def failed(self) -> dict[ChipId, list[tuple[Unit, Result]]]:
        """Each chip that does not pass, and why. The problems behind its bin come first."""
        found = {}
        for chip, outcome in self.tally.chips.items():
            if outcome.verdict != Verdict.PASS:
                counting = [each for each in self.attempts[chip] if not each.unit.superseded]
                counting.sort(key=lambda each: each.unit.bin != outcome.bin)
                lack = Result(
                    parameter="Whole chip", verdict=Verdict.NOT_RUN, note="some tests were never begun"
                )
                reasons = [(unit, result) for unit, results in counting for result in results]
                found[chip] = reasons or [(self.attempts[chip][-1].unit, lack)]
        return found

    @property
    def retested(self) -> dict[ChipId, list[Attempt]]:
        """The superseded attempts of each chip that has any, and those that took their place."""
        found = {
            chip: [each for each in attempts if each.unit.superseded or each.unit.attempt > 1]
            for chip, attempts in self.attempts.items()
        }
        return {chip: attempts for chip, attempts in found.items() if attempts}

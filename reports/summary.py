"""What a run comes to, gathered in one pass. Only a verdict per chip grows with the lot."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from msgspec.structs import replace

from reports.records import Result, Run, Unit, Verdict, overall

MOST_ROWS = 100  # kept of each list that grows with the lot


@dataclass
class Spread:
    """One parameter and cell at one temperature, over all chips."""

    first: Result
    temp_c: float
    verdicts: Counter[Verdict] = field(default_factory=Counter)
    count: int = 0  # of the results that have a value
    total: float = 0.0
    least: float = float("inf")
    most: float = float("-inf")

    def add(self, result: Result) -> None:
        self.verdicts[result.verdict] += 1
        if (value := result.value) is not None:
            self.count += 1
            self.total += value
            self.least = min(self.least, value)
            self.most = max(self.most, value)

    @property
    def mean(self) -> Result:
        return replace(self.first, value=self.total / self.count if self.count else None)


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


def shortfall(run: Run, units: int) -> list[Result]:
    """What keeps a run that ended early from passing, though all that it holds may."""
    note = f"the run ended early: {run.planned - units} of {run.planned} chip tests were never begun"
    return [Result(parameter="run", verdict=Verdict.NOT_RUN, note=note)] if units < run.planned else []


class Summary:
    def __init__(self, units: Iterable[Unit], run: Run) -> None:
        self._tested: Counter[str] = Counter()
        self.chips: dict[str, Verdict] = {}  # over all temperatures
        self.units: list[Unit] = []  # the first ones
        self.unit_count = 0
        self.problems: list[tuple[Unit, Result]] = []  # the first ones
        self.problem_count = 0
        self.temps: set[float] = set()
        self.spreads: dict[tuple[str, int | None, float], Spread] = {}
        for unit in units:
            self._add(unit)
        for serial, tested in self._tested.items():
            if tested < run.per_chip:
                self.chips[serial] = overall([self.chips[serial], Verdict.NOT_RUN])
        self.shortfall = shortfall(run, self.unit_count)
        self.verdict = overall([*self.chips.values(), *(each.verdict for each in self.shortfall)])
        self.tally = Counter(self.chips.values())

    def _add(self, unit: Unit) -> None:
        self.chips[unit.serial] = overall([unit.verdict, self.chips.get(unit.serial, unit.verdict)])
        self.temps.add(unit.temp_c)
        self.unit_count += 1
        self._tested[unit.serial] += 1
        bare = replace(unit, results=[])
        if len(self.units) < MOST_ROWS:
            self.units.append(bare)
        found = problems(unit)
        self.problem_count += len(found)
        self.problems += [(bare, each) for each in found[: MOST_ROWS - len(self.problems)]]
        for result in unit.results:
            key = (result.parameter, result.cell, unit.temp_c)
            spread = self.spreads.get(key)
            if spread is None or not spread.count:  # one that was not run may lack its limits
                spread = self.spreads[key] = Spread(
                    result, unit.temp_c, spread.verdicts if spread else Counter()
                )
            spread.add(result)

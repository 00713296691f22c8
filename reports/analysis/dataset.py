"""The one data set that feeds every report, study and comparison. It is read from a store in one pass."""

from typing import NamedTuple

from msgspec.structs import replace

from reports.analysis.samples import Sample, SampleKey
from reports.analysis.summary import problems, run_verdict, shortfall
from reports.analysis.tally import ChipId, Tally, chip_of
from reports.records import Result, Unit, Verdict
from reports.storage.store import Store


class Attempt(NamedTuple):
    unit: Unit  # without its results
    problems: list[Result]


class DataSet:
    """A run's chips, yields and values. It keeps no plots, and only the numbers of a result that passed.

    For example:

        with Store.open(folder) as store:
            data = DataSet(store)
        for key, sample in data.samples.items():
            print(key.parameter, sample.distribution().values.mean())
    """

    def __init__(self, store: Store) -> None:
        self.run = store.run
        self.tally = Tally(self.run.per_chip)
        self.attempts: dict[ChipId, list[Attempt]] = {}  # superseded ones too
        self.units: list[Unit] = []  # the attempts that count, without their results
        self._samples: dict[tuple[object, ...], Sample] = {}
        self._chip_numbers: dict[ChipId, int] = {}
        for unit in store.units(plots=False, superseded=True):
            self._add(unit)

        self.samples: dict[SampleKey, Sample] = {sample.key: sample for sample in self._samples.values()}
        self.shortfall = shortfall(self.run, self.tally)
        self.verdict = run_verdict(self.run, self.tally)
        tested = [attempt.unit for attempts in self.attempts.values() for attempt in attempts]
        self.temps = sorted({unit.temp_c for unit in tested})
        self.lots = list(dict.fromkeys(unit.lot for unit in tested))
        self.stations = list(dict.fromkeys(unit.station for unit in tested))

    def _add(self, unit: Unit) -> None:
        chip, bare = chip_of(unit), replace(unit, results=[])
        self.tally.add(unit)
        self.attempts.setdefault(chip, []).append(Attempt(bare, problems(unit)))
        if unit.superseded:
            return
        chip_number = self._chip_numbers.setdefault(chip, len(self._chip_numbers))
        point = (unit.temp_c, *sorted(unit.conditions.items()))
        for result in unit.results:
            key = (result.parameter, result.cell, point)
            if key not in self._samples:
                self._samples[key] = Sample(result, unit, self.units)
            self._samples[key].add(result, chip_number, owner=len(self.units))
        self.units.append(bare)

    def by_parameter(self) -> dict[str, list[Sample]]:
        """The samples, in the order of testing."""
        groups: dict[str, list[Sample]] = {}
        for key, sample in self.samples.items():
            groups.setdefault(key.parameter, []).append(sample)
        return groups

    def failed(self) -> dict[ChipId, list[tuple[Unit, Result]]]:
        """Each chip that does not pass, and why. The problems behind its bin come first."""
        found = {}
        for chip, outcome in self.tally.chips.items():
            if outcome.verdict == Verdict.PASS:
                continue
            counting = [attempt for attempt in self.attempts[chip] if not attempt.unit.superseded]
            counting.sort(key=lambda attempt: attempt.unit.bin != outcome.bin)
            reasons = [(unit, result) for unit, results in counting for result in results]
            if not reasons:
                note = "some tests were never begun"
                missing = Result(parameter="Whole chip", verdict=Verdict.NOT_RUN, note=note)
                reasons = [(self.attempts[chip][-1].unit, missing)]
            found[chip] = reasons
        return found

    def retested(self) -> dict[ChipId, list[Attempt]]:
        """The superseded attempts of each chip that has any, and those that took their place."""
        found: dict[ChipId, list[Attempt]] = {}
        for chip, attempts in self.attempts.items():
            for attempt in attempts:
                if attempt.unit.superseded or attempt.unit.attempt > 1:
                    found.setdefault(chip, []).append(attempt)
        return found

"""Yields and bins, kept up to date one attempt at a time. A chip is a lot and a serial."""

from collections import Counter
from typing import NamedTuple

from reports.records import Unit, Verdict, overall
from reports.records.bins import PARTIAL_PASS, UNFINISHED_BIN, UNJUDGED_BINS

ChipId = tuple[str, str]  # lot and serial


def chip_of(unit: Unit) -> ChipId:
    return unit.lot, unit.serial


class Yield(NamedTuple):
    passed: int
    tested: int


class ChipOutcome(NamedTuple):
    verdict: Verdict
    bin: int = UNFINISHED_BIN
    soft_bin: int = UNFINISHED_BIN
    bin_name: str = ""
    failed: tuple[str, ...] = ()  # parameters


def judged(attempt: Unit | ChipOutcome) -> bool:
    """Whether an attempt gave a verdict on the chip, and not on the contact or the bench."""
    if attempt.verdict == Verdict.PASS and attempt.soft_bin == PARTIAL_PASS.soft:
        return True  # so that a partial run has a pass rate
    return attempt.verdict in (Verdict.PASS, Verdict.FAIL) and attempt.bin not in UNJUDGED_BINS


class Tally:
    """Takes every attempt, retests included, in the order made. A chip needs `per_chip` units to pass.

    Both yields are of the same chips, those that were ever judged. So a retest that ends in a bench error
    cannot take a bad chip out of the final yield.
    """

    def __init__(self, per_chip: int = 1) -> None:
        self.per_chip = per_chip
        self.chips: dict[ChipId, ChipOutcome] = {}  # as each stands now
        self.firsts: dict[ChipId, ChipOutcome] = {}  # of the chips that were judged
        self.units = 0  # that count
        self.apart: Counter[int] = Counter()  # attempts that were not judged, by hard bin
        self._latest: dict[ChipId, dict[str, ChipOutcome]] = {}
        self._earliest: dict[ChipId, dict[str, ChipOutcome]] = {}
        self._now: Counter[ChipOutcome] = Counter()
        self._first: Counter[ChipOutcome] = Counter()
        self._passed = 0

    def add(self, unit: Unit) -> None:
        chip, key = chip_of(unit), repr(unit.key[2:])  # the rest of the key, after the lot and serial
        failed = dict.fromkeys(result.parameter for result in unit.results if result.verdict == Verdict.FAIL)
        outcome = ChipOutcome(unit.verdict, unit.bin, unit.soft_bin, unit.bin_name, tuple(failed))
        self._count(chip, -1)  # take the chip out of the totals, and put it back as it then stands
        latest = self._latest.setdefault(chip, {})
        if key not in latest:
            self.units += 1
        latest[key] = outcome
        self.chips[chip] = self._whole(latest)
        if judged(outcome):
            earliest = self._earliest.setdefault(chip, {})
            earliest.setdefault(key, outcome)
            if judged(first := self._whole(earliest)):
                self.firsts[chip] = first
        else:
            self.apart[unit.bin] += 1
        self._count(chip, 1)

    @property
    def first_pass(self) -> Yield:
        passed = sum(chips for outcome, chips in self._first.items() if outcome.verdict == Verdict.PASS)
        return Yield(passed, len(self.firsts))

    @property
    def final(self) -> Yield:
        return Yield(self._passed, len(self.firsts))

    @property
    def verdicts(self) -> Counter[Verdict]:
        """Chips by verdict."""
        return Counter(outcome.verdict for outcome in self._now.elements())

    @property
    def bins(self) -> Counter[int]:
        """Chips by hard bin. Each is in one."""
        counts: Counter[int] = Counter()
        for (hard, _, _), chips in self.soft_bins.items():
            counts[hard] += chips
        return counts

    @property
    def unjudged_bins(self) -> Counter[int]:
        """The chips that have no verdict of their own now, by hard bin."""
        return Counter(outcome.bin for outcome in self._now.elements() if not judged(outcome))

    @property
    def soft_bins(self) -> dict[tuple[int, int, str], int]:
        """Chips by hard bin, soft bin and name, in that order."""
        counts: Counter[tuple[int, int, str]] = Counter()
        for outcome, chips in self._now.items():
            if chips:
                counts[outcome.bin, outcome.soft_bin, outcome.bin_name] += chips
        return dict(sorted(counts.items()))

    @property
    def lacking(self) -> int:
        """How many chips have too few units."""
        return sum(len(units) < self.per_chip for units in self._latest.values())

    def top_failures(self, n: int | None = None, first_pass: bool = False) -> list[tuple[str, int]]:
        """Parameters, and how many chips fail each. Contact failures are left to `bins`."""
        counts: Counter[str] = Counter()
        outcomes = self._first if first_pass else self._now
        for outcome, chips in outcomes.items():
            if chips and judged(outcome):
                counts.update(dict.fromkeys(outcome.failed, chips))
        return sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:n]

    def _whole(self, units: dict[str, ChipOutcome]) -> ChipOutcome:
        """A chip goes to the bin of its first unit with the worst verdict."""
        outcomes = sorted(units.values(), key=lambda outcome: not judged(outcome))
        if len(outcomes) < self.per_chip:
            outcomes.append(ChipOutcome(Verdict.NOT_RUN))
        if len(outcomes) == 1:
            return outcomes[0]
        verdict = overall(outcome.verdict for outcome in outcomes)
        worst = next((outcome for outcome in outcomes if outcome.verdict == verdict), outcomes[0])
        failed = {name: None for outcome in outcomes if judged(outcome) for name in outcome.failed}
        return worst._replace(failed=tuple(failed))

    def _count(self, chip: ChipId, sign: int) -> None:
        if now := self.chips.get(chip):
            self._now[now] += sign
            if first := self.firsts.get(chip):
                self._first[first] += sign
                if now.verdict == Verdict.PASS:
                    self._passed += sign

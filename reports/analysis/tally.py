"""Yields and bins, kept up to date one attempt at a time. A chip is a lot and a serial."""

from collections import Counter
from typing import NamedTuple

from reports.records import Unit, Verdict, overall

UNFINISHED_BIN, CONTACT_BIN, BENCH_BIN = 0, 8, 9
APART = (CONTACT_BIN, BENCH_BIN, UNFINISHED_BIN)  # these say nothing about the chip

ChipId = tuple[str, str]


class Yield(NamedTuple):
    passed: int
    tested: int


class Outcome(NamedTuple):
    verdict: Verdict
    bin: int = UNFINISHED_BIN
    soft_bin: int = UNFINISHED_BIN
    bin_name: str = ""
    failed: tuple[str, ...] = ()  # parameters


def judged(attempt: Unit | Outcome) -> bool:
    """Whether an attempt gave a verdict on the chip, and not on the contact or the bench."""
    return attempt.verdict in (Verdict.PASS, Verdict.FAIL) and attempt.bin not in APART


class Tally:
    """Takes every attempt, retests included, in the order made. A chip needs `per_chip` units to pass.

    Both yields are of the same chips, those that were ever judged. So a retest that ends in a bench error
    cannot take a bad chip out of the final yield.
    """

    def __init__(self, per_chip: int = 1) -> None:
        self.per_chip = per_chip
        self.chips: dict[ChipId, Outcome] = {}  # as each stands now
        self.firsts: dict[ChipId, Outcome] = {}  # of the chips that were judged
        self.units = 0  # that count
        self.apart: Counter[int] = Counter()  # attempts that were not judged, by hard bin
        self._latest: dict[ChipId, dict[str, Outcome]] = {}
        self._earliest: dict[ChipId, dict[str, Outcome]] = {}
        self._now: Counter[Outcome] = Counter()
        self._first: Counter[Outcome] = Counter()
        self._passed = 0

    def add(self, unit: Unit) -> None:
        chip, key = (unit.lot, unit.serial), repr(unit.key[2:])
        failed = {each.parameter: None for each in unit.results if each.verdict == Verdict.FAIL}
        outcome = Outcome(unit.verdict, unit.bin, unit.soft_bin, unit.bin_name, tuple(failed))
        self._count(chip, -1)
        latest = self._latest.setdefault(chip, {})
        self.units += key not in latest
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
        return Yield(
            sum(n for each, n in self._first.items() if each.verdict == Verdict.PASS), len(self.firsts)
        )

    @property
    def final(self) -> Yield:
        return Yield(self._passed, len(self.firsts))

    @property
    def verdicts(self) -> Counter[Verdict]:
        """Chips by verdict."""
        return Counter(each.verdict for each in self._now.elements())

    @property
    def bins(self) -> Counter[int]:
        """Chips by hard bin. Each is in one."""
        counts: Counter[int] = Counter()
        for (hard, _, _), n in self.soft_bins.items():
            counts[hard] += n
        return counts

    @property
    def soft_bins(self) -> dict[tuple[int, int, str], int]:
        """Chips by hard bin, soft bin and name, in that order."""
        counts: Counter[tuple[int, int, str]] = Counter()
        for each, n in (+self._now).items():
            counts[each.bin, each.soft_bin, each.bin_name] += n
        return dict(sorted(counts.items()))

    @property
    def lacking(self) -> int:
        """How many chips have too few units."""
        return sum(len(each) < self.per_chip for each in self._latest.values())

    def top_failures(self, n: int | None = None, first_pass: bool = False) -> list[tuple[str, int]]:
        """Parameters, and how many chips fail each. Contact failures are left to `bins`."""
        counts: Counter[str] = Counter()
        for each, chips in (+(self._first if first_pass else self._now)).items():
            counts.update(dict.fromkeys(each.failed if judged(each) else (), chips))
        return sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:n]

    def _whole(self, units: dict[str, Outcome]) -> Outcome:
        """A chip goes to the bin of its first unit with the worst verdict."""
        outcomes = sorted(units.values(), key=lambda each: not judged(each))
        if len(outcomes) < self.per_chip:
            outcomes.append(Outcome(Verdict.NOT_RUN))
        if len(outcomes) == 1:
            return outcomes[0]
        verdict = overall(each.verdict for each in outcomes)
        worst = next((each for each in outcomes if each.verdict == verdict), outcomes[0])
        failed = {name: None for each in outcomes if judged(each) for name in each.failed}
        return worst._replace(failed=tuple(failed))

    def _count(self, chip: ChipId, sign: int) -> None:
        if now := self.chips.get(chip):
            self._now[now] += sign
            if first := self.firsts.get(chip):
                self._first[first] += sign
                self._passed += sign * (now.verdict == Verdict.PASS)

"""The bin numbers. A soft bin is a hundred times the hard one, plus the failing test's place in that bin."""

from collections.abc import Mapping
from typing import NamedTuple

from reports.records import Unit, Verdict

UNFINISHED_BIN = 0  # an attempt that never got as far as a bin
PASS_BIN = 1
FAIL_BINS = range(2, 8)  # a plan shares these out among its tests
CONTACT_BIN = 8
BENCH_BIN = 9

# These bins say nothing about the chip, so they count in no yield.
UNJUDGED_BINS = {
    CONTACT_BIN: "Contact failures",
    BENCH_BIN: "Bench errors, incomplete",
    UNFINISHED_BIN: "Never finished",
}

_SOFT_BINS_IN_HARD = 100


class Bin(NamedTuple):
    hard: int
    soft: int
    name: str

    @classmethod
    def at(cls, hard: int, place: int, name: str) -> "Bin":
        """The soft bin at `place` in a hard bin. Places past the last soft bin share it."""
        return cls(hard, _SOFT_BINS_IN_HARD * hard + min(place, _SOFT_BINS_IN_HARD - 1), name)


GOOD = Bin.at(PASS_BIN, 0, "Pass")
OTHER_FAILURE = Bin.at(FAIL_BINS[0], 0, "Fail")  # of a test that the plan gives no bin
NO_CONTACT = Bin.at(CONTACT_BIN, 0, "Contact")
BENCH_ERROR = Bin.at(BENCH_BIN, 0, "Bench error")
INCOMPLETE = Bin.at(BENCH_BIN, 1, "Not fully tested")


def bin_of(unit: Unit, bins: Mapping[str, Bin]) -> Bin:
    """The bin for a unit's verdict. A failure goes to the bin that `bins` gives the first test that failed."""
    if unit.verdict is Verdict.FAIL:
        first_failure = next(result for result in unit.results if result.verdict is Verdict.FAIL)
        return bins.get(first_failure.parameter, OTHER_FAILURE)
    if unit.verdict is Verdict.PASS:
        return GOOD
    if unit.verdict is Verdict.ERROR:
        return BENCH_ERROR
    return INCOMPLETE

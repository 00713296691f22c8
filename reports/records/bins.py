"""The bin numbers. A soft bin is a hundred times the hard one, plus the failing test's place in that bin."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from reports.records import Run, Unit, Verdict

UNFINISHED_BIN = 0  # an attempt that never got as far as a bin
PASS_BIN = 1  # the whole plan ran, and the chip met it
FAIL_BINS = range(2, 8)  # a plan shares these out among its tests
CONTACT_BIN = 8
BENCH_BIN = 9

# These bins say nothing about the chip, so they count in no yield. `PARTIAL_PASS` is the one exception.
UNJUDGED_BINS = {
    CONTACT_BIN: "Contact failures",
    BENCH_BIN: "Bench errors, incomplete",
    UNFINISHED_BIN: "Never finished",
}

PARTIAL_WARNING = "Partial run: a chip that passes is not known to be good. Do not ship it."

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
PARTIAL_PASS = Bin.at(BENCH_BIN, 2, "Partial test only")  # passed all that a run with `--only` asked for


def bin_of(unit: Unit, bins: Mapping[str, Bin], *, partial: bool) -> Bin:
    """The bin for a unit's verdict.

    Args:
        unit: A finished test of a chip, with its results.
        bins: The bin of each test. A failure goes to that of the first test that failed.
        partial: Whether the run left out part of the plan.
    """
    if unit.verdict is Verdict.FAIL:
        first_failure = next(result for result in unit.results if result.verdict is Verdict.FAIL)
        return bins.get(first_failure.parameter, OTHER_FAILURE)
    if unit.verdict is Verdict.PASS:
        return PARTIAL_PASS if partial else GOOD
    if unit.verdict is Verdict.ERROR:
        return BENCH_ERROR
    return INCOMPLETE


def in_bin(unit: Unit, to: Bin) -> Unit:
    """A copy of the unit, in another bin."""
    return replace(unit, bin=to.hard, soft_bin=to.soft, bin_name=to.name)


def with_partial_bin(run: Run, unit: Unit) -> Unit:
    """A stored unit as it must be sorted. Release 0.1.0 stored the passes of a partial run in bin 1."""
    if run.partial and unit.bin == PASS_BIN:
        return in_bin(unit, PARTIAL_PASS)
    return unit

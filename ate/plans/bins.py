"""Which bin each test of a plan fails into. The numbers themselves are in `reports.records.bins`."""

from collections import Counter
from collections.abc import Mapping

from msgspec import Struct

from ate.errors import InputError, at, unknown
from reports.records.bins import (
    BENCH_BIN,
    CONTACT_BIN,
    FAIL_BINS,
    NO_CONTACT,
    OTHER_FAILURE,
    PASS_BIN,
    Bin,
)

CONTACT = "CONTACT"  # the name of the contact check


class BinEntry(Struct, forbid_unknown_fields=True):
    """A plan's `[bins.N]` table."""

    name: str
    tests: list[str] = []
    methods: list[str] = []


def assign(entries: Mapping[str, BinEntry], methods: Mapping[str, str]) -> dict[str, Bin]:
    """The bin of each test, by the test's name.

    Args:
        entries: The plan's bins, by their number as it is written.
        methods: The name of each test's method, in the order of the plan.
    """
    for number, entry in entries.items():
        with at(f"bins.{number}"):
            _check(number, entry, methods)
    bins = {CONTACT: NO_CONTACT}
    tests_in: Counter[int] = Counter()
    for test, method in methods.items():
        hard = _hard_bin(entries, test, method)
        tests_in[hard] += 1
        name = entries[str(hard)].name if str(hard) in entries else OTHER_FAILURE.name
        bins[test] = Bin.at(hard, tests_in[hard], name)
    return bins


def _check(number: str, entry: BinEntry, methods: Mapping[str, str]) -> None:
    if number not in map(str, FAIL_BINS):
        raise InputError(
            f"a plan's bins are {FAIL_BINS[0]} to {FAIL_BINS[-1]}; "
            f"{PASS_BIN} is pass, {CONTACT_BIN} contact and {BENCH_BIN} bench error"
        )
    for test in entry.tests:
        if test not in methods:
            raise unknown("test", test, methods)
    for method in entry.methods:
        if method not in methods.values():
            raise unknown("method of this plan", method, methods.values())


def _hard_bin(entries: Mapping[str, BinEntry], test: str, method: str) -> int:
    """A bin that names the test wins over one that names its method."""
    for number, entry in entries.items():
        if test in entry.tests:
            return int(number)
    for number, entry in entries.items():
        if method in entry.methods:
            return int(number)
    return OTHER_FAILURE.hard

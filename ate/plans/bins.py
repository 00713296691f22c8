"""Hard and soft bins. A soft bin is a hundred times the hard one, plus the failing test's place in that bin."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from ate.errors import InputError, at, unknown
from reports.records import Unit, Verdict

CONTACT = "CONTACT"


class Bin(NamedTuple):
    hard: int
    soft: int
    name: str


class BinEntry(Struct, forbid_unknown_fields=True):
    name: str
    tests: list[str] = []
    methods: list[str] = []


GOOD, NO_CONTACT = Bin(1, 100, "Pass"), Bin(8, 800, "Contact")
BENCH_ERROR, INCOMPLETE = Bin(9, 900, "Bench error"), Bin(9, 901, "Not fully tested")
_OTHER = 2


def assign(entries: Mapping[str, BinEntry], methods: Mapping[str, str]) -> dict[str, Bin]:
    """The bin of each test in `methods`. A bin that names the test wins over one that names its method."""
    for number, entry in entries.items():
        with at(f"bins.{number}"):
            if number not in "234567" or len(number) != 1:
                raise InputError("a plan's bins are 2 to 7; 1 is pass, 8 contact and 9 bench error")
            for name in set(entry.tests) - methods.keys():
                raise unknown("test", name, methods)
            for method in set(entry.methods) - set(methods.values()):
                raise unknown("method of this plan", method, methods.values())
    found, places = {CONTACT: NO_CONTACT}, dict.fromkeys(range(2, 8), 0)
    for name, method in methods.items():
        named = [number for number, entry in entries.items() if name in entry.tests]
        named += [number for number, entry in entries.items() if method in entry.methods]
        hard = int(named[0]) if named else _OTHER
        places[hard] = min(places[hard] + 1, 99)
        found[name] = Bin(
            hard, 100 * hard + places[hard], entries[str(hard)].name if str(hard) in entries else "Fail"
        )
    return found


def bin_of(unit: Unit, bins: Mapping[str, Bin]) -> Bin:
    """By the first failure."""
    if unit.verdict is Verdict.FAIL:
        return next(bins[result.parameter] for result in unit.results if result.verdict is Verdict.FAIL)
    return {Verdict.PASS: GOOD, Verdict.ERROR: BENCH_ERROR}.get(unit.verdict, INCOMPLETE)

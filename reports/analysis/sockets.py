"""How each socket of a tray fares, and which stand out from the others of their tray."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from reports.analysis.statistics import Share, chance_of_so_many
from reports.records import Unit, Verdict, overall

FALSE_ALARMS = 0.01  # the share of lots, at most, in which sound trays get a warning
_QUESTIONS = 2  # that each socket is asked: whether too many of its chips fail, and too many get no verdict


@dataclass
class SocketCount:
    """The chips that were first tested in one socket. No contact is a failure here, since the socket may cause it."""

    passed: int = 0
    failed: int = 0
    unjudged: int = 0
    bins: Counter[tuple[int, str]] = field(default_factory=Counter)  # of the failed chips: hard bin and name

    @property
    def chips(self) -> int:
        return self.passed + self.failed + self.unjudged

    @property
    def failed_share(self) -> Share:
        return Share(self.failed, self.passed + self.failed)

    @property
    def unjudged_share(self) -> Share:
        return Share(self.unjudged, self.chips)

    def add(self, units: Sequence[Unit]) -> None:
        """Count one chip, by its tests in this socket."""
        verdict = overall(unit.verdict for unit in units)
        if verdict == Verdict.PASS:
            self.passed += 1
        elif verdict == Verdict.FAIL:
            self.failed += 1
            failure = next(unit for unit in units if unit.verdict == Verdict.FAIL)
            self.bins[failure.bin, failure.bin_name] += 1
        else:
            self.unjudged += 1


class Excess(NamedTuple):
    """A socket's share of chips, where it is above that of the tray's other sockets by more than chance."""

    own: Share
    others: Share


@dataclass
class TrayCount:
    station: str
    site: int
    sockets: dict[int, SocketCount] = field(default_factory=dict)  # those that held a chip, by number
    often_failing: dict[int, Excess] = field(default_factory=dict)
    often_unjudged: dict[int, Excess] = field(default_factory=dict)


def count_trays(chips: Iterable[Sequence[Unit]]) -> list[TrayCount]:
    """`chips` gives each chip's attempts, in the order made. Tests that were made without a tray are left out.

    A chip counts once, in the socket where it was first tested. Retests do not count: they would charge one
    bad chip to its socket several times.
    """
    trays: dict[tuple[str, int], TrayCount] = {}
    for attempts in chips:
        first = attempts[0]
        if first.socket is None:
            continue
        units = [unit for unit in attempts if unit.attempt == 1 and unit.place == first.place]
        tray = trays.setdefault((first.station, first.site), TrayCount(first.station, first.site))
        tray.sockets.setdefault(first.socket, SocketCount()).add(units)

    # Every question to every socket is one more chance of a false alarm, so they share the risk (Bonferroni).
    questions = _QUESTIONS * sum(len(tray.sockets) for tray in trays.values())
    for tray in trays.values():
        risk, counts = FALSE_ALARMS / questions, sorted(tray.sockets.items())
        tray.often_failing = _excesses({number: count.failed_share for number, count in counts}, risk)
        tray.often_unjudged = _excesses({number: count.unjudged_share for number, count in counts}, risk)
    return [trays[key] for key in sorted(trays)]


def _excesses(shares: dict[int, Share], risk: float) -> dict[int, Excess]:
    part = sum(share.part for share in shares.values())
    whole = sum(share.whole for share in shares.values())
    found = {}
    for number, own in shares.items():
        others = Share(part - own.part, whole - own.whole)
        if chance_of_so_many(own, others) <= risk:
            found[number] = Excess(own, others)
    return found

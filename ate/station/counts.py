"""The figures of the whole lot: its yields, and the sockets that fare worse than their neighbours."""

from pathlib import Path
from typing import Self

from msgspec.structs import replace

from reports.analysis.sockets import Excess, count_trays
from reports.analysis.tally import ChipId, Tally, chip_of
from reports.records import Unit
from reports.records.bins import with_partial_bin
from reports.storage.store import FILE_NAME, Store


class LotCounts:
    def __init__(self) -> None:
        self.tally = Tally()
        self._first_tests: dict[ChipId, Unit] = {}  # in a tray. A retest is not charged to a socket.

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Count what is on disk already, if anything."""
        counts = cls()
        if (folder / FILE_NAME).exists():
            with Store.open(folder) as store:
                for unit in store.units(plots=False, superseded=True):
                    counts.add(with_partial_bin(store.run, unit))
        return counts

    def add(self, unit: Unit) -> None:
        self.tally.add(unit)
        if unit.socket is not None:
            self._first_tests.setdefault(chip_of(unit), replace(unit, results=[]))

    def suspect_sockets(self, site: int) -> dict[int, str]:
        """A warning for each socket of that site's tray that stands out, by the rule of the lot's report."""
        warnings = {}
        for tray in count_trays([unit] for unit in self._first_tests.values()):
            if tray.site == site:
                for socket, excess in tray.often_unjudged.items():
                    warnings[socket] = _warning(socket, "got no verdict", excess)
                for socket, excess in tray.often_failing.items():
                    warnings[socket] = _warning(socket, "failed", excess)
        return dict(sorted(warnings.items()))


def _warning(socket: int, what: str, excess: Excess) -> str:
    own, others = excess
    return (
        f"Check socket {socket}: {own.part} of its {own.whole} chips {what}."
        f" In the other sockets, {others.part} of {others.whole}."
    )

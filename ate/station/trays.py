"""A station with a tray on each site. A scan only fills a socket: the operator starts the tray."""

from collections.abc import Sequence
from typing import Any

from ate.errors import InputError
from ate.files.serials import checked_serial
from ate.station.cards import SocketCard
from ate.station.counts import LotCounts
from ate.station.state import StationState
from ate.station.tray_cards import TrayCards
from reports.records import Result, Run, Unit


class TraysState(StationState):
    """`sockets` says how many each site's tray has. A tray has the number of its site."""

    def __init__(self, run: Run, sockets: Sequence[int], tests: int, folder: str) -> None:
        super().__init__(run, len(sockets), tests, folder)
        self._trays = {site: TrayCards(count) for site, count in enumerate(sockets, 1)}
        self._notices: list[str] = []  # those that are of no one tray

    # What the operator does.

    def mark(self, site: int, socket: int) -> None:
        self._require_free(site)
        if socket not in self._trays[site].cards:
            raise InputError(f"tray {site} has no socket {socket}")
        self.next_site, self._trays[site].mark = site, socket

    def scan(self, text: str, retest: bool) -> None:
        """Give a serial to the marked socket, in place of any that it had. A refused scan changes nothing."""
        serial = checked_serial(text)
        self._require_running()
        tray = self._marked_tray()
        is_there_already = False
        for site, socket in self._places_of(serial):
            stage = self._trays[site].stage
            if stage == "busy":
                raise InputError(f"{serial} is being tested in tray {site}, socket {socket}")
            if stage == "loading":
                is_there_already = (site, socket) == (self.next_site, tray.mark)
                if not is_there_already:
                    raise InputError(f"{serial} is already in tray {site}, socket {socket}")
        if not retest and not is_there_already:
            self._require_untested(serial)
        for site, socket in self._places_of(serial):  # its old verdict no longer counts, wherever it is shown
            self._trays[site].cards[socket] = SocketCard()
        if tray.stage == "done":
            tray.clear()
        tray.put(SocketCard("scanned", serial))

    def leave_empty(self) -> None:
        tray = self._marked_tray()
        if tray.stage == "done":  # or one stray key would wipe verdicts that are still needed
            raise InputError(f"tray {self.next_site} still shows its verdicts; clear them first")
        tray.put(SocketCard("skipped"))

    def clear(self, site: int) -> None:
        """Take the verdicts away, before new chips are put in."""
        self._require_free(site)
        if self._trays[site].stage != "done":
            raise InputError(f"tray {site} shows no verdicts")
        self._trays[site].clear()
        self.mark(site, 1)

    def start(self, site: int) -> list[str | None]:
        """Returns the serial in each socket."""
        self._require_running()
        self._require_free(site)
        tray = self._trays[site]
        if tray.stage == "done" or not any(tray.serials()):
            raise InputError(f"no chip has been scanned for tray {site}")
        tray.start()
        self._move_on()
        return tray.serials()

    def _marked_tray(self) -> TrayCards:
        tray = self._trays[self.next_site]
        if tray.stage == "busy":
            raise InputError("no tray is free; wait until one is")
        if tray.mark is None:
            raise InputError(f"no socket of tray {self.next_site} is marked; start it, or click a socket")
        return tray

    def _places_of(self, serial: str) -> list[tuple[int, int]]:
        """The site and the socket of each card that shows it."""
        return [
            (site, socket)
            for site, tray in self._trays.items()
            for socket, card in tray.cards.items()
            if card.serial == serial
        ]

    def _require_free(self, site: int) -> None:
        if site not in self._trays:
            raise InputError(f"there is no tray {site}")
        if self.is_busy(site):
            raise InputError(f"tray {site} is being tested")

    # What the bench does.

    def resume(self, counts: LotCounts) -> None:
        super().resume(counts)
        self._notices = []
        for site, tray in self._trays.items():
            tray.suspects = counts.suspect_sockets(site)

    def notice(self, site: int | None, text: str) -> None:
        notices = self._notices if site is None else self._trays[site].notices
        if text not in notices:
            notices.append(text)

    def is_busy(self, site: int) -> bool:
        return self._trays[site].stage == "busy"

    def chips_under_test(self, site: int) -> int:
        return len(self._trays[site].under_test)

    def settling(self, site: int, text: str) -> None:
        self._trays[site].detail = text

    def began(self, unit: Unit) -> None:
        self._trays[unit.site].began(unit)

    def measured(self, unit: Unit, result: Result) -> None:
        self._trays[unit.site].measured(unit, result)

    def finished(self, unit: Unit) -> None:
        self.counts.add(unit)
        self._trays[unit.site].finished(unit)

    def sort(self, unit: Unit) -> None:
        """The tray is released with its last chip. Any sooner, and a late call could release the next loading."""
        assert unit.socket
        unsorted = self._trays[unit.site].unsorted
        unsorted.discard(unit.socket)
        if not unsorted:
            self.release(unit.site)

    def release(self, site: int) -> None:
        """A tray that was not started keeps its scans, so that a stop does not undo its loading."""
        tray = self._trays[site]
        if tray.stage == "busy":
            tray.show_verdicts(self.run)
            tray.suspects = self.counts.suspect_sockets(site)
        self._move_on()

    def view(self) -> dict[str, Any]:
        trays = [tray.view(self.tests) for tray in self._trays.values()]
        return super().view() | {"trays": trays, "notices": list(self._notices)}

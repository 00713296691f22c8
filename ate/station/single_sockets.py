"""A station with one socket on each site. A scan starts its chip at once."""

from dataclasses import asdict
from typing import Any

from ate.errors import InputError
from ate.files.serials import checked_serial
from ate.station.cards import SocketCard
from ate.station.state import StationState
from reports import units
from reports.records import Result, Run, Unit


class SingleSocketsState(StationState):
    def __init__(self, run: Run, sites: int, tests: int, folder: str) -> None:
        super().__init__(run, sites, tests, folder)
        self.sites = {number: SocketCard() for number in self.site_numbers}
        self._finished: dict[int, Unit] = {}  # by site

    def start(self, text: str, retest: bool) -> int:
        """Give a serial to the next site, and return that site."""
        serial, site = checked_serial(text), self.next_site
        self._require_running()
        holding = [number for number, card in self.sites.items() if card.serial == serial]
        for number in holding:
            if self.is_busy(number):
                raise InputError(f"{serial} is being tested on site {number}")
        if self.is_busy(site):
            raise InputError(f"no site is free for {serial}; scan it again when one is")
        if not retest:
            self._require_untested(serial)
        for number in holding:  # its old verdict no longer counts, wherever it is shown
            self.sites[number] = SocketCard()
        self.sites[site] = SocketCard("busy", serial, detail="Starting")
        self._move_on()
        return site

    def is_busy(self, site: int) -> bool:
        return self.sites[site].state == "busy"

    def chips_under_test(self, site: int) -> int:
        return 1

    def settling(self, site: int, text: str) -> None:
        self.sites[site].detail = text

    def began(self, unit: Unit) -> None:
        self._finished.pop(unit.site, None)
        self.sites[unit.site] = SocketCard("busy", unit.serial, unit.attempt, detail="Starting")

    def measured(self, unit: Unit, result: Result) -> None:
        card = self.sites[unit.site]
        card.done, card.detail = len(unit.results), f"{units.label(result)} {units.reading(result)}"

    def finished(self, unit: Unit) -> None:
        self.counts.add(unit)
        self._finished[unit.site] = unit

    def sort(self, unit: Unit) -> None:
        self.release(unit.site)

    def release(self, site: int) -> None:
        self.sites[site].show_verdict(self._finished.pop(site, None), self.run)
        self._move_on()

    def view(self) -> dict[str, Any]:
        return super().view() | {"sites": [asdict(card) for card in self.sites.values()]}

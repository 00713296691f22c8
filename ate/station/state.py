"""What the page shows. It is all kept here, so that a reload loses nothing. The caller does the locking."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, Literal

from ate.errors import InputError, RetestError
from ate.station.counts import LotCounts
from reports.records import Result, Run, Unit
from reports.records.bins import PARTIAL_WARNING

Phase = Literal["connecting", "running", "stopping", "stopped"]
_FAILURES_SHOWN = 5


@dataclass(frozen=True)
class LeadPrompt:
    """What the page shows while the operator moves the leads."""

    number: int  # counts the prompts, so that a late answer cannot be taken for one to the next
    title: str
    problems: list[str]
    moves: list[str]
    warnings: list[str]
    picture: str  # SVG


class StationState(ABC):
    """The yield and the faults of one lot, and which site is marked. A subclass keeps what is in the sites."""

    def __init__(self, run: Run, sites: int, tests: int, folder: str) -> None:
        self.run, self.tests, self.folder = run, tests, folder
        self.site_numbers = range(1, sites + 1)
        self.next_site = 1  # the site that the next serial goes to
        self.counts = LotCounts()
        self.phase: Phase = "connecting"
        self.fault = ""
        self.dangers: list[str] = []
        self.leads: LeadPrompt | None = None

    @abstractmethod
    def is_busy(self, site: int) -> bool:
        """Whether it may be powered."""

    @abstractmethod
    def chips_under_test(self, site: int) -> int:
        """How many are being tested together, on a busy site."""

    @abstractmethod
    def settling(self, site: int, text: str) -> None: ...

    @abstractmethod
    def began(self, unit: Unit) -> None: ...

    @abstractmethod
    def measured(self, unit: Unit, result: Result) -> None: ...

    @abstractmethod
    def finished(self, unit: Unit) -> None:
        """Its verdict is not shown yet: a retest may follow, or the power be on."""

    @abstractmethod
    def sort(self, unit: Unit) -> None:
        """The sequencer is done with this chip."""

    @abstractmethod
    def release(self, site: int) -> None:
        """Its chips may be taken out: show their verdicts."""

    def resume(self, counts: LotCounts) -> None:
        """A session begins, with these counts of the lot so far."""
        self.counts = counts

    def choose(self, site: int) -> None:
        self._require_free(site)
        self.next_site = site

    def view(self) -> dict[str, Any]:
        run, tally = self.run, self.counts.tally
        facts = {"Lot": run.lot, "Operator": run.operator, "Station": run.station}
        return {
            "part": run.part,
            "facts": [f"{name} {text}" for name, text in facts.items() if text]
            + [f"{run.plan} plan at {run.temps[0]:g} °C"],
            "simulated": run.simulated,
            "partial": PARTIAL_WARNING if run.partial else "",
            "notes": run.notes,
            "folder": self.folder,
            "phase": self.phase,
            "fault": self.fault,
            "dangers": self.dangers,
            "leads": self.leads and asdict(self.leads),
            "next": self.next_site,
            "tests": self.tests,
            "first_pass": tally.first_pass,
            "final": tally.final,
            "unjudged": len(tally.chips) - len(tally.firsts),
            "failures": tally.top_failures(_FAILURES_SHOWN),
        }

    def _require_running(self) -> None:
        if self.phase != "running":
            raise InputError(f"the line is {self.phase}")

    def _require_free(self, site: int) -> None:
        if site not in self.site_numbers:
            raise InputError(f"there is no site {site}")
        if self.is_busy(site):
            raise InputError(f"site {site} is busy")

    def _require_untested(self, serial: str) -> None:
        if earlier := self.counts.tally.chips.get((self.run.lot, serial)):
            raise RetestError(f"{serial} was tested before: {earlier.verdict}, bin {earlier.bin}")

    def _move_on(self) -> None:
        """Mark the first free site, starting from the marked one.

        The mark leaves only a busy site. Otherwise it could move after the operator has loaded a chip, and before
        the chip is scanned.
        """
        from_mark = [number for number in self.site_numbers if number >= self.next_site]
        before_mark = [number for number in self.site_numbers if number < self.next_site]
        for number in from_mark + before_mark:
            if not self.is_busy(number):
                self.next_site = number
                return

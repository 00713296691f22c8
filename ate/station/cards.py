"""What the page shows of one chip."""

from dataclasses import dataclass
from typing import Literal

from reports import units
from reports.records import Run, Unit, Verdict
from reports.records.bins import CONTACT_BIN

# Only a tray's sockets are "scanned" or "skipped", while it is loaded.
CardState = Literal["empty", "scanned", "skipped", "busy", "pass", "partial", "fail", "untested"]
_STATE_OF_VERDICT: dict[Verdict, CardState] = {Verdict.PASS: "pass", Verdict.FAIL: "fail"}


@dataclass
class SocketCard:
    """One socket, and the chip in it."""

    state: CardState = "empty"
    serial: str = ""
    attempt: int = 1
    done: int = 0  # results so far
    bin: str = ""
    detail: str = ""

    def show_verdict(self, unit: Unit | None, run: Run) -> None:
        """The chip may be taken out. `unit` is None if no test of it has reached the disk."""
        if unit:
            self.state = _STATE_OF_VERDICT.get(unit.verdict, "untested")
            self.bin, self.detail = f"Bin {unit.bin} · {unit.bin_name}", _cause(unit)
            if self.state == "pass" and run.partial:
                self.state = "partial"
                self.detail = f"Passed {', '.join(run.only)}. The rest of the plan was not run."
        elif self.state == "busy":
            self.state, self.detail = "untested", "The line stopped before this chip had a verdict."


def _cause(unit: Unit) -> str:
    """Why the chip did not pass, for the operator."""
    if unit.verdict is Verdict.PASS:
        return ""
    result = next((result for result in unit.results if result.verdict is unit.verdict), None)
    if result is None:
        return ""
    if unit.bin == CONTACT_BIN:
        return f"Reseat the chip and scan it again. {result.note}"
    if result.value is None:
        return f"{units.label(result)}: {result.note}"
    return f"{units.label(result)}: {units.reading(result)} ({units.limits(result)}) {result.note}".rstrip()

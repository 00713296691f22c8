"""Testing one chip at one temperature, a set-up at a time."""

from collections.abc import Sequence

from msgspec.structs import replace

from ate.bench.bench import Bench
from ate.errors import StoppedError
from ate.methods.memory import SiteMemory
from ate.plans import Key
from ate.plans.bins import CONTACT
from ate.sequencer.chip import ChipTest
from instruments.errors import InstrumentError
from reports.records import Result, Verdict

_CONTACT: Key = (CONTACT, None)


class TouringChipTest(ChipTest):
    """Call `visit` for each set-up that it `wants`, in order, and then `finish`."""

    _contact: Result | None = None  # the latest check that passed

    def carry_over(self, rows: Sequence[Result], attempt: int) -> None:
        """Take what an earlier attempt measured and passed, with the further rows that follow each such result."""
        is_kept = False
        for row in rows:
            key = row.parameter, row.cell
            if row.parameter in self._job.plan.entries:
                is_kept = key != _CONTACT and row.verdict in (Verdict.PASS, Verdict.INFO)
                if is_kept:
                    self._results[key] = row
            if is_kept:
                self._report(row if row.note else replace(row, note=f"measured in attempt {attempt}"))
        if self._results:
            self._contact = self._blank_contact(Verdict.PASS, f"checked in attempt {attempt}")

    def wants(self, number: int) -> bool:
        """Whether a test is left for the set-up of that index."""
        return bool(self._left(number))

    def visit(self, number: int, bench: Bench, lead_faults: Sequence[str] = ()) -> None:
        """With `lead_faults`, which the operator could not mend, the chip is not powered."""
        keys = self._left(number)
        self.move_to(bench)
        if lead_faults:
            self._refuse_contact(self._blank_contact(Verdict.FAIL, " ".join(lead_faults)))
        elif CONTACT in self._job.plan.entries:
            self._check_contact(number)
        if not self._skip_reason:
            self._run(keys)

    def move_to(self, bench: Bench) -> None:
        """What was known of the probes and sources, or could not be seen of the chip's start, is looked at again."""
        self._bench, self._last_completed = bench, None
        self._memory.probed.clear()
        self._memory.site = SiteMemory()
        if self._memory.startup and not self._memory.startup.outputs:
            self._memory.startup = None

    def break_off(self, fault: InstrumentError | StoppedError) -> None:
        self.fault, self._skip_reason = fault, self._skip_reason or "the bench failed before this test"

    def finish(self) -> None:
        """Leaves a result for every selected test."""
        if _CONTACT in self._job.selected and _CONTACT not in self._results:
            self._results[_CONTACT] = self._contact_row()
            self._report(self._results[_CONTACT])
        self._run(self._job.due_at(self._temp))

    def _contact_row(self) -> Result:
        if not self._contact:
            reason = (
                self._skip_reason or "contact is checked in the set-ups of other tests, and there is none"
            )
            return self._blank_contact(Verdict.NOT_RUN, reason)
        if self._first_failure and self._contact.note:
            advice = "A pin that has lost contact can fail a test, so reseat the chip before you scrap it"
            return replace(self._contact, note=f"{self._contact.note}. {advice}")
        return replace(self._contact, note="checked in each set-up, on the pins that it can reach")

    def _left(self, number: int) -> list[Key]:
        job = self._job
        assert job.tour
        if self._skip_reason:
            return []
        unable = job.unable(self._temp)
        pending = [
            key for key in self._job.due_at(self._temp) if key not in self._results and key not in unable
        ]
        keys = [key for key in job.with_needs(pending) if key not in self._results]
        return [key for key in keys if job.tour.places.get(key) == number]

    def _check_contact(self, number: int) -> None:
        """There is one row for all set-ups. So a pass waits for the end, and anything else is told at once."""
        (result,) = self._test(_CONTACT, {})
        if result.verdict is Verdict.PASS:
            self._contact = replace(
                result, note=f"in set-up {number + 1}, {result.note}" if result.note else ""
            )
        elif not isinstance(self.fault, StoppedError):
            self._refuse_contact(replace(result, note=f"set-up {number + 1}: {result.note}"))

    def _refuse_contact(self, result: Result) -> None:
        if result.verdict is Verdict.FAIL:
            self._skip_reason = "the contact check failed, so the chip was not powered again"
        if result.verdict is not Verdict.NOT_RUN or (
            _CONTACT in self._job.selected and _CONTACT not in self._results
        ):
            self._report(result)
        self._results[_CONTACT] = result

    @staticmethod
    def _blank_contact(verdict: Verdict, note: str) -> Result:
        return Result(parameter=CONTACT, verdict=verdict, note=note, description="Contact check")

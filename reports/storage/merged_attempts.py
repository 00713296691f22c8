"""Which attempt counts, when several runs have tested one chip."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from msgspec.structs import replace

from reports.records import Result, Run, Unit, Verdict
from reports.records.bins import (
    CONTACT_BIN,
    INCOMPLETE,
    PARTIAL_PASS,
    UNFINISHED_BIN,
    Bin,
    in_bin,
    with_partial_bin,
)
from reports.storage.store import Store


class _Event(Enum):
    """What a reader is told of, with a count."""

    REPLACED = "Tests that supersede one of the same lot and serial in another run: {}."
    RECOVERED = (
        "Of those, passes that supersede a failure: {}. This is right only if a serial names one chip."
    )
    LEFT_OUT = "Passes left out, since they cover less than the test that they would supersede: {}."
    PARTIAL_LEFT_OUT = "Tests of a partial run left out, since another run says more about the chip: {}."
    PARTIAL_ADDED = "Failures in a partial run that are added to an earlier failure, whose bin stays: {}."
    PARTIAL = "Passes that count as incomplete, since they cover only part of the plan: {}."


class _Standing(NamedTuple):
    run_id: str
    verdict: Verdict


class _Failure(NamedTuple):
    run_id: str
    parameter: str
    cell: int | None


class AttemptMerger:
    """Stores attempts in the order given. A later one supersedes, unless a chip could pass on too little.

    Args:
        store: Takes the attempts.
        runs: All that they will come from.
        in_whole_runs: The lot and serial of each chip that a run of the whole plan has tested.
    """

    def __init__(self, store: Store, runs: Sequence[Run], in_whole_runs: set[tuple[str, str]]) -> None:
        self._store = store
        self._runs = {run.id: run for run in runs}
        self._in_whole_runs = in_whole_runs
        self._several_runs = len(runs) > 1
        self._narrower_runs = _narrower_than_the_rest(runs)
        self._events: Counter[_Event] = Counter()
        self._standing: dict[str, _Standing] = {}  # by unit: the attempt that counts so far
        self._failures: dict[str, set[_Failure]] = {}  # by unit
        self._failed_in: dict[str, set[str]] = {}  # by unit: the runs, contact failures included
        # By run and unit: attempts that their station superseded, by a retest that has not come yet.
        self._awaiting_retest: dict[tuple[str, str], Unit] = {}

    @property
    def units(self) -> int:
        return len(self._standing)

    @property
    def notes(self) -> list[str]:
        return [event.value.format(self._events[event]) for event in _Event if self._events[event]]

    def add(self, run_id: str, unit: Unit) -> None:
        if self._several_runs and not unit.lot:  # counted serials start anew in every run
            unit.lot = f"run {run_id[:8]}"
        unit = with_partial_bin(self._runs[run_id], unit)
        key = repr(unit.key)
        self._awaiting_retest.pop((run_id, key), None)
        if unit.superseded:
            self._awaiting_retest[run_id, key] = replace(unit, results=[])

        if self._runs[run_id].partial and self._another_run_says_more(run_id, key, unit):
            self._add_only_a_failure(run_id, key, unit)
        elif unit.verdict != Verdict.PASS:
            self._remember_failures(run_id, key, unit)
            self._supersede(run_id, key, unit)
        elif self._covers_too_little(run_id, key, unit):
            self._events[_Event.LEFT_OUT] += 1
        elif run_id in self._narrower_runs:
            self._events[_Event.PARTIAL] += 1
            self._supersede(run_id, key, _incomplete(unit, PARTIAL_PASS, "only part of the plan was run"))
        else:
            self._supersede(run_id, key, unit)

    def close(self) -> None:
        """Take back each pass whose retest never came."""
        for (run_id, key), unit in self._awaiting_retest.items():
            if self._standing.get(key) == _Standing(run_id, Verdict.PASS):
                reason = "its retest has not been copied to the database yet"
                self._store.save(_incomplete(unit, INCOMPLETE, reason))

    def _another_run_says_more(self, run_id: str, key: str, unit: Unit) -> bool:
        """Whether this attempt of a partial run has to give way to what other runs found."""
        if (unit.lot, unit.serial) in self._in_whole_runs:
            return True
        if self._failed_in.get(key, set()) - {run_id}:
            return True
        earlier = self._standing.get(key)
        return run_id in self._narrower_runs and earlier is not None and earlier.run_id != run_id

    def _add_only_a_failure(self, run_id: str, key: str, unit: Unit) -> None:
        """Such an attempt can condemn a chip, but can neither clear it nor hide why it failed before."""
        earlier = self._standing_failure(unit) if key in self._failures else None
        # Bad contact says less than a real failure, and nothing once its own run has tried again.
        only_contact = unit.bin == CONTACT_BIN and (earlier is not None or unit.superseded)
        if unit.verdict != Verdict.FAIL or only_contact:
            self._events[_Event.PARTIAL_LEFT_OUT] += 1
            return
        self._remember_failures(run_id, key, unit)
        if earlier:
            self._events[_Event.PARTIAL_ADDED] += 1
            unit = _with_both_failures(earlier, unit)
        self._supersede(run_id, key, unit)

    def _standing_failure(self, unit: Unit) -> Unit | None:
        """The attempt at this unit that counts so far, if the chip itself failed it."""
        for stored in self._store.units(unit.serial):
            if stored.key == unit.key and stored.verdict == Verdict.FAIL and stored.bin != CONTACT_BIN:
                return stored
        return None

    def _supersede(self, run_id: str, key: str, unit: Unit) -> None:
        earlier = self._standing.get(key)
        if earlier and earlier.run_id != run_id:
            self._events[_Event.REPLACED] += 1
            if earlier.verdict == Verdict.FAIL and unit.verdict == Verdict.PASS:
                self._events[_Event.RECOVERED] += 1
        self._standing[key] = _Standing(run_id, unit.verdict)
        self._store.save(unit)

    def _remember_failures(self, run_id: str, key: str, unit: Unit) -> None:
        if unit.verdict == Verdict.FAIL:
            self._failed_in.setdefault(key, set()).add(run_id)
        if unit.bin == CONTACT_BIN:
            return
        for result in unit.results:
            if result.verdict == Verdict.FAIL:
                self._failures.setdefault(key, set()).add(_Failure(run_id, result.parameter, result.cell))

    def _covers_too_little(self, run_id: str, key: str, unit: Unit) -> bool:
        """Whether this pass may not supersede what other runs found."""
        tested = {(result.parameter, result.cell) for result in unit.results}
        return any(
            failure.run_id != run_id and (failure.parameter, failure.cell) not in tested
            for failure in self._failures.get(key, ())
        )


def _narrower_than_the_rest(runs: Sequence[Run]) -> set[str]:
    """The ids of the `--only` runs that leave out something that another run tests."""
    scopes = {run.id: {name.lower() for name in run.only} for run in runs}
    narrowed = {run_id for run_id, scope in scopes.items() if scope}
    if len(narrowed) < len(runs):  # some run has the whole plan
        return narrowed
    widest = {name for scope in scopes.values() for name in scope}
    return {run_id for run_id in narrowed if scopes[run_id] != widest}


def _with_both_failures(earlier: Unit, later: Unit) -> Unit:
    """The later attempt, with the earlier one's bin and results, in which its own failures take their places."""
    results = {(result.parameter, result.cell): result for result in earlier.results}
    for result in later.results:
        if result.verdict == Verdict.FAIL:
            note = "; ".join(filter(None, (result.note, "failed in a later, partial run")))
            results[result.parameter, result.cell] = replace(result, note=note)
    both = replace(later, results=list(results.values()))
    if earlier.bin == UNFINISHED_BIN:  # it has no bin to keep
        return both
    return in_bin(both, Bin(earlier.bin, earlier.soft_bin, earlier.bin_name))


def _incomplete(unit: Unit, to: Bin, reason: str) -> Unit:
    missing = Result(parameter="Whole chip", verdict=Verdict.NOT_RUN, note=reason)
    return in_bin(replace(unit, verdict=Verdict.NOT_RUN, results=[*unit.results, missing]), to)

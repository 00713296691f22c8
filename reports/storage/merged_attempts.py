"""Which attempt counts, when several runs have tested one chip."""

from collections import Counter
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from msgspec.structs import replace

from reports.records import Result, Run, Unit, Verdict
from reports.records.bins import CONTACT_BIN, INCOMPLETE
from reports.storage.store import Store


class _Event(Enum):
    """What a reader is told of, with a count."""

    REPLACED = "Tests that supersede one of the same lot and serial in another run: {}."
    RECOVERED = (
        "Of those, passes that supersede a failure: {}. This is right only if a serial names one chip."
    )
    LEFT_OUT = "Passes left out, since they cover less than the test that they would supersede: {}."
    PARTIAL = "Passes that count as incomplete, since they cover only part of the plan: {}."


class _Standing(NamedTuple):
    run_id: str
    verdict: Verdict


class _Failure(NamedTuple):
    run_id: str
    parameter: str
    cell: int | None


class AttemptMerger:
    """Stores attempts in the order given. A later one supersedes, unless a chip could pass on too little."""

    def __init__(self, store: Store, runs: Sequence[Run]) -> None:
        self._store = store
        self._several_runs = len(runs) > 1
        self._partial_runs = _narrower_than_the_rest(runs)
        self._events: Counter[_Event] = Counter()
        self._standing: dict[str, _Standing] = {}  # by unit: the attempt that counts so far
        self._failures: dict[str, set[_Failure]] = {}  # by unit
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
        key = repr(unit.key)
        self._awaiting_retest.pop((run_id, key), None)
        if unit.superseded:
            self._awaiting_retest[run_id, key] = replace(unit, results=[])

        if unit.verdict != Verdict.PASS:
            self._remember_failures(run_id, key, unit)
        elif self._covers_too_little(run_id, key, unit):
            self._events[_Event.LEFT_OUT] += 1
            return
        elif run_id in self._partial_runs:
            self._events[_Event.PARTIAL] += 1
            unit = _incomplete(unit, "only part of the plan was run")

        earlier = self._standing.get(key)
        if earlier and earlier.run_id != run_id:
            self._events[_Event.REPLACED] += 1
            if earlier.verdict == Verdict.FAIL and unit.verdict == Verdict.PASS:
                self._events[_Event.RECOVERED] += 1
        self._standing[key] = _Standing(run_id, unit.verdict)
        self._store.save(unit)

    def close(self) -> None:
        """Take back each pass whose retest never came."""
        for (run_id, key), unit in self._awaiting_retest.items():
            if self._standing[key] == _Standing(run_id, Verdict.PASS):
                self._store.save(_incomplete(unit, "its retest has not been copied to the database yet"))

    def _remember_failures(self, run_id: str, key: str, unit: Unit) -> None:
        if unit.bin == CONTACT_BIN:
            return
        for result in unit.results:
            if result.verdict == Verdict.FAIL:
                self._failures.setdefault(key, set()).add(_Failure(run_id, result.parameter, result.cell))

    def _covers_too_little(self, run_id: str, key: str, unit: Unit) -> bool:
        """Whether this pass may not supersede what other runs found."""
        if run_id in self._partial_runs and key in self._standing:
            return True
        tested = {(result.parameter, result.cell) for result in unit.results}
        return any(
            failure.run_id != run_id and (failure.parameter, failure.cell) not in tested
            for failure in self._failures.get(key, ())
        )


def _narrower_than_the_rest(runs: Sequence[Run]) -> set[str]:
    """The ids of the `--only` runs that leave out something that another run tests."""
    scopes = {run.id: {name.lower() for name in run.settings.get("only") or ()} for run in runs}
    narrowed = {run_id for run_id, scope in scopes.items() if scope}
    if len(narrowed) < len(runs):  # some run has the whole plan
        return narrowed
    widest = {name for scope in scopes.values() for name in scope}
    return {run_id for run_id in narrowed if scopes[run_id] != widest}


def _incomplete(unit: Unit, reason: str) -> Unit:
    missing = Result(parameter="Whole chip", verdict=Verdict.NOT_RUN, note=reason)
    unit = replace(unit, verdict=Verdict.NOT_RUN, results=[*unit.results, missing])
    unit.bin, unit.soft_bin, unit.bin_name = INCOMPLETE
    return unit

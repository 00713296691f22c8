"""Repeating a traced run from its file, with neither instruments nor simulator."""

from dataclasses import replace
from pathlib import Path

import msgspec

from ate.bench.file import BenchFile
from ate.bench.rack import Rack
from ate.errors import InputError
from ate.request import Request, plan_job
from ate.sequencer.run import Outcome, Watcher
from ate.session import describe, new_folder, sequence
from instruments.trace import Replay


class _Nobody:
    """The chips and temperatures are whatever they were."""

    def load(self, serial: str) -> None: ...

    def heat(self, temp: float) -> float | None:
        return None


class Replayed:
    def __init__(self, path: Path, out: Path | None = None, library: list[Path] | None = None) -> None:
        try:
            self._replay = Replay(path)
            header = self._replay.header
            request = replace(Request.from_plain(header["request"]), out=out, trace=None)
            self._bench = msgspec.convert(header["bench"], BenchFile)
        except (OSError, ValueError, KeyError, msgspec.MsgspecError) as error:
            raise InputError(f"{path}: cannot read it as a trace: {error}") from None
        self.request = replace(request, library=library or request.library)
        self.job = plan_job(self.request, self._bench)
        self.folder = new_folder(self.request, self.job)
        self.record = describe(self.request, self.job)
        self.record.notes.append(f"A replay of the trace {path.name}. Nothing was measured anew.")
        if self.record.hashes != header.get("hashes"):
            self.record.notes.append("The limits or the plan have changed since the trace was made.")

    def run(self, watcher: Watcher | None = None) -> Outcome:
        rack = Rack(self._bench, self._replay.manager, self._replay.clock)
        watcher = watcher or Watcher()
        outcome = sequence(
            self.job, self.request, self.record, self.folder, rack, _Nobody(), watcher, self._replay.stopping
        )
        if (difference := self._replay.finish()) and not outcome.fault:
            watcher.say(difference)
            outcome.fault = difference
        return outcome

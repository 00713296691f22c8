"""Repeating a traced run from its file, with neither instruments nor simulator."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import msgspec

from ate.bench.file import BenchFile
from ate.errors import InputError
from ate.runs.request import Request
from ate.runs.session import Session
from ate.sequencer.handler import Handler
from ate.sequencer.watcher import Outcome, Watcher
from instruments.trace import Replay


class _AsItWas(Handler):
    def fit(self, site: int, components: object) -> None:
        pass

    def heat(self, site: int, temp: float) -> None:
        return None


class Replayed(Session):
    def __init__(self, path: Path, out: Path | None = None, library: list[Path] | None = None) -> None:
        try:
            self._replay = Replay(path)
            header = self._replay.header
            request = Request.from_plain(header["request"])
            bench = msgspec.convert(header["bench"], BenchFile)
            options = msgspec.convert(header["options"], dict[str, float])
        except (OSError, ValueError, KeyError, msgspec.MsgspecError) as error:
            raise InputError(f"{path}: cannot read it as a trace: {error}") from None
        request = replace(request, options={**request.options, **options}, library=library or request.library)
        super().__init__(replace(request, out=out, trace=None, chips=None), bench)
        self.clock = self._replay.clock
        self.record.notes.append(f"A replay of the trace {path.name}. Nothing was measured anew.")
        if self.record.hashes != header.get("hashes"):
            self.record.notes.append("The limits or the plan have changed since the trace was made.")

    def run(
        self,
        watcher: Watcher | None = None,
        stopping: Callable[[], bool] = bool,
        handler: Handler | None = None,
        outputs: bool = True,
    ) -> Outcome:
        outcome = super().run(watcher, self._replay.stopping, _AsItWas(), outputs)
        if (difference := self._replay.finish()) and not outcome.fault:
            (watcher or Watcher()).say(difference)
            outcome.fault = difference
        return outcome

    @property
    def _real(self) -> bool:
        return False

    def _manager(self) -> Replay:
        return self._replay

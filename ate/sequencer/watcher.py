"""Following a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ate.bench.rack import danger
from reports.records import Result, Run, Unit, Verdict


@dataclass
class Outcome:
    verdicts: set[Verdict] = field(default_factory=set)  # of all units that count, those before a resume too
    fault: str = ""  # what ended the run, or a site, early
    stopped: bool = False
    unreachable: dict[str, str] = field(default_factory=dict)  # instruments that may still be on

    @property
    def trouble(self) -> str:
        """What went wrong with the bench, in words."""
        lines = [f"The run ended early: {self.fault}."] if self.fault else []
        return " ".join(lines + [danger(*problem) for problem in self.unreachable.items()])

    @property
    def status(self) -> int:
        """The exit status."""
        if self.fault or self.unreachable or self.stopped or self.verdicts - {Verdict.PASS, Verdict.FAIL}:
            return 3
        return 1 if Verdict.FAIL in self.verdicts else 0


class Watcher:
    """Told of a run's progress, always after the store, and from each site's own thread. This one ignores it."""

    def connected(self, run: Run, done: int) -> None:
        """`done` units were there already."""

    def say(self, text: str) -> None:
        """Something that the operator must read."""
        print(text, flush=True)

    def settling(self, site: int, temp: float) -> None: ...

    def began(self, unit: Unit) -> None: ...

    def measured(self, unit: Unit, result: Result) -> None: ...

    def finished(self, unit: Unit) -> None: ...

    def unreachable(self, problems: Mapping[str, str]) -> None:
        """These instruments may still be on. Told at once, and again in the outcome."""

    def ended(self, outcome: Outcome, folder: Path) -> None: ...

"""A run in the terminal: progress, then each chip's results."""

from collections import Counter
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Self

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table
from rich.text import Text

from ate.bench.rack import danger
from ate.cli.verbose import log_is_on_the_terminal
from ate.sequencer.watcher import Outcome, Watcher
from reports import units
from reports.records import Result, Run, Unit, Verdict
from reports.records.bins import PARTIAL_WARNING

_STYLES = {"PASS": "green", "FAIL": "bold red", "INFO": "cyan", "ERROR": "bold magenta", "NOT_RUN": "yellow"}
_MOST_TABLES = 5  # a longer run gets a line per chip
_FILE_WIDTH = 160  # columns, where the output is redirected
_ESTIMATE_OVER_S = 3600  # the time left is judged from this much of the past, since one test can take minutes
_MOST_SKIPPED_ROWS = 5


class LiveView(Watcher):
    """`tests` is the number of results that one test of a chip gives."""

    def __init__(self, run: Run, tests: int) -> None:
        self.run, self._tests = run, tests
        self.console = Console(markup=False, highlight=False, emoji=False)
        self._errors = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        if not self.console.is_terminal:
            self.console.width = _FILE_WIDTH
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
        )
        self._progress = Progress(
            *columns,
            console=self.console,
            transient=True,
            speed_estimate_period=_ESTIMATE_OVER_S,
            # The bar is redrawn in place, and log lines on the same terminal would tear it.
            disable=not self.console.is_terminal or log_is_on_the_terminal(),
        )
        self._task = self._progress.add_task("Connecting", total=run.planned * tests or None)
        self._verdicts: dict[str, Verdict] = {}
        self._done = 0

    def __enter__(self) -> Self:
        self.console.print(f"{self.run.part}, {self.run.plan} plan, {self.run.method} method", style="bold")
        for note in self.run.notes:
            self.say(note)
        self._progress.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._progress.stop()

    def connected(self, run: Run, done: int) -> None:
        self._done = done
        if done:
            self.say(f"Resuming after {done} of {run.planned or 'the'} tests.")
        if run.simulated:
            self.say("SIMULATED bench and chips: nothing real is measured, and bench times are modelled.")

    def say(self, text: str) -> None:
        self.console.print(text, style="yellow", soft_wrap=True)

    def settling(self, site: int, temp: float) -> None:
        self._progress.update(self._task, description=f"Settling at {temp:g} °C")

    def measured(self, unit: Unit, result: Result) -> None:
        text = f"{self._name(unit)}: {units.label(result)} {units.reading(result)} {result.verdict}"
        self._progress.update(self._task, description=f"{text:<60}", advance=1)

    def _name(self, unit: Unit) -> str:
        name = f"Chip {unit.serial} at {unit.temp_c:g} °C"
        if self.run.sites > 1:
            name += f" on site {unit.site}"
        if unit.socket:
            name += f" in socket {unit.socket}"
        for condition, value in unit.conditions.items():
            name += f", {condition} {units.engineering(value, self.run.sweeps[condition])}"
        if unit.repeat > 1:
            name += f", repeat {unit.repeat}"
        return name

    def finished(self, unit: Unit) -> None:
        self._verdicts[repr(unit.key)] = unit.verdict
        tested = self._done + len(self._verdicts)
        self._progress.update(self._task, completed=tested * self._tests)
        line = Text()
        if self.run.planned > _MOST_TABLES:
            line.append(f"[{tested}/{self.run.planned}] ")
        line.append(self._name(unit))
        if unit.attempt > 1:
            line.append(f", attempt {unit.attempt}")
        line.append(": ")
        if self.run.partial and unit.verdict is Verdict.PASS:
            line.append("PASS (partial run)", style=_STYLES[Verdict.NOT_RUN])
        else:
            line.append(_styled(unit.verdict))
        line.append(f", bin {unit.bin}, {unit.bench_s:.1f} s")
        if 0 < self.run.planned <= _MOST_TABLES:
            self.console.print(_table(unit))
        elif cause := _cause(unit):
            line.append(f": {units.label(cause)} {units.reading(cause)} {cause.note}".rstrip())
        self.console.print(line, soft_wrap=True)

    def unreachable(self, problems: Mapping[str, str]) -> None:
        for name, problem in problems.items():
            self._errors.print(danger(name, problem), style="bold white on red")

    def ended(self, outcome: Outcome, folder: Path) -> None:
        self._progress.stop()
        if outcome.fault:
            self._errors.print(f"The run ended early: {outcome.fault}", style="bold red")
        self.unreachable(outcome.unreachable)
        counts = [f"{number} {verdict}" for verdict, number in Counter(self._verdicts.values()).items()]
        if self._done:
            counts.append(f"{self._done} done before")
        left = self.run.planned - self._done - len(self._verdicts)
        if left > 0:
            counts.append(f"{left} not tested")
        if self.run.partial:
            self.say(PARTIAL_WARNING)
        stopped = "Stopped. " if outcome.stopped else ""
        self.console.print(
            f"{stopped}{', '.join(counts) or 'No chip was tested'}. Report: {folder / 'report.html'}",
            soft_wrap=True,
        )


def _cause(unit: Unit) -> Result | None:
    """The first result that kept the chip from passing."""
    if unit.verdict is Verdict.PASS:
        return None
    return next((result for result in unit.results if result.verdict is unit.verdict), None)


def _styled(verdict: Verdict) -> Text:
    return Text(verdict, style=_STYLES[verdict])


def _folded(results: list[Result]) -> list[Result]:
    """With many tests in a row that were skipped for one reason as one row, so that they hide no failure."""
    rows = []
    for (verdict, note), group in groupby(results, key=lambda result: (result.verdict, result.note)):
        alike = list(group)
        if verdict is Verdict.NOT_RUN and len(alike) > _MOST_SKIPPED_ROWS:
            rows.append(Result(parameter=f"{len(alike)} more tests", verdict=verdict, note=note))
        else:
            rows += alike
    return rows


def _table(unit: Unit) -> Table:
    table = Table("Parameter", "Value", "±", "Limits", "Verdict", "Note", box=box.SIMPLE_HEAD)
    for column in table.columns[1:3]:
        column.justify = "right"
    for result in _folded(unit.results):
        uncertainty = ""
        if result.uncertainty is not None:
            uncertainty = units.engineering(result.uncertainty, result.unit, digits=2)
        cells = units.label(result), units.reading(result), uncertainty, units.limits(result)
        table.add_row(*map(Text, cells), _styled(result.verdict), Text(result.note))
    return table

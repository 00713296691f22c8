"""Testing one chip at one temperature."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ate.bench.bench import Bench
from ate.errors import Failure, InputError, RatingError, StoppedError, UnableError
from ate.formulas.expressions import expression
from ate.methods.base import Measured, Method
from ate.methods.derived import name_at
from ate.methods.dut import Dut
from ate.methods.memory import ChipMemory, SiteMemory
from ate.methods.table_supply import at_table_supply
from ate.methods.timing_capacitor import as_timed_here
from ate.plans import Key
from ate.plans.bins import CONTACT
from ate.sequencer.bands import borrowed_limit, unjudged
from ate.sequencer.job import Job
from instruments.errors import InstrumentError
from instruments.roles import Reading
from reports.records import Result, Verdict
from reports.records.judging import is_undecided, judge


@dataclass
class EarlierResults:
    """This chip's earlier results that a test uses."""

    values: dict[str, float] = field(default_factory=dict)
    uncertainties: dict[str, float] = field(default_factory=dict)

    def add(self, name: str, result: Result) -> None:
        if result.value is not None:
            self.values[name] = result.value
            self.uncertainties[name] = result.uncertainty or 0.0


class ChipTest:
    """`report` stores and shows each result. `earlier` gives this chip's results at another temperature."""

    def __init__(
        self,
        job: Job,
        bench: Bench,
        temp: float,
        report: Callable[[Result], None],
        earlier: Callable[[float], Mapping[Key, Result]],
        memory: SiteMemory,
    ) -> None:
        self._job, self._bench, self._temp = job, bench, temp
        self._report, self._earlier = report, earlier
        self._memory = ChipMemory(memory)
        self._results: dict[Key, Result] = {}
        self._skip_reason = ""  # why no further test is run
        self._first_failure = ""
        self._last_completed: Key | None = None  # it has just run to its end, and left the chip powered
        self.fault: InstrumentError | StoppedError | None = None

    def run(self) -> None:
        """Leaves a result for every selected test, and the chip powered for the caller to release."""
        self.check_contact()
        self._run(self._job.due_at(self._temp))

    def check_contact(self) -> None:
        if CONTACT in self._job.plan.entries and self.result((CONTACT, None)).verdict is Verdict.FAIL:
            self._skip_reason = "the contact check failed, so the chip was not powered"

    def _run(self, keys: Sequence[Key]) -> None:
        for key in keys:
            self.result(key)
            if self._first_failure and not self._job.characterize and not self._skip_reason:
                self._skip_reason = f"screening stopped when {self._first_failure} failed"

    def _method(self, key: Key) -> Method:
        return self._job.plan.entries[key[0]].method

    def result(self, key: Key) -> Result:
        """Run a test, unless it has been run, after those that it needs."""
        if key in self._results:
            return self._results[key]
        needed = {}
        if not self._skip_reason and key not in self._job.unable(self._temp):
            needed = {name: self.result((name, cell)) for name, cell in self._job.needs(key)}
        result, *extras = self._test(key, needed)
        self._excuse_borrowed_limit(result)
        self._results[key] = result
        if result.verdict is Verdict.FAIL and not self._first_failure:
            self._first_failure = result.parameter
        if key in self._job.selected:
            for row in (result, *extras):
                self._report(row)
        elif self._job.plan.entries[key[0]].reported and result.verdict in (Verdict.FAIL, Verdict.ERROR):
            self._report(
                result
            )  # measured only for another test's sake, but it condemns the chip or the bench
        return result

    def _excuse_borrowed_limit(self, result: Result) -> None:
        """A chip never fails by limits that do not hold at its temperature."""
        borrowed = borrowed_limit(self._job.part, self._job.plan.entries[result.parameter], self._temp)
        if borrowed and result.verdict is Verdict.FAIL:
            result.verdict = Verdict.NOT_RUN
            reason = f"not judged, as {borrowed} has no limit at {self._temp:g} °C"
            result.note = f"{reason}: {result.note}" if result.note else reason

    def _test(self, key: Key, needed: dict[str, Result]) -> list[Result]:
        """Whatever happens becomes a result."""
        inputs = EarlierResults()
        for name, result in needed.items():
            inputs.add(name, result)
        missing = [name for name in needed if name not in inputs.values]
        for name in missing:
            if not self._job.plan.entries[name].reported:  # it has no row of its own to say what went wrong
                note = f"{name}: {needed[name].note}"
                return [self._record(key, inputs, Measured(note=note), needed[name].verdict)]

        verdict = Verdict.NOT_RUN
        note = self._skip_reason or self._job.unable(self._temp).get(key, "")
        if missing and not note:
            note = f"needs a value of {missing[0]}"
        note = note or self._too_uncertain(key, needed)
        try:
            if not note:
                return self._measure(key, inputs)
        except Failure as error:
            verdict, note = Verdict.FAIL, str(error)
        except (RatingError, InputError) as error:
            note = str(error)
        except InstrumentError as error:
            verdict, note = Verdict.ERROR, str(error)
            self.fault, self._skip_reason = error, "the bench failed before this test"
        except StoppedError as error:
            note = "the run was stopped"
            self.fault, self._skip_reason = error, note
        return [self._record(key, inputs, Measured(note=note), verdict)]

    def _too_uncertain(self, key: Key, needed: dict[str, Result]) -> str:
        """No stimulus or limit may rest on an undecided value. A formula may, as it carries the uncertainty on."""
        method, row = self._method(key), self._job.part.parameters.get(key[0])
        in_limits = set(row.needs if row else ())
        if own := method.limits:
            in_limits = {name for bound in (own.low, own.high) for name in expression(bound or 0.0).names}
        for name, result in needed.items():
            if is_undecided(result) and (method.powered or name in in_limits):
                return f"needs a value of {name}, which is too uncertain"
        return ""

    def _measure(self, key: Key, inputs: EarlierResults) -> list[Result]:
        """The test's own result, and any rows that go with it."""
        job, method = self._job, self._method(key)
        self._add_other_temperatures(key, inputs)
        setup = job.setup(key, self._temp, inputs.values, self._bench.wiring)
        measured = self._take(key, Dut(setup, self._bench, self._memory, inputs.uncertainties))
        result = self._record(key, inputs, measured)
        if method.limits is not None:
            limit = setup.limit
            result.low, result.typ, result.high, result.source = (
                limit.low,
                limit.typ,
                limit.high,
                limit.source,
            )
            judge(result, guard_band=job.guard_band)
        if measured.undecided:
            _withhold_verdict(result, measured.undecided, job.guard_band)
        conditions = (result.conditions, method.applied(setup), measured.conditions)
        result.conditions = ". ".join(filter(None, conditions))
        rows = [result]
        if measured.test_mode_shift:
            rows.append(_shift(result, measured.test_mode_shift))
        if row := unjudged(job.part, result, self._temp, job.temps, inputs.values, job.guard_band):
            rows.append(row)
        return rows

    def _add_other_temperatures(self, key: Key, inputs: EarlierResults) -> None:
        method = self._method(key)
        for temp in method.temperatures():
            results = self._results if temp == self._temp else self._earlier(temp)
            for name, cell in self._job.needs(key):
                if name in method.inputs():
                    result = results.get((name, cell))
                    if result is None or result.value is None:
                        raise UnableError(f"needs a value of {name} at {temp:g} °C")
                    inputs.add(name_at(name, temp), result)

    def _take(self, key: Key, dut: Dut) -> Measured:
        """Make the measurement."""
        if not self._method(key).powered:
            return self._method(key).measure(dut)
        setup = as_timed_here(dut.setup, self._bench, self._job.timing_capacitors)
        return self._measure_powered(key, Dut(setup, self._bench, self._memory, dut.uncertainties))

    def _measure_powered(self, key: Key, dut: Dut) -> Measured:
        method, stimulus = self._method(key), self._bench.stimulus
        needs, leader = method.needs(dut.setup), self._job.leader(key)
        follows_on = dut.setup.fast and leader is not None and leader == self._last_completed
        self._last_completed = None
        if not (follows_on and stimulus.carry_on(needs)):
            dut.power_up(needs)
        try:
            measured = method.measure(dut)
        except Failure:
            stimulus.check_load()  # a short says more than what it led to
            raise
        stimulus.check_load(only_moved=True)
        self._last_completed = key
        return at_table_supply(dut, measured)

    def _record(
        self, key: Key, inputs: EarlierResults, measured: Measured, verdict: Verdict | None = None
    ) -> Result:
        """Without a `verdict`, the value is judged against its limits."""
        name, cell = key
        part, entry = self._job.part, self._job.plan.entries[name]
        result = Result(
            parameter=name,
            cell=cell,
            verdict=verdict or Verdict.PASS,
            value=measured.value,
            unit=entry.unit,
            uncertainty=measured.uncertainty,
            note=measured.note,
            description=entry.description,
            plot=measured.plot,
        )
        if name in part.parameters:
            result.conditions = part.guide(name, self._temp, inputs.values).conditions
            if limit := part.limit(name, self._temp, inputs.values):
                result.low, result.typ, result.high = limit.low, limit.typ, limit.high
                result.source, result.by_design = limit.source, limit.by_design
            if verdict is None:
                judge(result, part.parameters[name].span, self._job.guard_band)
        return result


def _withhold_verdict(result: Result, reason: str, guard_band: float) -> None:
    """A guard band is the user's own rule for such values, so its failures stand."""
    if result.verdict is Verdict.PASS or (result.verdict is Verdict.FAIL and not guard_band):
        result.verdict, result.note = Verdict.NOT_RUN, reason


def _shift(result: Result, shift: Reading) -> Result:
    return Result(
        parameter=f"{result.parameter}_shift",
        cell=result.cell,
        verdict=Verdict.INFO,
        value=shift.value,
        unit=result.unit,
        uncertainty=shift.uncertainty,
        description=f"{result.parameter} in test mode, less its value in normal mode",
    )

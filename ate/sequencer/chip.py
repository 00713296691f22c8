"""Testing one chip at one temperature."""

from collections.abc import Callable, Mapping
from typing import Any

from ate.bench.bench import Bench
from ate.errors import Failure, InputError, RatingError, StoppedError, UnableError
from ate.methods.base import Measured
from ate.methods.checks import Slope
from ate.methods.context import Context
from ate.methods.threshold import Threshold
from ate.plans.bins import CONTACT
from ate.sequencer.job import Job, Key
from instruments.errors import InstrumentError
from reports.records import Result, Verdict
from reports.records.judging import judge


class ChipTest:
    """`report` stores and shows each result. `earlier` holds this chip's results at other temperatures."""

    def __init__(
        self,
        job: Job,
        bench: Bench,
        temp: float,
        report: Callable[[Result], None],
        earlier: Callable[[float], Mapping[Key, Result]],
        learned: dict[str, Any],
    ) -> None:
        self.job, self.bench, self.temp, self.part = job, bench, temp, job.part
        self._report, self._earlier, self._learned = report, earlier, learned
        self._results: dict[Key, Result] = {}
        self._skip = ""  # why no further test is run
        self._failed = ""
        self._seen: dict[str, float] = {}
        self._last: str | None = None  # the test that ran to its end last, and left the chip powered
        self.fault: InstrumentError | StoppedError | None = None

    def run(self) -> None:
        """Leaves a result for every selected test, and the chip powered for the caller to release."""
        if CONTACT in self.job.plan.entries and self._result((CONTACT, None)).verdict is Verdict.FAIL:
            self._skip = "the contact check failed, so the chip was not powered"
        for key in self.job.selected:
            method = self.job.plan.entries[key[0]].method
            if isinstance(method, Slope) and not self._spanned(method):
                continue
            self._result(key)
            if self._failed and not self.job.characterize:
                self._skip = self._skip or f"screening stopped when {self._failed} failed"

    def _result(self, key: Key) -> Result:
        if key not in self._results:
            entry = self.job.plan.entries[key[0]]
            needed = {} if self._skip else {need[0]: self._result(need) for need in self.job.needs(key)}
            results = self._test(key, needed)
            self._results[key] = results[0]
            if results[0].verdict is Verdict.FAIL:
                self._failed = self._failed or entry.name
            # What was measured only for another test's sake is reported if it condemns the chip or the bench.
            telling = entry.reported and results[0].verdict in (Verdict.FAIL, Verdict.ERROR)
            for result in results if key in self.job.selected else results[:1] if telling else ():
                self._report(result)
        return self._results[key]

    def _test(self, key: Key, needed: dict[str, Result]) -> list[Result]:
        values = {name: result.value for name, result in needed.items() if result.value is not None}
        for name, result in needed.items():
            if not self.job.plan.entries[name].reported and result.value is None:
                return [self._record(key, values, result.verdict, Measured(note=f"{name}: {result.note}"))]
        missing = [f"needs a value of {name}" for name in needed if name not in values]
        if why := self._skip or self.job.unable(self.temp).get(key) or next(iter(missing), ""):
            return [self._record(key, values, Verdict.NOT_RUN, Measured(note=why))]
        try:
            return self._measure(
                key, values, {name: each.uncertainty or 0.0 for name, each in needed.items()}
            )
        except Failure as error:
            verdict, note = Verdict.FAIL, str(error)
        except (RatingError, InputError) as error:
            verdict, note = Verdict.NOT_RUN, str(error)
        except InstrumentError as error:
            verdict, note = Verdict.ERROR, str(error)
            self.fault, self._skip = error, "the bench failed before this test"
        except StoppedError as error:
            verdict = Verdict.NOT_RUN
            self.fault, self._skip = error, (note := "the run was stopped")
        return [self._record(key, values, verdict, Measured(note=note))]

    def _measure(self, key: Key, values: dict[str, float], doubts: dict[str, float]) -> list[Result]:
        method = self.job.plan.entries[key[0]].method
        if isinstance(method, Slope):
            for temp in method.between:
                result = (self._results if temp == self.temp else self._earlier(temp)).get(
                    self.job.needs(key)[0]
                )
                if result is None or result.value is None:
                    raise UnableError(f"needs a value of {method.of} at {temp:g} °C")
                values[f"{method.of}@{temp:g}"], doubts[f"{method.of}@{temp:g}"] = (
                    result.value,
                    result.uncertainty or 0.0,
                )

        def attempt(**more: Any) -> Result:
            test = self.job.context(
                key,
                self.temp,
                values,
                uncertainties=doubts,
                learned=self._learned,
                seen=self._seen,
                connected=self.bench,
                **more,
            )
            measured = self._powered(key[0], test) if method.powered else method.measure(test)
            result = self._record(key, values, None, measured)
            result.conditions = ". ".join(filter(None, (result.conditions, method.applied(test))))
            return result

        if not (
            self.job.characterize and self.job.fast and method.test_mode and isinstance(method, Threshold)
        ):
            return [attempt()]
        try:
            quick = attempt()
        except Failure:
            return [attempt(test_mode=False)]
        normal = attempt(test_mode=False, guess=quick.value)
        assert quick.value is not None and normal.value is not None
        shift = Result(
            parameter=f"{normal.parameter}_shift",
            cell=normal.cell,
            verdict=Verdict.INFO,
            value=quick.value - normal.value,
            unit=normal.unit,
            uncertainty=(quick.uncertainty or 0.0) + (normal.uncertainty or 0.0),
            description=f"{normal.parameter} in test mode, less its value in normal mode",
        )
        return [normal, shift]

    def _powered(self, name: str, test: Context) -> Measured:
        bench = self.bench
        carry_on, self._last = test.fast and test.method.follows == (self._last or ""), None
        if bench.power_up(test.method.needs(test), carry_on):
            bench.wait(test.value(test.settings.wake))
        try:
            measured = test.method.measure(test)
        except Failure:
            bench.check_load()  # a short says more than what it led to
            raise
        bench.check_load(moved=True)
        self._last = name
        if measured.value is None or not test.limit.per_vdd:
            return measured
        # The limits move with the supply, so report the value as it would be at exactly the table's supply.
        error = bench.error(self.part.supply, self.part.ground)
        above = (
            bench.nominal()[self.part.supply] + error.value - (self.part.guide(name, self.temp).vdd or 0.0)
        )
        doubt = (measured.uncertainty or 0.0) + abs(test.limit.per_vdd) * error.uncertainty
        return measured._replace(value=measured.value - test.limit.per_vdd * above, uncertainty=doubt)

    def _spanned(self, slope: Slope) -> bool:
        """Whether this is the later of a slope's two temperatures."""
        order = [temp for temp in self.job.temps if temp in slope.between]
        return len(order) == 2 and self.temp == order[1]

    def _record(
        self, key: Key, values: Mapping[str, float], verdict: Verdict | None, measured: Measured
    ) -> Result:
        entry = self.job.plan.entries[key[0]]
        result = Result(
            parameter=entry.name,
            cell=key[1],
            verdict=verdict or Verdict.PASS,
            value=measured.value,
            unit=entry.unit,
            uncertainty=measured.uncertainty,
            note=measured.note,
            description=entry.description,
            plot=measured.plot,
        )
        if entry.name in self.part.parameters:
            result.conditions = self.part.guide(entry.name, self.temp, values).conditions
            if limit := self.part.limit(entry.name, self.temp, values):
                result.low, result.typ, result.high = limit.low, limit.typ, limit.high
                result.source, result.by_design = limit.source, limit.by_design
            if verdict is None:
                judge(result, self.part.parameters[entry.name].span, self.job.guard_band)
        return result

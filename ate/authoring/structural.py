"""Does a plan catch chips that are built wrongly? This is fault simulation, as for digital chips."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from ate.authoring.coverage import typical_chips
from ate.bench.state import pin_volts
from ate.calibration.procedure import measure_strays
from ate.errors import InputError
from ate.methods.stages import first_stage
from ate.plans import Key
from ate.runs.rehearsal import Rehearsal
from ate.runs.request import Request, plan_work
from ate.sequencer.chip import ChipTest
from ate.sequencer.job import Job
from ate.sim.chipfile import ChipFile
from ate.sim.defects import Defect, derive_defects, instrumented
from reports.records import Result, Verdict, overall


class Finding(NamedTuple):
    defect: Defect
    verdict: Verdict
    caught_by: Result | None
    exercised: bool  # whether any test brought the chip to where the defect makes a difference


class FaultSimulator:
    """Creating one runs the plan on a typical chip, and notes which tests could show which defect.

    A defective chip then gets only those tests, the likeliest first, until one fails it. Each test starts from a
    power-up, so the order does not change the verdict.
    """

    def __init__(self, request: Request) -> None:
        if len(request.temps) != 1:
            raise InputError("--structural works at one temperature; give --temp once")
        self.job = job = plan_work(request, examples=True).job()
        self._temp = request.temps[0]
        self._keys = [key for key in job.selected if job.plan.entries[key[0]].method.powered]
        self._rehearsal = rehearsal = Rehearsal(job, typical_chips(request), request.library)
        self._sim = rehearsal.sim
        self._sim.circuits[0].heat(self._temp)
        if not job.tour:
            measure_strays(rehearsal.bench, job.timing_pins).apply_to(rehearsal.bench.strays)
        self._good = self._sim.population.chip
        self.defects = derive_defects(job.part, self._good, _rest_volts(job, self._temp))
        self._shown: dict[Key, set[str]] = {}  # the defects' conditions that each test makes true
        self._seconds: dict[Key, float] = {}
        self._catches: Counter[tuple[str, str]] = (
            Counter()
        )  # by a defect's place and a test's name in the file
        self._run_good_chip()

    def simulate(self, defect: Defect) -> Finding:
        entries = self.job.plan.entries
        exercising = [key for key in self._keys if defect.shows_when in self._shown[key]]
        exercising.sort(
            key=lambda key: (-self._catches[defect.place, entries[key[0]].group], self._seconds[key])
        )
        # A derived value needs no chip of its own, but may be all that judges its inputs.
        derived = [key for key in self.job.selected if key not in self._shown and self._is_due(key)]
        results: list[Result] = []
        test = self._load(defect.chip, defect.name, results)
        for key in exercising + derived if exercising else []:
            self._rehearsal.run(test, key)
            if failure := next((result for result in results if result.verdict is Verdict.FAIL), None):
                self._catches[defect.place, entries[key[0]].group] += 1
                self._unload(test)
                return Finding(defect, Verdict.FAIL, failure, exercised=True)
        self._unload(test)
        verdict = overall(result.verdict for result in results) if results else Verdict.PASS
        return Finding(defect, verdict, None, bool(exercising))

    def close(self) -> None:
        self._rehearsal.bench.rack.close()

    def _is_due(self, key: Key) -> bool:
        return self.job.plan.entries[key[0]].method.due_at(self._temp, self.job.temps) and bool(
            self.job.needs(key)
        )

    def _run_good_chip(self) -> None:
        chip, flags = instrumented(self._good, self.defects)
        results: list[Result] = []
        test = self._load(chip, "typical", results)
        visited: dict[Hashable, Mapping[str, float]] = {}
        in_socket = self._rehearsal.chip
        assert in_socket
        in_socket.observer = visited.__setitem__
        for key in self.job.with_needs(self._keys):
            start = self._rehearsal.clock.now()
            self._rehearsal.run(test, key)
            if self.job.plan.entries[key[0]].method.powered:
                self._shown[key] = set(_ever_true(flags, visited.values()))
                self._seconds[key] = self._rehearsal.clock.now() - start
                # A test that follows another starts where that one left the chip.
                self._shown[key] |= self._shown.get(self.job.leader(key) or key, set())
            visited.clear()
        self._unload(test)
        for result in results:
            if result.verdict not in (Verdict.PASS, Verdict.INFO):
                raise InputError(
                    f"a typical chip gets {result.verdict} for {result.parameter}, so catching bad ones would prove"
                    f" nothing: {result.note or 'see `ate run`'}"
                )

    def _load(self, chip: ChipFile, serial: str, results: list[Result]) -> ChipTest:
        self._sim.use_chip_file(chip)
        return self._rehearsal.load(serial, self._temp, results.append)

    def _unload(self, test: ChipTest) -> None:
        if test.fault:
            self._rehearsal.bench.shut_down()
        self._rehearsal.bench.release()


def _ever_true(flags: Mapping[str, str], states: Iterable[Mapping[str, float]]) -> list[str]:
    states = list(states)
    return [condition for condition, flag in flags.items() if any(names[flag] for names in states)]


def _rest_volts(job: Job, temp: float) -> dict[str, float]:
    """The voltage of each pin that the plan drives at rest. A supply that it leaves open counts as the top tap."""
    part = job.part
    names = part.options | job.bounds(job.plan.shared, temp, {})
    volts = pin_volts(part.taps, first_stage(part, 1, [job.plan.settings.rest], names).state)
    return {part.supply: volts[part.taps[0]]} | volts

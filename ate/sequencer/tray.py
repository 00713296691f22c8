"""Testing the chips of a tray at one temperature: together where the plan allows it, and otherwise one by one."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby

from ate.bench.bench import Bench
from ate.bench.sockets import Sockets
from ate.errors import Failure, InputError, RatingError, SpoiledError, StoppedError
from ate.gangs.gang import Gang
from ate.gangs.identity import WayToHigh, on_their_lines
from ate.gangs.runner import Candidate, GangRunner
from ate.methods.dut import Dut
from ate.methods.memory import ChipMemory, SiteMemory
from ate.methods.startup import CAUTIOUS_S
from ate.plans import Key
from ate.sequencer.tray_chip import TrayChipTest
from ate.sequencer.tray_plan import PlannedTest, TrayPlan
from instruments.errors import InstrumentError

Chips = Mapping[int, TrayChipTest]  # by socket


class Tray:
    """One site's tray, for a whole run. `say` tells the operator of a socket whose line does not work."""

    def __init__(self, bench: Bench, say: Callable[[str], None], smallest_gang: int = 2) -> None:
        self._bench, self._say, self._smallest_gang = bench, say, smallest_gang
        self.sockets = Sockets(bench)
        self._proven: dict[str, set[int]] = defaultdict(set)  # the sockets in which each output has its line
        self._tried: dict[str, set[int]] = defaultdict(set)  # and those where that was tried with these chips

    def reloaded(self) -> None:
        self._tried.clear()

    def test(self, plan: TrayPlan, chips: Chips) -> None:
        """Leaves a result for every selected test of every chip, and the bench for the caller to release.

        A fault or a stop ends the tests of all chips, and is then raised.
        """
        try:
            self.sockets.check_all()
            for chip in chips.values():
                chip.check_contact()
                _raise_fault(chip)
            self._make_steps(plan, chips)
            self.sockets.check_all()
        except (InstrumentError, StoppedError) as fault:
            for chip in chips.values():
                chip.interrupt(fault)
                chip.run()
            raise

    def _make_steps(self, plan: TrayPlan, chips: Chips) -> None:
        for is_shared, steps in groupby(plan.steps, key=lambda step: step.key in plan.shared):
            if not is_shared:  # each chip makes them all in one go, so that the sockets change over seldom
                _advance(chips.values(), list(steps))
                continue
            for step in steps:
                self.test_together(plan, step.key, chips)
                # A gang's results are all stored before any chip is tested again.
                _advance([chip for chip in chips.values() if chip.is_cleared(step.key)], [step])
                _advance([chip for chip in chips.values() if not chip.is_cleared(step.key)], [step])

    def test_together(self, plan: TrayPlan, key: Key, chips: Chips) -> None:
        """Tells each chip what its gang has shown. Its result follows when it comes to that test."""
        if sum(chip.may_share for chip in chips.values()) < self._smallest_gang:
            return
        candidates = {socket: found for socket, chip in chips.items() if (found := chip.candidate(key))}
        self._bench.scope.time_status()  # a gang waits that long at every step
        for output in sorted(plan.outputs[key]):
            self._prove_lines(plan.ways[output], candidates)
            candidates = {
                socket: chip for socket, chip in candidates.items() if socket in self._proven[output]
            }
        setup_for = partial(plan.job.setup, key, plan.temp)
        findings = GangRunner(
            plan.shared[key], candidates, setup_for, self.sockets, self._smallest_gang
        ).run()
        for socket, measured in findings.cleared.items():
            chips[socket].clear(key, measured)
        for socket, fault in findings.faults.items():
            chips[socket].suspect(key, fault)

    def _prove_lines(self, way: WayToHigh, candidates: Mapping[int, Candidate]) -> None:
        """Once a run for each socket. One that fails is tried again with its next chip."""
        tray, proven, tried = self._bench.wiring.tray, self._proven[way.output], self._tried[way.output]
        assert tray
        unknown = sorted(candidates.keys() - proven - tried)
        tried.update(unknown)
        duts = {socket: candidates[socket].dut for socket in unknown}
        wait_s = max(
            (dut.memory.startup.wait_s for dut in duts.values() if dut.memory.startup), default=CAUTIOUS_S
        )

        def gang_of(sockets: list[int]) -> Gang:
            dut = Dut(way.setup, self._bench, ChipMemory(SiteMemory()))
            return Gang(dut, {socket: duts[socket] for socket in sockets}, self.sockets, wait_s)

        for _, bank in groupby(unknown, key=tray.bank_of):
            proven |= _proven_in(way, list(bank), gang_of)
        for socket in unknown:
            if socket not in proven:
                self._say(
                    f"Socket {socket}: {way.output} did not show on digital line {tray.line(socket, way.output)}, so"
                    " its chip is tested alone. If that chip is good, check the line and the `limited` relay."
                )


def _proven_in(way: WayToHigh, sockets: list[int], gang_of: Callable[[list[int]], Gang]) -> set[int]:
    try:
        return on_their_lines(way, sockets, gang_of)
    except (SpoiledError, Failure, InputError, RatingError):  # as when one of the chips draws too much
        half = len(sockets) // 2
        if not half:
            return set()
        return _proven_in(way, sockets[:half], gang_of) | _proven_in(way, sockets[half:], gang_of)


def _advance(chips: Iterable[TrayChipTest], steps: Sequence[PlannedTest]) -> None:
    for chip in chips:
        for step in steps:
            chip.advance(*step)
            _raise_fault(chip)


def _raise_fault(chip: TrayChipTest) -> None:
    if chip.fault:
        raise chip.fault

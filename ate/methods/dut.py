"""The device under test: a chip on the bench, taken through the stages of one test."""

from collections.abc import Mapping

from ate.bench.bench import Bench
from ate.bench.state import Needs
from ate.errors import Failure
from ate.methods.keys import Outputs
from ate.methods.memory import ChipMemory
from ate.methods.outputs import OutputWatch
from ate.methods.setup import Setup
from ate.methods.stages import Stage
from ate.methods.startup import measure_startup, power_up_wait

# A wait that comes again is first looked at after this share of what it took before, up to this time.
_FIRST_LOOK_SHARE, _LONGEST_REMEMBERED_S = 0.8, 0.05


class Dut:
    """`uncertainties` are those of the earlier results that the test uses."""

    def __init__(
        self,
        setup: Setup,
        bench: Bench,
        memory: ChipMemory,
        uncertainties: Mapping[str, float] = {},
    ) -> None:
        self.setup = setup
        self.bench = bench
        self.memory = memory
        self.uncertainties = uncertainties
        self.outputs = OutputWatch(setup, bench)
        self._waits: dict[Stage | None, float] = {}

    def power_up(self, needs: Needs) -> None:
        """Returns when the chip has started."""
        if self.memory.startup is None:
            self.memory.startup = measure_startup(self.setup, self.bench)
        self.bench.stimulus.power_up(needs)
        planned = self.setup.value(self.setup.settings.power_up_delay)
        wait = max(planned, power_up_wait(self.memory.startup, self.setup))
        # The chip has been starting while the sources were asked about their loads.
        self.bench.timer.wait_until(self.bench.stimulus.power_up_ended + wait)

    def power_cycle(self) -> None:
        """This alone is sure to clear a latch or a count."""
        self.power_up(self.bench.stimulus.needs)

    def prepare(self) -> None:
        """Take the chip through the `before` steps, from wherever it is."""
        power_up, *before = self.setup.prelude
        for stage in before or [power_up]:
            self.visit(stage)

    def visit(self, stage: Stage, overshoot_volts: float | None = None) -> None:
        """Apply a stage, wait for its outputs, and hold it. `overshoot_volts` is as for `Stimulus.move`."""
        self.bench.stimulus.move(stage.state, overshoot_volts)
        if stage.expect:
            self.await_outputs(stage.expect, stage)
        if stage.hold:
            self.bench.timer.wait(stage.hold)
            for pin, level in stage.expect.items():
                if not self.outputs.reads(pin, level):
                    raise Failure(f"{pin} did not stay {level} with {self.setup.describe(stage.state)}")

    def await_outputs(self, outputs: Outputs, stage: Stage | None = None) -> None:
        """For a wait that comes again and again, where it is no use looking much sooner than it took before."""
        if stage in self._waits and self.outputs.are(outputs):
            return
        first_look = _FIRST_LOOK_SHARE * self._waits.get(stage, 0.0)
        took = self.outputs.require(outputs, stage.within if stage else None, first_look)
        self._waits[stage] = min(took, _LONGEST_REMEMBERED_S)

"""Functional checks: steps, and the outputs that each must give."""

from typing import ClassVar

from ate.bench.state import Needs
from ate.errors import InputError
from ate.methods.base import Measured, Method
from ate.methods.dut import Dut
from ate.methods.keys import Step
from ate.methods.setup import Setup
from ate.methods.stages import Stage


class Check(Method, kw_only=True):
    """Passes if the outputs are as each step says."""

    functional: ClassVar[bool] = True

    steps: list[Step]

    def needs(self, setup: Setup) -> Needs:
        stages = self._stages(setup)
        if not any(stage.expect for stage in stages):
            raise InputError("`steps` never say what an output should be, so this check cannot fail")
        return setup.needs(*stages)

    def measure(self, dut: Dut) -> Measured:
        dut.prepare()
        for stage in self._stages(dut.setup):
            dut.visit(stage)
        return Measured()

    def applied(self, setup: Setup) -> str:
        """For an operating range, which the ratings may keep from being tested to its end."""
        if setup.unit != "V":
            return ""
        supply = setup.part.supply
        volts = [setup.volts(supply, stage.state) for stage in self._stages(setup) if stage.expect]
        return f"Tested with {supply} from {min(volts):.4g} to {max(volts):.4g} V"

    def _stages(self, setup: Setup) -> list[Stage]:
        stages = [setup.ready]
        for step in self.steps:
            stages.append(setup.stage(step, stages[-1]))
        return stages[1:]

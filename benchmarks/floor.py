"""The floor under a plan's time: the typical chip's own delays and the plan's holds, each gone through once.

A perfect bench would need no more. It leaves out all searching, repeating, starting, settling and switching.
"""

from dataclasses import replace
from functools import cache

from ate.methods.base import Method
from ate.methods.check import Check
from ate.methods.counter_reset.method import CounterReset
from ate.methods.delay import Delay
from ate.methods.dut import Dut
from ate.methods.memory import ChipMemory, SiteMemory
from ate.methods.readings import Current
from ate.methods.setup import Setup
from ate.methods.stages import Stage
from ate.methods.threshold.axis import Axis
from ate.methods.threshold.method import Threshold
from ate.plans import Key
from ate.runs.rehearsal import Rehearsal
from ate.runs.request import Request, plan_work
from ate.sequencer.thermal import NOMINAL_C
from ate.sequencer.tray_plan import TrayPlan
from ate.sim.bench import Chips


def floor_s(part: str, tray_chips: int = 0) -> float:
    """For one chip: on a single socket, or else as its share of a tray with that many."""
    floors = _floors(part)
    if not tray_chips:
        return sum(floors.values())
    job = plan_work(Request(part, Chips(), bench="tray")).job()
    assert job.wiring.tray
    shared, gang = TrayPlan(job, NOMINAL_C).shared, min(tray_chips, job.wiring.tray.gang_size)
    return sum(seconds / gang if key in shared else seconds for key, seconds in floors.items())


@cache
def _floors(part: str) -> dict[Key, float]:
    chips = Chips(typical=True, realism="ideal")
    job = plan_work(Request(part, chips)).job()
    rehearsal, memory, floors = Rehearsal(job, chips, ()), ChipMemory(SiteMemory()), {}
    rehearsal.sim.load("typical")
    for key in job.with_needs(job.due_at(NOMINAL_C)):
        method = job.plan.entries[key[0]].method
        if method.powered:
            setup = job.typical_setup(key, NOMINAL_C)
            dut = Dut(setup, rehearsal.bench, memory)
            dut.power_up(method.needs(setup))
            prelude = sum(_time_in(dut, stage) for stage in setup.prelude)
            own = sum(_time_in(dut, stage) for stage in _own_stages(method, setup))
            floors[key] = own if method.follows else prelude + own
    rehearsal.bench.rack.close()
    return floors


def _own_stages(method: Method, setup: Setup) -> list[Stage]:
    """What the test goes through after its `before` steps."""
    if isinstance(method, Check):
        return [move.stage for move in method.moves(setup)]
    if isinstance(method, Delay):
        return [replace(setup.stage(method.step), expect=method.until)]
    if isinstance(method, CounterReset):
        return [replace(setup.stage({method.vary: method.high}), expect=method.until)]
    if isinstance(method, Current):
        return [replace(setup.ready, expect={}, hold=method.averaging_time(setup))]
    if isinstance(method, Threshold) and not (method.then or method.pulse):
        axis = Axis(setup, method)  # it must stand the near limit for its longest delay, and then switch
        stands = replace(setup.ready, expect={}, hold=axis.delay)
        (far,) = axis.stages(axis.window.above)
        return [stands, replace(far, expect=method.until)]
    return []


def _time_in(dut: Dut, stage: Stage) -> float:
    if stage.pulse:
        return stage.repeat * (stage.pulse + stage.hold)
    dut.bench.stimulus.move(stage.state)
    seconds = stage.hold
    if stage.expect and dut.outputs.wait_for(stage.expect, stage.within or dut.setup.timeout) is not None:
        seconds += dut.outputs.took_at_least
    dut.bench.timer.wait(stage.hold)
    return seconds

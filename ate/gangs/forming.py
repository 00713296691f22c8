"""Which tests of a plan chips can go through together, and which chips."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping
from statistics import median
from typing import Any

from ate.bench.routing import SAME_V, find_route
from ate.bench.state import State
from ate.bench.tray import LIMITER_AMPS
from ate.gangs.check import SharedCheck
from ate.gangs.counter_reset import SharedCounterReset
from ate.gangs.delay import SharedDelay
from ate.gangs.gang import SHARED_AMPS
from ate.gangs.shared import Shared
from ate.gangs.threshold import SharedThreshold
from ate.gangs.turns import InTurn
from ate.methods.base import Method
from ate.methods.check import Check
from ate.methods.counter_reset.method import CounterReset
from ate.methods.delay import Delay
from ate.methods.dut import Dut
from ate.methods.readings import Current, Level, Resistance
from ate.methods.setup import Setup
from ate.methods.stages import Stage
from ate.methods.startup import power_up_wait
from ate.methods.threshold.method import Threshold

# By the exact class, since a user's own subclass may measure in another way.
_SHARED: dict[type[Method], Callable[[Any], Shared[Any]]] = {
    Check: SharedCheck,
    Threshold: SharedThreshold,
    Delay: SharedDelay,
    CounterReset: SharedCounterReset,
    Level: InTurn,
    Current: InTurn,
    Resistance: InTurn,
}
# A level that follows a chip's own threshold, as `VCU + 50mV` does, may be off by this share of that distance.
_NEAR_LEVEL = 0.25
_NEAR_TIME = 0.05  # and a time that follows its own delay, by this share
# A chip that starts more slowly than most, by this factor and this time, would give the others more time.
_NEAR_START, _NEAR_START_S = 1.25, 0.05


def shared_form(method: Method, setup: Setup, timing_capacitors: Collection[str]) -> Shared[Any] | None:
    """None if the test must run socket by socket. `setup` is that of a typical chip."""
    tray = setup.wiring.tray
    if method.alone or not (tray and tray.watched and type(method) in _SHARED):
        return None
    shared, needs = _SHARED[type(method)](method), method.needs(setup)
    if not shared.suits(setup, needs) or not shared.outputs(setup, needs) <= set(tray.watched):
        return None
    if setup.limit.per_vdd and not isinstance(shared, InTurn):  # no other form reads the supply back
        return None
    # Off the bus a pin has less stray capacitance, which is all that then times the chip.
    if not set(method.remove).isdisjoint(timing_capacitors):
        return None
    # Each chip must be limited as the plan says, and each source must be able to read the current of all.
    specs = [setup.wiring.specs[source] for source in find_route(setup.wiring, needs).ranges]
    if needs.limit_amps < LIMITER_AMPS or not all(
        spec.amp_ranges and spec.max_limit_a >= SHARED_AMPS for spec in specs
    ):
        return None
    if tray.shared & needs.loads.keys():
        return None
    for stage in shared.stages(setup):
        if {pin for pin, level in stage.state.pins.items() if level is not None} != tray.shared:
            return None
    return shared


def power_up_s(dut: Dut) -> float | None:
    """How long this chip is waited for. None if the test is about that time itself."""
    startup, setup = dut.memory.startup, dut.setup
    if startup is None or power_up_wait(startup, setup) != startup.wait_s:
        return None
    return max(startup.wait_s, setup.value(setup.settings.power_up_delay))


def alike(shared: Shared[Any], duts: Mapping[int, Dut]) -> list[list[int]]:
    """The sockets that can be watched at once, and whose chips start alike and are judged by the same stimulus."""
    waits = {socket: wait for socket, dut in duts.items() if (wait := power_up_s(dut)) is not None}
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for socket, wait in waits.items():
        setup = duts[socket].setup
        assert setup.wiring.tray
        if wait <= _NEAR_START * median(waits.values()) + _NEAR_START_S:
            groups[setup.wiring.tray.bank_of(socket), shared.exact(setup)].append(socket)
    return list(groups.values())


def is_near(shared: Shared[Any], own: Setup, common: Setup, thresholds: Collection[float]) -> bool:
    """Whether the `common` stimulus will do for a chip. `thresholds` are its earlier results that `own` rests on."""
    own_stages, common_stages = shared.stages(own), shared.stages(common)
    if shared.exact(own) != shared.exact(common) or len(own_stages) != len(common_stages):
        return False
    for wanted, given in zip(own_stages, common_stages, strict=True):
        for level, other in zip(_levels(wanted.state), _levels(given.state), strict=True):
            distance = min((abs(level - threshold) for threshold in thresholds), default=0.0)
            if abs(level - other) > _NEAR_LEVEL * distance + SAME_V:
                return False
        for time, other in zip(_times(wanted), _times(given), strict=True):
            if abs(time - other) > _NEAR_TIME * time:
                return False
    return True


def _levels(state: State) -> list[float]:
    """Of the cells, and of the pins that are not tied to a tap."""
    return [*state.cells, *(level for level in state.pins.values() if isinstance(level, float | int))]


def _times(stage: Stage) -> tuple[float, float]:
    return stage.hold, stage.within or 0.0

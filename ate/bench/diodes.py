"""Forcing a small current through a pin's protection diode. This is the one exception to the ratings."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ate.bench.bench import Bench
from ate.bench.meters import HIGH_IMPEDANCE_V, QUICK_NPLC
from ate.bench.routing import find_route
from ate.bench.state import Level, Needs, State
from ate.bench.terminals import METER_HI, METER_LO, SourceRole, tap_net
from ate.bench.wiring import Wiring
from ate.errors import UnableError
from ate.parts import Part
from instruments.errors import OverRangeError
from instruments.roles import Meter

DIODE_AMPS = 90e-6  # the contact check may force 100 µA; this leaves room for the limit's own error
DIODE_VOLTS = 1.2
# A capacitor on the pin takes the current first. Up to 300 µF it shows as a change of more than this in each pause.
_SETTLED_V, _PAUSE_S, _LONGEST_CHARGE_S = 5e-3, 0.02, 5.0


class Drop(NamedTuple):
    volts: float
    has_return: (
        bool  # if not, a supply that cannot sink is in the current's way, and a good diode may read as open
    )


def diode_volts(part: Part, pin: str) -> float:
    """The level that opens a pin's diode."""
    return -DIODE_VOLTS if part.pins[pin].diode == part.ground else DIODE_VOLTS


def diode_drop(bench: Bench, pin: str) -> Drop:
    """The voltage across a pin's diode, with the chip unpowered and its other pins at 0 V."""
    wiring, part = bench.wiring, bench.wiring.part
    volts = diode_volts(part, pin)
    if wiring.bench.by_hand and volts < 0:
        if pin in part.taps and wiring.wired_to_stack(pin):
            return _drop_by_cell(bench, pin)
        if _is_on_ohmmeter(wiring, pin):
            return _drop_by_ohmmeter(bench)
    needs = contact_needs(wiring, pin)
    route = find_route(wiring, needs, bench.stimulus.route)
    feed = route.feeds[pin]
    bench.timer.check_stop()
    bench.stimulus.connect(needs, route)
    bench.sources.set_level(feed.source, volts)
    drop = abs(_settled_volts(bench, feed.source))
    way_back = route.sources_under(wiring, part.pins[pin].diode or part.ground)
    supplies = [source for source in way_back if not wiring.specs[source].sinks]
    lift = _lift(bench, supplies) if wiring.bench.by_hand and volts > 0 else None
    bench.sources.set_level(feed.source, 0.0)
    return Drop(drop, not supplies) if lift is None else Drop(drop - lift, has_return=True)


def _lift(bench: Bench, sources: Sequence[SourceRole]) -> float | None:
    """How far the diode's current has raised sources that are set to 0 V. None if one cannot tell."""
    volts = 0.0
    for source in sources:
        if bench.wiring.specs[source].volt_ranges:
            volts += bench.sources.smu(source).read_volts(QUICK_NPLC).value
        elif reading := bench.rack.sources[source].read_back():
            volts += reading.value
        else:
            return None
    return volts


def _is_on_ohmmeter(wiring: Wiring, pin: str) -> bool:
    """Whether the DMM alone is on the pin, and is the right way round for a diode from ground."""
    meter = wiring.bench.meter
    is_free = _at_zero(wiring).states[0].pins[pin] is None
    if not (meter and is_free and wiring.bench.driver(meter).tests_diodes):
        return False
    return wiring.paths((METER_HI, wiring.part.ground), (METER_LO, pin)) is not None


def _drop_by_ohmmeter(bench: Bench) -> Drop:
    needs, meter = _at_zero(bench.wiring), bench.rack.meter
    assert meter
    bench.timer.check_stop()
    bench.stimulus.connect(needs, find_route(bench.wiring, needs, bench.stimulus.route))
    drop = meter.read_drop()
    end_ohmmeter_current(meter, QUICK_NPLC)
    return Drop(drop, has_return=True)


def end_ohmmeter_current(meter: Meter, nplc: float) -> None:
    """It flows until the next reading of another kind."""
    with suppress(OverRangeError):
        meter.read_volts(HIGH_IMPEDANCE_V, nplc)


def _drop_by_cell(bench: Bench, tap: str) -> Drop:
    """The cell under a tap pulls it below ground. The taps above follow, so this shows a chip, and not one pin."""
    wiring = bench.wiring
    source = wiring.cell_source(wiring.part.taps.index(tap) + 1)
    if not wiring.specs[source].amp_ranges:
        raise UnableError(f"{source} is no SMU")
    needs = replace(_at_zero(wiring), limit_amps=DIODE_AMPS)
    bench.timer.check_stop()
    bench.stimulus.connect(needs, find_route(wiring, needs, bench.stimulus.route))
    bench.sources.set_level(source, -DIODE_VOLTS)
    volts = _settled_volts(bench, source)
    volts += _lift(bench, wiring.under(tap)[:-1]) or 0.0
    bench.sources.set_level(source, 0.0)
    return Drop(abs(volts), has_return=True)


def _settled_volts(bench: Bench, source: SourceRole) -> float:
    """While a capacitor charges, a good pin looks shorted at first, and an open one passes for a diode."""
    smu, timer = bench.sources.smu(source), bench.timer
    end = timer.now() + _LONGEST_CHARGE_S
    last = smu.read_volts(QUICK_NPLC).value
    while True:
        timer.wait(_PAUSE_S)
        volts = smu.read_volts(QUICK_NPLC).value
        if abs(volts - last) <= _SETTLED_V or timer.now() >= end:
            return volts
        last = volts


def _at_zero(wiring: Wiring) -> Needs:
    """Every pin at 0 V, or open where nothing can hold it there."""
    part = wiring.part
    pins: dict[str, Level] = {}
    for pin in part.pins:
        if pin in part.taps:
            pins[pin] = pin
        elif wiring.path(tap_net(0), pin) is not None or wiring.supply_on(pin):
            pins[pin] = part.ground
        elif wiring.wired_to_stack(pin):
            pins[pin] = next(
                (tap for tap in part.taps if wiring.path(wiring.tap(tap), pin) is not None), None
            )
        else:
            pins[pin] = None
    return Needs([State((0.0,) * wiring.cells, pins)], wiring.soldered)


def contact_needs(wiring: Wiring, pin: str) -> Needs:
    """A source on the pin, limited to a small current, and the other pins at 0 V."""
    part, at_zero = wiring.part, _at_zero(wiring)
    (state,) = at_zero.states
    pins = dict(state.pins)
    far_end = part.pins[pin].diode or part.ground
    stack_sinks = far_end in part.taps and all(wiring.specs[source].sinks for source in wiring.under(far_end))
    if not stack_sinks and wiring.path(tap_net(0), far_end) is not None:
        pins[far_end] = part.ground
    elif pins[far_end] is None:
        pins[far_end] = part.taps[0]
    pins[pin] = diode_volts(part, pin)
    return replace(at_zero, states=[state._replace(pins=pins)], loads={pin: DIODE_AMPS})

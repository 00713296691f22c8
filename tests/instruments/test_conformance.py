"""What every registered driver of a role must do against its twin, whatever its command language.

It ships with `conftest.py`, since `ate conform` runs it on a user's file or plug-in.
"""

import itertools
import math
import os
import re
from pathlib import Path

import numpy as np
import pytest

from ate.bench.described import described_driver, load_description, names_a_file
from ate.cli.conform import CHOSEN
from instruments import drivers
from instruments.errors import ComplianceError, InstrumentError, OverRangeError, UnknownModelError
from instruments.roles import Activity, Chamber, Meter, MixedSignalScope, Scope, Smu, Switch, Trigger
from instruments.sim import twins
from instruments.sim.realism import HARSH, IDEAL, NORMAL
from instruments.sim.wiring import FIRST_LINE

NAMES = [os.environ[CHOSEN]] if CHOSEN in os.environ else drivers.names()
DRIVERS = {
    name: described_driver(load_description(Path(name))) if names_a_file(name) else drivers.find(name)
    for name in NAMES
}
CHANNELS = [(name, n, spec) for name, driver in DRIVERS.items() for n, spec in enumerate(driver.specs, 1)]
SEEDS = range(5)
LIMIT_A = 5e-3
GARBAGE = [b"", b"garbage", b"nan", b"1e999", b"\xff\xfe", b"1,2,3,4,5,6,7,8,9,10,11,12"]


def every(role):
    return pytest.mark.parametrize("name", [name for name in DRIVERS if issubclass(DRIVERS[name], role)])


def channels(wanted):
    return pytest.mark.parametrize(("name", "n"), [(name, n) for name, n, spec in CHANNELS if wanted(spec)])


every_model = every(object)
every_source = channels(lambda spec: True)
every_smu = channels(lambda spec: spec.amp_ranges)


def powered(rig, name, n, seed=0, volts=4.2, top=5.0):
    """A supply that cannot do the usual level, limit or accuracy is held to what it declares."""
    bench, spec = rig(name, seed), DRIVERS[name].specs[n - 1]
    highest = spec.ranges[-1]
    bench.top, bench.limit = min(top, highest.top), max(LIMIT_A, spec.min_limit_a)
    bench.error = max(0.03, highest.accuracy.at(bench.top) + highest.step) if len(spec.ranges) == 1 else 0.03
    bench.source, bench.load = bench.driver.channel(n), bench.wiring.terminals[n]
    bench.source.prepare(bench.top, bench.limit)
    bench.source.set(min(volts, 0.84 * bench.top))
    bench.source.output(True)
    bench.clock.sleep(bench.source.spec.settle_s)
    return bench


def is_off(bench, n):
    load = bench.wiring.terminals[n]
    bench.clock.sleep(bench.driver.specs[n - 1].settle_s)
    return load.limit is None or (not bench.driver.specs[n - 1].opens and load.volts() == 0)


def acquire(bench, before=1e-3, after=0.0113):
    bench.driver.arm({1: (0, 5)}, Trigger(1, 2.5, True), before, after)
    bench.driver.ready()
    bench.wiring.terminals[1].drive(5, 1, 1e-6)
    bench.clock.sleep((before + after) * bench.driver.overrun)


def asking(rig, name):
    """A bench, and the calls that bring its driver's answers from the instrument."""
    if DRIVERS[name].specs:
        bench = powered(rig, name, 1)
        smu = bench.source
        reads = [lambda: smu.read_amps(1e-3, 1), lambda: smu.read_volts(1)] if isinstance(smu, Smu) else []
        return bench, [*reads, smu.in_compliance]
    bench = rig(name)
    driver = bench.driver
    if isinstance(driver, MixedSignalScope):
        driver.set_thresholds(1.5, 1.5)
        acquire(bench)
        return bench, [lambda: driver.read(1, 1000), lambda: driver.read_lines(1000), driver.activity]
    if isinstance(driver, Scope):
        acquire(bench)
        return bench, [lambda: driver.read(1, 1000)]
    if isinstance(driver, Meter):
        reads = [lambda: driver.read_volts(0.0, 1)]
        if driver.amp_ranges:
            reads.append(lambda: driver.read_amps(driver.amp_ranges[-1].top, 1))
        return bench, reads
    if isinstance(driver, Chamber):
        return bench, [driver.temperature]
    relays = itertools.count(101)
    return bench, [lambda: driver.connect({next(relays)})]


def tamper(bench, change):
    """From now the twin's replies pass through `change`, which also gets their number."""
    handle, replies = bench.twin.handle, []

    def tampered(message):
        if not (reply := handle(message)):
            return reply
        replies.append(reply)
        return change(len(replies) - 1, reply)

    bench.twin.handle = tampered
    return replies


# Every driver


@every_model
def test_identify_only_asks(rig, name):
    bench = rig(name, reset=False)
    assert "SIMULATED" in bench.driver.identify()
    assert bench.sent[0] == "*IDN?"
    assert all(message.endswith("?") or message.startswith("print(") for message in bench.sent)


@every_model
def test_another_model_is_refused(rig, name):
    identities = {other: twins.find(other).identity for other in drivers.shipped()}
    taken = {other for other, identity in identities.items() if DRIVERS[name].knows(identity)}
    assert len(taken) <= 1 or taken == {"infiniivision", "infiniivision-mso"}  # an MSO also serves as a DSO
    others = [identity for other, identity in identities.items() if other not in taken]
    bench = rig(name, reset=False)
    for identity in ["Acme,Toaster 9,1,1.0", "hello", *others]:
        bench.replies.append(identity)
        with pytest.raises(UnknownModelError, match=re.escape(identity)):
            bench.driver.identify()


@pytest.mark.parametrize("name", [name for name, driver in DRIVERS.items() if driver.error_query])
def test_a_queued_error_is_raised_once_and_an_old_one_never(rig, name):
    for index in range(len(asking(rig, name)[1])):
        bench, calls = asking(rig, name)
        calls[index]()
        bench.say("NONSENSE")
        bench.say("NONSENSE")
        with pytest.raises(InstrumentError, match="unit"):
            calls[index]()
        calls[index]()
    bench = rig(name, reset=False)
    bench.say("NONSENSE")
    bench.driver.reset()


# The DS1000Z takes many exchanges for one waveform, and each is spoilt in every way.
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name == "ds1000z" else []) for name in DRIVERS]
)
def test_garbage_in_place_of_any_reply_is_no_answer(rig, name):
    for index in range(len(asking(rig, name)[1])):
        bench, calls = asking(rig, name)
        replies = tamper(bench, lambda _, reply: reply)
        calls[index]()
        assert replies
        for at in range(len(replies)):
            for lie in [b"", *(text + b"\n" for text in GARBAGE)]:  # the first is silence
                bench, calls = asking(rig, name)
                tamper(bench, lambda number, reply, at=at, lie=lie: lie if number == at else reply)
                with pytest.raises(InstrumentError, match="unit"):
                    calls[index]()


@pytest.mark.parametrize("sentinel", [b"+9.9E+37", b"-9.9E+37", b"9.91e37"])
@every_model
def test_a_sentinel_is_no_answer(rig, name, sentinel):
    """It stands for each fractional number in a reply. An answer that came with none has nothing to overflow."""
    fraction = re.compile(rb"[+-]?\d+\.\d+([eE][+-]?\d+)?")
    for index in range(len(asking(rig, name)[1])):
        bench, calls = asking(rig, name)
        replies = tamper(bench, lambda _, reply: fraction.sub(sentinel, reply))
        try:
            answer = calls[index]()
        except InstrumentError:
            assert any(map(fraction.search, replies))
        else:
            assert answer is None or answer is False or isinstance(answer, Activity)


# Sources


@every_source
def test_each_range_sources_within_its_accuracy(rig, name, n):
    for seed in SEEDS:
        for on in DRIVERS[name].specs[n - 1].ranges:
            volts = min(on.top * 0.77, 30.0)  # higher takes an interlock
            bench = powered(rig, name, n, seed, volts, on.top)
            assert 0 < abs(bench.load.read()[0] - volts) <= on.accuracy.at(volts) + on.step / 2
            assert bench.load.earthed is False


@every_source
def test_a_level_arrives_within_the_settling_time(rig, name, n):
    bench = powered(rig, name, n)
    for volts in (0.2 * bench.top, 0.8 * bench.top):
        bench.source.set(volts)
        bench.clock.sleep(bench.source.spec.settle_s)
        assert bench.load.volts() == bench.load.corners[-1][1] == pytest.approx(volts, abs=bench.error)


@every_source
def test_the_current_limit_holds_and_shows(rig, name, n):
    bench = powered(rig, name, n)
    assert not bench.source.in_compliance()
    bench.load.ohms = 1
    for amps in (min(2 * bench.limit, bench.source.spec.max_limit_a), bench.source.spec.min_limit_a):
        bench.source.limit(amps)
        assert bench.source.in_compliance()
        assert bench.load.read()[1] == pytest.approx(amps, rel=0.02)


@every_source
def test_a_source_refuses_what_it_cannot_do_and_stays_as_it_was(rig, name, n):
    bench = powered(rig, name, n)
    source, spec, before = bench.source, bench.source.spec, bench.load.read()
    top = next(on.top for on in spec.ranges if on.top >= bench.top)
    bench.sent.clear()
    for call, *values in [
        (source.set, top * 1.001),
        (source.set, -top * 1.001 if spec.sinks else -0.01),
        (source.set, math.nan),
        (source.limit, spec.min_limit_a / 2),
        (source.limit, 1e4),
        (source.prepare, spec.ranges[-1].top * 1.001, bench.limit),
        (source.prepare, bench.top, math.inf),
        (bench.driver.channel, 0),
        (bench.driver.channel, len(bench.driver.specs) + 1),
    ]:
        with pytest.raises(InstrumentError, match="unit"):
            call(*values)
    assert (bench.sent, bench.load.read()) == ([], before)


@every_source
def test_off_works_on_a_fresh_driver_with_errors_queued(rig, name, n):
    bench = powered(rig, name, n)
    bench.say("NONSENSE")
    assert not is_off(bench, n)
    DRIVERS[name](bench.driver.link).channel(n).output(False)
    assert is_off(bench, n)


@every_source
def test_off_is_sent_even_if_the_driver_thinks_it_is_off(rig, name, n):
    bench = powered(rig, name, n)
    bench.source.output(False)
    other = DRIVERS[name](bench.driver.link).channel(n)
    other.prepare(bench.top, bench.limit)
    other.set(0.6 * bench.top)
    other.output(True)
    assert not is_off(bench, n)
    bench.source.output(False)
    assert is_off(bench, n)


@every_source
def test_reset_and_prepare_switch_off(rig, name, n):
    bench = powered(rig, name, n)
    bench.source.prepare(bench.top, bench.limit)
    assert is_off(bench, n)
    bench.source.output(True)
    bench.clock.sleep(bench.source.spec.settle_s)
    assert bench.load.volts() == pytest.approx(0, abs=bench.error)
    bench = powered(rig, name, n)
    bench.driver.reset()
    assert is_off(bench, n)


@every_source
def test_a_source_is_what_it_declares(rig, name, n):
    bench = powered(rig, name, n)
    source, spec, load = bench.source, bench.source.spec, bench.load
    assert spec == DRIVERS[name].specs[n - 1]
    assert isinstance(source, Smu) == bool(spec.amp_ranges) == bool(spec.volt_ranges)
    for ranges in (spec.ranges, spec.volt_ranges, spec.amp_ranges):
        assert list(ranges) == sorted(ranges)
    assert all(is_off(bench, other) for other in range(1, len(bench.driver.specs) + 1) if other != n)
    if spec.shares_ground:
        assert sum(other.shares_ground == spec.shares_ground for other in bench.driver.specs) > 1
    drive, sinking = load.drive, []
    load.drive = lambda volts, amps, edge_s, sinks=True: (sinking.append(sinks), drive(volts, amps, edge_s))
    volts = -1.0 if spec.sinks else 1.0
    source.set(volts)
    bench.clock.sleep(spec.settle_s)
    assert load.volts() == pytest.approx(volts, abs=bench.error)
    assert sinking[-1] == spec.sinks
    source.output(False)
    assert (load.limit is None) == spec.opens


# SMUs


@pytest.mark.parametrize("nplc", [0.02, 10])
@every_smu
def test_an_smu_reads_within_its_uncertainty(rig, name, n, nplc):
    for seed in SEEDS:
        bench = powered(rig, name, n, seed)
        volts, amps, _ = bench.load.read()
        current, voltage = (
            bench.source.read_amps(1e-9, nplc),
            bench.source.read_volts(nplc),
        )  # a range too low
        assert abs(current.value - amps) <= current.uncertainty < 0.02 * amps
        assert abs(voltage.value - volts) <= voltage.uncertainty < 0.02


@every_smu
def test_compliance_is_no_current_reading_but_voltage_can_be_read(rig, name, n):
    bench = powered(rig, name, n)
    bench.load.ohms = 100
    with pytest.raises(ComplianceError, match="unit"):
        bench.source.read_amps(1e-6, 1)
    assert bench.source.read_volts(1).value == pytest.approx(100 * LIMIT_A, abs=0.02)


@every_smu
def test_a_reading_does_not_switch_the_output_on(rig, name, n):
    bench = powered(rig, name, n)
    bench.source.output(False)
    for read in (lambda: bench.source.read_volts(1), lambda: bench.source.read_amps(1e-6, 1)):
        with pytest.raises(InstrumentError):
            read()
        assert is_off(bench, n)


@every_smu
def test_voltmeter_mode_draws_nothing(rig, name, n):
    bench = powered(rig, name, n)
    smu = bench.source
    with pytest.raises(InstrumentError, match="must be off"):
        smu.voltmeter_mode()
    smu.output(False)
    smu.voltmeter_mode()
    smu.output(True)
    bench.load.corners = [(0, 4.0)]
    assert bench.load.limit is None
    reading = smu.read_volts(1)
    assert abs(reading.value - 4) <= reading.uncertainty
    with pytest.raises(InstrumentError, match="must be off"):
        smu.set(1)
    smu.output(False)
    smu.set(1)
    smu.output(True)
    assert bench.load.limit == LIMIT_A


@every_smu
def test_a_pulse_has_its_width_or_is_refused(rig, name, n):
    bench = powered(rig, name, n)
    shortest, corners = bench.source.spec.min_pulse_s, list(bench.load.corners)
    with pytest.raises(InstrumentError):
        bench.source.pulse(3, shortest / 2 if shortest else 0.0123)
    assert bench.load.corners == corners
    if shortest is None:
        return
    overheads = []
    for width in (shortest, shortest + 0.0123):
        since, rest = bench.clock.now(), bench.load.volts()
        bench.source.pulse(3, width)
        times, volts = np.array([corner for corner in bench.load.corners if corner[0] >= since]).T
        start, end = times[np.flatnonzero(np.diff(volts))[[0, -1]]]
        overheads.append(end - start - width)
        assert bench.load.volts() == rest
        assert 2.99 < volts.min() < (3.01 if width > 0.01 else rest)
    # The methods measure a fixed overhead on the scope, but count on it being the same for each pulse.
    assert -2e-6 < overheads[0] < shortest / 2
    assert overheads[1] == pytest.approx(overheads[0], abs=30e-6)


# Meters


@every(Meter)
def test_a_meter_reads_each_range_within_its_uncertainty(rig, name):
    for seed in SEEDS:
        bench = rig(name, seed)
        for on in bench.driver.ranges:
            for volts in (0.8 * on.top, -0.3 * on.top):
                bench.wiring.terminals[1].corners = [(0, volts)]
                reading = bench.driver.read_volts(on.top, 1)
                assert (
                    abs(reading.value - volts) <= reading.uncertainty < 3 * (on.accuracy.at(on.top) + on.step)
                )


@every(Meter)
def test_a_meter_overflows_and_refuses(rig, name):
    bench = rig(name)
    meter = bench.driver
    bench.wiring.terminals[1].corners = [(0, 2 * meter.ranges[0].top)]
    with pytest.raises(OverRangeError):
        meter.read_volts(meter.ranges[0].top, 1)
    bench.sent.clear()
    for values in [(meter.ranges[-1].top * 1.01, 1), (math.nan, 1), (5, 1e4)]:
        with pytest.raises(InstrumentError):
            meter.read_volts(*values)
    assert bench.sent == []


@every(Meter)
def test_a_meter_draws_next_to_nothing_as_far_as_it_declares(rig, name):
    bench = rig(name)
    for on in bench.driver.ranges:
        bench.driver.read_volts(on.top, 1)
        assert bench.wiring.terminals[1].input_ohms >= 1e9 or on.top > bench.driver.high_impedance_volts


ammeters = pytest.mark.parametrize("name", [n for n in DRIVERS if getattr(DRIVERS[n], "amp_ranges", ())])
ohmmeters = pytest.mark.parametrize("name", [n for n in DRIVERS if getattr(DRIVERS[n], "tests_diodes", 0)])


def flowing(bench, amps):
    """Pass a steady current through the meter's shunt, whichever it chooses."""
    shunt = bench.wiring.terminals[2]
    shunt._at = lambda time: amps * shunt.input_ohms


@ammeters
def test_a_meter_reads_a_current_within_its_uncertainty_from_a_range_too_low(rig, name):
    for seed in SEEDS:
        bench = rig(name, seed, realism=NORMAL)
        for on in bench.driver.amp_ranges:
            for amps, nplc in ((0.8 * on.top, 1), (-0.3 * on.top, 0.02)):
                flowing(bench, amps)
                reading = bench.driver.read_amps(1e-9, nplc)
                assert abs(reading.value - amps) <= reading.uncertainty < 0.2 * on.top + 40e-9
    flowing(bench, 2 * on.top)
    with pytest.raises(OverRangeError):
        bench.driver.read_amps(1e-9, 1)


@ammeters
def test_a_burst_counts_in_a_meters_current_and_its_shunt_goes_with_the_function(rig, name):
    bench = rig(name)
    bench.driver.read_volts(5, 1)
    assert 2 not in bench.wiring.terminals
    amps = 0.8 * bench.driver.amp_ranges[-1].top
    bench.driver.read_amps(amps, 1)
    shunt = bench.wiring.terminals[2]
    for burst in range(250):  # for a tenth of each 4 ms, during a second
        start = bench.clock.now() + burst * 4e-3
        level = amps * shunt.input_ohms
        shunt.corners += [(start, 0), (start + 1e-9, level), (start + 4e-4, level), (start + 4e-4 + 1e-9, 0)]
    reading = bench.driver.read_amps(amps, 1)
    assert reading.value == pytest.approx(amps / 10, abs=reading.uncertainty + amps / 100)
    bench.driver.read_volts(5, 1)
    assert shunt.input_ohms == 0.1


@ohmmeters
def test_a_diode_test_gives_the_drop_and_its_current_flows_until_another_function(rig, name):
    bench = rig(name)
    meter, diode = bench.driver, bench.wiring.terminals[1]
    for stop in (lambda: meter.read_volts(5, 1), meter.reset):
        diode.ohms = 1e9
        assert meter.read_drop() == math.inf
        assert 1e-6 <= diode.limit <= 50e-6
        diode.ohms = 0.6 / diode.limit
        assert meter.read_drop() == pytest.approx(0.6, rel=0.01)
        diode.corners = [(0, 0.0)]  # this load would keep the ohmmeter's open-circuit level
        stop()
        assert diode.limit is None


# Scopes


@pytest.mark.parametrize(("low", "high"), [(19.5, 20.5), (24, 25), (34, 35), (0, 0.2), (-1, 29)])
@every(Scope)
def test_a_delay_before_the_trigger_is_captured_unclipped(rig, name, low, high):
    for seed in SEEDS:
        bench = rig(name, seed)
        scope, step, output = bench.driver, bench.wiring.terminals[1], bench.wiring.terminals[2]
        step.corners, output.corners = [(0, low)], [(0, 20)]
        scope.arm({1: (low, high), 2: (0, 20)}, Trigger(2, 10, False), 5, 0.01)
        scope.ready()
        step.drive(high, 1, 1e-6)
        output.schedule(bench.clock.now() + 4, 0, 1e-6)
        bench.clock.sleep(4.005)
        assert not scope.done()
        bench.clock.sleep(5.01 * scope.overrun - 5)
        assert scope.done()
        start, interval, volts = scope.read(1, 20_000)
        first, last = volts[:1000].mean(), volts[-1000:].mean()
        assert first == pytest.approx(low, abs=0.06 * high + 0.05)
        assert last - first == pytest.approx(high - low, rel=0.045)
        edge = start + interval * np.argmax(volts > (first + last) / 2)
        assert edge == pytest.approx(-4, abs=interval + 4 * scope.timebase_accuracy)


@pytest.mark.parametrize(
    ("before", "after", "points"),
    [(0, 1e-3, 1000), (2e-4, 0.0239, 8000), (0.01, 1.2, 8000), (2.5, 0, 150_000), (8, 0.016, 150_000)],
)
@pytest.mark.parametrize("shown", [1, 2, 3])
@every(Scope)
def test_an_acquisition_takes_and_gives_what_was_asked(rig, name, shown, before, after, points):
    bench = rig(name)
    scope, span = bench.driver, before + after
    scope.arm(dict.fromkeys(range(1, shown + 1), (0, 5)), Trigger(1, 2.5, True), before, after)
    bench.clock.sleep(before * (1 + scope.timebase_accuracy))  # no `ready`: this alone must do
    bench.wiring.terminals[1].drive(5, 1, 1e-7)
    bench.clock.sleep(span * scope.overrun - before)
    assert scope.done()
    start, interval, volts = scope.read(1, points)
    assert 0.9 * points <= len(volts) <= 2 * points + 1
    assert start == pytest.approx(-before, abs=interval)
    assert after - 1.5 * interval <= start + interval * (len(volts) - 1) <= after + 0.01 * span
    times = start + interval * np.arange(len(volts))
    clear = abs(times) > 2 * interval
    assert np.array_equal(volts[clear] > 2.5, times[clear] > 0)


@every(Scope)
def test_an_edge_before_the_scope_is_armed_is_missed_and_an_old_acquisition_is_gone(rig, name):
    bench = rig(name)
    scope, signal = bench.driver, bench.wiring.terminals[1]
    acquire(bench)
    assert scope.done()
    signal.drive(0, 1, 1e-6)
    signal.schedule(bench.clock.now() + 0.5, 5, 1e-6)
    scope.arm({1: (0, 5)}, Trigger(1, 2.5, True), 1, 1)
    scope.ready()
    for _ in range(2):
        bench.clock.sleep(10)
        assert not scope.done()
        with pytest.raises(InstrumentError, match="no finished acquisition"):
            scope.read(1, 1000)
        scope.stop()


@pytest.mark.parametrize("realism", [IDEAL, NORMAL, HARSH], ids=["ideal", "normal", "harsh"])
@pytest.mark.parametrize("name", [name for name in DRIVERS if getattr(DRIVERS[name], "forces", False)])
def test_a_forced_trigger_records_a_steady_level_and_leaves_a_real_one_alone(rig, name, realism):
    bench = rig(name, realism=realism)
    scope, signal = bench.driver, bench.wiring.terminals[1]
    signal.corners = [(0, 1.0)]
    for has_edge in (False, True, False):
        scope.arm({1: (0, 5)}, Trigger(1, 2.5, True), 0.01, 0.01)
        scope.ready()
        assert not scope.done()
        if has_edge:
            signal.drive(4.0, 1, 1e-6)
            bench.clock.sleep(1e-3)
        scope.force()
        deadline = bench.clock.now() + 10
        while not scope.done():
            assert bench.clock.now() < deadline
            bench.clock.sleep(0.05)
        assert scope.triggered()
        start, interval, volts = scope.read(1, 1000)
        assert volts[-100:].mean() == pytest.approx(signal.volts(), abs=0.4)
        if has_edge:
            assert start + interval * np.argmax(volts > 2.5) == pytest.approx(0, abs=3 * interval)


@every(Scope)
def test_a_scope_refuses_what_it_cannot_do(rig, name):
    bench = rig(name)
    scope, rising = bench.driver, Trigger(1, 2.5, True)
    for values in [
        ({2: (0, 5)}, rising, 0, 1),
        ({1: (0, 5), scope.channels + 1: (0, 5)}, rising, 0, 1),
        ({1: (-500, 500)}, rising, 0, 1),
        ({1: (0, math.nan)}, rising, 0, 1),
        ({1: (0, 5)}, rising, -1, 2),
        ({1: (0, 5)}, rising, 0, 0),
        ({1: (0, 5)}, rising, 0, 1e5),
    ]:
        with pytest.raises(InstrumentError, match="unit"):
            scope.arm(*values)
    assert bench.sent == []


# Mixed-signal scopes


every_realism = pytest.mark.parametrize("realism", [IDEAL, NORMAL, HARSH], ids=["ideal", "normal", "harsh"])


def with_lines(rig, name, seed=0, realism=IDEAL):
    """A scope whose digital lines are all on and low, and those lines."""
    bench = rig(name, seed, realism=realism)
    bench.driver.set_thresholds(1.5, 1.5)
    return bench, [bench.wiring.terminals[FIRST_LINE + n] for n in range(16)]


@every(MixedSignalScope)
def test_each_pod_has_its_own_threshold_within_its_accuracy(rig, name):
    for seed in SEEDS:
        bench, lines = with_lines(rig, name, seed)
        scope, thresholds = bench.driver, (1.0, -0.9 * bench.driver.threshold_reach)
        scope.set_thresholds(*thresholds)
        for side, levels in ((1, 0xFFFF), (-1, 0)):
            for n, line in enumerate(lines):
                threshold = thresholds[n // 8]
                line.drive(threshold + side * scope.threshold_accuracy.at(threshold), 1, 1e-6)
            assert scope.activity().levels == levels
        assert all(line.input_ohms is None for line in lines)


@every_realism
@every(MixedSignalScope)
def test_a_microsecond_pulse_between_two_polls_is_reported_once(rig, name, realism):
    bench, lines = with_lines(rig, name, realism=realism)
    for n, line in enumerate(lines):
        line.drive(3, 1, 1e-7)
        line.schedule(bench.clock.now() + 1e-6, 0, 1e-7)
        bench.clock.sleep(realism.scope_status_s)
        assert bench.driver.activity() == Activity(levels=0, edges=1 << n)
        assert bench.driver.activity() == Activity(levels=0, edges=0)


@every_realism
@every(MixedSignalScope)
def test_an_edge_outlives_whatever_the_scope_does_before_the_next_poll(rig, name, realism):
    bench, lines = with_lines(rig, name, realism=realism)
    scope = bench.driver
    for n, action in enumerate(
        [
            lambda: scope.set_thresholds(1.0, 2.0),
            lambda: scope.arm_for_edges({15}, set()),
            scope.stop,
            lambda: acquire(bench),
            lambda: (scope.forget(), scope.set_thresholds(1.0, 2.0)),
        ]
    ):
        lines[n].drive(3, 1, 1e-6)
        action()
        bench.clock.sleep(realism.scope_status_s)
        assert scope.activity().edges == 1 << n


@every_realism
@every(MixedSignalScope)
def test_only_a_chosen_edge_of_a_chosen_line_triggers(rig, name, realism):
    bench, lines = with_lines(rig, name, realism=realism)
    scope = bench.driver
    for n, volts, triggers in [
        (0, 3, True),
        (0, 0, False),
        (14, 3, False),
        (14, 0, True),
        (9, 3, True),
        (9, 0, True),
        (15, 3, False),
    ]:
        scope.arm_for_edges(rising={0, 9}, falling={9, 14})
        scope.ready()
        assert not scope.triggered()
        lines[n].drive(volts, 1, 1e-6)
        bench.clock.sleep(realism.scope_status_s + 0.01)
        assert scope.activity().edges == 1 << n
        assert (scope.triggered(), scope.done()) == (triggers, triggers)
        scope.stop()
        assert not scope.done()


@every_realism
@every(MixedSignalScope)
def test_an_acquisition_holds_each_lines_edge_at_its_time(rig, name, realism):
    bench, lines = with_lines(rig, name, realism=realism)
    scope = bench.driver
    lines[15].drive(3, 1, 1e-6)
    scope.arm({1: (0, 5)}, Trigger(1, 2.5, True), 0.5, 0.5)
    scope.ready()
    trigger_at = bench.clock.now() + 0.45
    bench.wiring.terminals[1].schedule(trigger_at, 5, 1e-6)
    delays = [0.05 * (n - 8) for n in range(16)]
    for n, delay in enumerate(delays):
        lines[n].schedule(trigger_at + delay, 0 if n == 15 else 3, 1e-6)
    while not scope.done():
        assert bench.clock.now() < trigger_at + 10
        scope.activity()
        bench.clock.sleep(0.03)
    lines[0].drive(0, 1, 1e-6)  # too late for the record
    start, interval, words = scope.read_lines(10_000)
    assert (words.dtype, words[0], words[-1]) == (np.uint16, 0x8000, 0x7FFF)
    for n, delay in enumerate(delays):
        (last_before,) = np.flatnonzero(np.diff(words >> n & 1))
        assert start + interval * last_before == pytest.approx(delay, abs=2 * interval)


@every(MixedSignalScope)
def test_a_mixed_signal_scope_refuses_what_it_cannot_do(rig, name):
    bench, _ = with_lines(rig, name)
    scope = bench.driver
    bench.sent.clear()
    for call, *values in [
        (scope.set_thresholds, 1.001 * scope.threshold_reach, 0),
        (scope.set_thresholds, 0, -1.001 * scope.threshold_reach),
        (scope.set_thresholds, 0, math.nan),
        (scope.arm_for_edges, set(), set()),
        (scope.arm_for_edges, {16}, set()),
        (scope.arm_for_edges, {0}, {-1}),
        (scope.read_lines, 1000),
    ]:
        with pytest.raises(InstrumentError, match="unit"):
            call(*values)
    assert bench.sent == []


# Switches and chambers


@every(Switch)
def test_a_switch_breaks_before_it_makes_and_a_fresh_driver_opens_all(rig, name):
    bench = rig(name)
    for relays in ({101, 102}, {102, 103}, {102, 103}):
        bench.driver.connect(relays)
    with pytest.raises(InstrumentError, match="999"):
        bench.driver.connect({101, 999})
    DRIVERS[name](bench.driver.link).connect(set())
    assert bench.wiring.relay_states == [{101, 102}, {102}, {102, 103}, set()]


@every(Chamber)
def test_a_chamber_reaches_its_span_within_its_accuracy(rig, name):
    for seed in SEEDS:
        bench = rig(name, seed, reset=False)  # making a bench safe cannot count on a reset
        chamber = bench.driver
        for celsius in (*chamber.span_c, 25):
            chamber.go(celsius)
            assert abs(chamber.temperature() - celsius) > 20
            bench.clock.sleep(7200)
            assert chamber.temperature() == pytest.approx(celsius, abs=0.15)
            assert bench.wiring.celsius == pytest.approx(celsius, abs=chamber.accuracy_c)


@every(Chamber)
def test_a_chamber_refuses_a_temperature_beyond_its_span(rig, name):
    bench = rig(name)
    low, high = bench.driver.span_c
    for celsius in (low - 1, high + 1, math.nan):
        with pytest.raises(InstrumentError, match="cannot do"):
            bench.driver.go(celsius)
    assert bench.sent == []

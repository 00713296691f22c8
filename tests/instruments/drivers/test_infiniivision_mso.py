import random
from dataclasses import replace

import numpy as np
import pytest

from instruments.clock import VirtualClock
from instruments.errors import InstrumentError, LinkError, UnknownModelError
from instruments.roles import Activity, Trigger
from instruments.sim.circuit import Circuit
from instruments.sim.netlist import EARTH, Netlist
from instruments.sim.realism import HARSH, IDEAL, NORMAL
from instruments.sim.terminals import Terminals
from instruments.sim.twins.infiniivision_mso import MOST_QUIET_CORNERS, InfiniiVisionMsoTwin
from instruments.sim.wiring import FIRST_LINE

NAME = "infiniivision-mso"
LATE = replace(IDEAL, scope_status_s=0.2, scope_arming_s=0.5)
NO_ERROR = ';+0,"No error"'


def switched_on(rig, realism=IDEAL, seed=0):
    bench = rig(NAME, seed, realism=realism)
    bench.driver.set_thresholds(1.5, 1.5)
    bench.lines = [bench.wiring.terminals[FIRST_LINE + n] for n in range(16)]
    bench.sent.clear()
    return bench


def acquire(bench):
    signal = bench.wiring.terminals[1]
    signal.drive(0, 1, 1e-6)
    bench.driver.arm({1: (0, 5)}, Trigger(1, 2.5, True), 1e-3, 0.0113)
    bench.driver.ready()
    signal.drive(5, 1, 1e-6)
    bench.clock.sleep(0.02 + bench.wiring.realism.scope_status_s)


def transcript(bench):
    return [message.removesuffix(";:SYST:ERR?") for message in bench.sent]


def test_transcript(rig):
    bench = rig(NAME)
    scope = bench.driver
    scope.set_thresholds(1.5, 2)
    scope.set_thresholds(1.5, 2)
    scope.set_thresholds(1.5, -0.5)
    scope.activity()
    scope.arm_for_edges({0, 9}, {9, 14})
    scope.ready()
    scope.triggered()
    scope.arm_for_edges({0, 9}, {9, 14})
    scope.arm_for_edges(set(), {15})
    assert transcript(bench) == [
        ":STOP;:POD1:THR 1.5;:POD2:THR 2.0;:POD1:DISP ON;:POD2:DISP ON;*OPC?",
        ":ACT?",
        ":STOP;:POD2:THR -0.5;*OPC?",
        ":ACT?",
        ':STOP;*OPC?;:AER?;:TER?;:TRIG:MODE OR;:TRIG:SWE NORM;:TRIG:OR "XXXXXFXXXXEXXXXXXXXR";'
        ":TIM:MODE MAIN;:TIM:REF CENT;:TIM:VERN ON;:TIM:RANG 0.001;:TIM:POS 0.0005;:SING",
        ":AER?",
        ":OPER:COND?;:TER?",
        ":STOP;*OPC?;:AER?;:TER?;:SING",
        ':STOP;*OPC?;:AER?;:TER?;:TRIG:OR "XXXXFXXXXXXXXXXXXXXX";:SING',
    ]


def test_a_two_channel_model_has_two_letters_before_the_lines(rig, monkeypatch):
    monkeypatch.setattr(InfiniiVisionMsoTwin, "identity", "KEYSIGHT TECHNOLOGIES,MSO-X 3022T,SIMULATED,07.50")
    monkeypatch.setattr(InfiniiVisionMsoTwin, "channels", 2)
    bench = switched_on(rig)
    bench.driver.arm_for_edges({15}, {0})
    assert ':TRIG:OR "XXRXXXXXXXXXXXXXXF"' in bench.sent[0]
    bench.driver.ready()
    bench.lines[15].drive(3, 1, 1e-6)
    assert bench.driver.triggered()


@pytest.mark.parametrize("model", ["DSO-X 3024T", "DSOX4104A", "MSO-X 2024A"])
def test_a_model_without_16_lines_is_refused_with_the_reason(rig, model):
    bench = rig(NAME, reset=False)
    bench.replies.append(f"KEYSIGHT TECHNOLOGIES,{model},MY1,07.50")
    with pytest.raises(UnknownModelError, match=f'{model}.*driver = "infiniivision".*16 digital lines'):
        bench.driver.identify()


def test_trigger_modes_and_sources_can_alternate(rig):
    bench = switched_on(rig)
    scope = bench.driver
    for n in range(3):
        scope.arm_for_edges({n}, set())
        scope.ready()
        bench.lines[n].drive(3, 1, 1e-6)
        bench.clock.sleep(2e-3)
        assert scope.done()
        for read in (lambda: scope.read(1, 100), lambda: scope.read_lines(100)):
            with pytest.raises(InstrumentError, match="no finished acquisition"):
                read()
        acquire(bench)
        assert scope.read(1, 1000).volts[-1] == pytest.approx(5, abs=0.3)
        assert set(scope.read_lines(1000).words) == {2 ** (n + 1) - 1}
        assert scope.read(1, 1000).volts[0] == pytest.approx(0, abs=0.3)


def test_only_a_new_threshold_ends_an_acquisition(rig):
    bench = switched_on(rig)
    scope = bench.driver
    acquire(bench)
    scope.set_thresholds(1.5, 1.5)
    assert scope.done()
    scope.set_thresholds(1.5, 1.0)
    assert not scope.done()
    scope.arm_for_edges({0}, set())
    scope.set_thresholds(1.0, 1.0)
    bench.clock.sleep(1)
    bench.lines[0].drive(3, 1, 1e-6)
    assert not scope.triggered()
    assert bench.say(":OPER:COND?;:TER?") == "+0;+0"


def test_the_lines_are_off_after_a_reset_until_they_get_thresholds(rig):
    bench = switched_on(rig)
    scope = bench.driver
    scope.reset()
    acquire(bench)
    for call in (scope.activity, lambda: scope.arm_for_edges({0}, set()), lambda: scope.read_lines(100)):
        with pytest.raises(InstrumentError, match="digital lines off"):
            call()
    scope.set_thresholds(1.5, 1.5)
    assert scope.activity() == Activity(levels=0, edges=0)


@pytest.mark.parametrize("reply", ["0", "0,0,0", "-1,0", "0,65536", "65536,0", "0.5,0", "0,9.9E+37"])
def test_activity_is_two_16_bit_numbers_or_an_error(rig, reply):
    bench = switched_on(rig)
    bench.replies += ["+65535,+32768" + NO_ERROR, reply + NO_ERROR]
    assert bench.driver.activity() == Activity(levels=0x8000, edges=0xFFFF)
    with pytest.raises(LinkError, match="ACT"):
        bench.driver.activity()


@pytest.mark.parametrize(
    "other", ["0,0,2,1,0.25,-1,0,0,0,0;#12ab", "0,0,2,1,0.5,0,0,0,0,0;#12ab", "0,0,3,1,0.5,-1,0,0,0,0;#13abc"]
)
def test_the_pods_make_one_word_but_only_if_their_times_agree(rig, other):
    bench = switched_on(rig)
    acquire(bench)
    assert bench.driver.done()
    pod = "0,0,2,1,0.5,-1,0,0,0,0;#12{}" + NO_ERROR
    bench.replies += [pod.format("\x00\x01"), pod.format("\x80\x00"), pod.format("ab"), other + NO_ERROR]
    start, interval, words = bench.driver.read_lines(100)
    assert (start, interval, list(words)) == (-1, 0.5, [0x8000, 0x0001])
    with pytest.raises(LinkError, match="other times for pod 2"):
        bench.driver.read_lines(100)


# The twin


def test_with_its_lines_off_the_twin_is_the_plain_one(rig):
    plain, mixed = (rig(name, 3, realism=HARSH) for name in ("infiniivision", NAME))
    acquire(plain)
    acquire(mixed)
    assert np.array_equal(plain.driver.read(1, 1000).volts, mixed.driver.read(1, 1000).volts)
    assert (plain.sent, plain.clock.now()) == (mixed.sent, mixed.clock.now())
    assert max(mixed.wiring.terminals) < FIRST_LINE


def test_the_first_answer_has_false_edges(rig):
    assert rig(NAME).say(":POD1:DISP ON;:ACT?;:ACT?") == "+255,+0;+0,+0"


def test_each_line_has_a_threshold_error_of_its_own_that_the_seed_repeats(rig):
    def levels_at_the_threshold(seed):
        bench = switched_on(rig, seed=seed)
        for line in bench.lines:
            line.drive(1.5, 1, 1e-6)
        return bench.driver.activity().levels

    levels = [levels_at_the_threshold(seed) for seed in (0, 0, 1)]
    assert levels[0] == levels[1] != levels[2]
    assert all(0 < word < 0xFFFF for word in levels)


def test_activity_is_late(rig):
    bench = switched_on(rig, LATE)
    bench.lines[3].drive(3, 1, 1e-6)
    bench.lines[3].schedule(bench.clock.now() + 0.1, 0, 1e-6)
    answers = []
    for pause in (0.19, 0.02, 0.05, 0.05, 1):
        bench.clock.sleep(pause)
        answers.append(bench.driver.activity())
    assert answers == [(0, 0), (8, 8), (8, 0), (0, 8), (0, 0)]


def test_a_threshold_that_passes_a_level_is_an_edge_but_does_not_judge_the_past(rig):
    bench = switched_on(rig, LATE)
    bench.lines[0].drive(1, 1, 1e-6)
    bench.lines[1].drive(1, 1, 1e-6)
    bench.lines[1].schedule(bench.clock.now() + 1e-4, 0, 1e-6)
    bench.lines[8].drive(1, 1, 1e-6)
    bench.driver.set_thresholds(0.5, 1.5)
    assert bench.driver.activity() == Activity(levels=0, edges=0)
    bench.clock.sleep(0.2)
    assert bench.driver.activity() == Activity(levels=1, edges=1)


def test_the_or_trigger_misses_an_edge_while_arming_and_tells_of_one_late(rig):
    bench = switched_on(rig, LATE)
    scope = bench.driver
    scope.arm_for_edges({0, 1}, set())
    bench.lines[0].drive(3, 1, 1e-6)
    scope.ready()
    bench.clock.sleep(1)
    assert not scope.triggered()
    bench.lines[1].drive(3, 1, 1e-6)
    bench.clock.sleep(0.19)
    assert not scope.triggered()
    bench.clock.sleep(0.02)
    assert scope.triggered()


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (":POD3:DISP ON", -114),
        (":POD1:THR 8.1", -222),
        (f':TRIG:OR "{"X" * 18}"', -224),
        (f':TRIG:OR "{"X" * 19}1"', -224),
        (":POD1:DISP ON;:WAV:SOUR POD1;:WAV:DATA?", -230),
    ],
)
def test_the_twin_refuses(rig, message, code):
    assert rig(NAME).say(f"{message};:SYST:ERR?").startswith(f"{code},")


def test_a_long_run_on_the_circuit_loses_no_pulse_and_keeps_no_long_history(monkeypatch):
    lines = {FIRST_LINE + n: (f"line{n}", EARTH) for n in range(16)}
    inputs = {n: (f"channel{n}", EARTH) for n in range(1, 5)} | lines
    netlist = Netlist(
        socket={},
        wires=(),
        relays={},
        sources={("pulser", n): nets for n, nets in lines.items()},
        probes={("scope", n): nets for n, nets in inputs.items()},
        resistors=(),
        capacitors=(),
    )
    clock = VirtualClock()
    circuit = Circuit(netlist, clock)
    pulsers = [Terminals([circuit], "pulser", NORMAL).output(n) for n in lines]
    for pulser in pulsers:
        pulser.drive(0, 1, 1e-6)
    wiring = Terminals([circuit], "scope", NORMAL)
    probes = {n: wiring.probe(n) for n in inputs}
    monkeypatch.setattr(wiring, "probe", probes.__getitem__)
    twin = InfiniiVisionMsoTwin(wiring, random.Random(0))
    twin.handle(b":POD1:DISP ON;:POD2:DISP ON;:ACT?")

    draw = random.Random(0)
    for _ in range(500):
        n = draw.randrange(15)  # the last line stays quiet
        pulsers[n].drive(3, 1, 1e-7)
        pulsers[n].schedule(clock.now() + 1e-6, 0, 1e-7)
        clock.sleep(0.1)
        assert twin.handle(b":ACT?") == f"+{1 << n},+0\n".encode()
    assert max(len(probes[n].history()[0]) for n in lines) < 2 * MOST_QUIET_CORNERS

import numpy as np
import pytest

from instruments.errors import InstrumentError, LinkError
from instruments.roles import Trigger

RISING = Trigger(1, 2.5, True)


def shoot(bench):
    bench.driver.arm({1: (0, 5)}, RISING, 1e-3, 0.0113)
    bench.driver.ready()
    bench.wiring.terminals[1].drive(5, 1, 100e-6)
    bench.clock.sleep(0.02)


def test_transcript(rig):
    bench = rig("infiniivision")
    shoot(bench)
    assert bench.driver.done()
    bench.driver.read(1, 1000)
    shoot(bench)
    bench.driver.stop()
    assert [message.removesuffix(";:SYST:ERR?") for message in bench.sent] == [
        ":STOP;*OPC?;:AER?;:TER?;:CHAN1:DISP ON;:CHAN1:PROB 10;:CHAN1:COUP DC;:CHAN1:RANG 5.34;"
        ":CHAN1:OFFS 2.5;:TRIG:MODE EDGE;:TRIG:SWE NORM;:TRIG:SOUR CHAN1;:TRIG:LEV 2.5;:TRIG:SLOP POS;"
        ":TIM:MODE MAIN;:TIM:REF CENT;:TIM:VERN ON;:TIM:RANG 0.0123;:TIM:POS 0.00515;:SING",
        ":AER?",
        ":OPER:COND?;:TER?",
        ":WAV:SOUR CHAN1;:WAV:FORM BYTE;:WAV:UNS ON;:WAV:POIN:MODE RAW;:WAV:POIN 1000;:WAV:PRE?;:WAV:DATA?",
        ":STOP;*OPC?;:AER?;:TER?;:SING",
        ":AER?",
        ":STOP",
    ]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("low", "high"), [(19.5, 20.5), (24, 25), (34, 35), (0, 0.2), (-1, 29)])
def test_a_delay_before_the_trigger_is_captured_unclipped(rig, seed, low, high):
    bench = rig("infiniivision", seed)
    scope, step, output = bench.driver, bench.wiring.terminals[1], bench.wiring.terminals[2]
    step.corners, output.corners = [(0, low)], [(0, 20)]
    scope.arm({1: (low, high), 2: (0, 20)}, Trigger(2, 10, False), 6, 0.01)
    scope.ready()
    step.drive(high, 1, 1e-6)
    output.schedule(bench.clock.now() + 4, 0, 1e-6)
    bench.clock.sleep(4.005)
    assert not scope.done()
    bench.clock.sleep(0.005)
    assert scope.done()
    start, interval, volts = scope.read(1, 20_000)
    assert start == pytest.approx(-6)
    assert 0.01 - 1e-6 <= start + interval * (len(volts) - 1) < 0.03
    first, last = volts[:1000].mean(), volts[-1000:].mean()
    assert last - first == pytest.approx(high - low, rel=0.025)
    assert start + interval * np.argmax(volts > (first + last) / 2) == pytest.approx(-4, abs=1e-3)


def test_an_edge_before_the_scope_is_armed_is_missed(rig):
    bench = rig("infiniivision")
    bench.wiring.terminals[1].schedule(bench.clock.now() + 0.5, 5, 1e-6)
    bench.driver.arm({1: (0, 5)}, RISING, 1, 1)
    bench.driver.ready()
    bench.clock.sleep(10)
    assert not bench.driver.done()
    with pytest.raises(InstrumentError, match="no finished shot"):
        bench.driver.read(1, 1000)
    bench.say(":STOP")
    with pytest.raises(InstrumentError, match="stopped without a trigger"):
        bench.driver.done()


def test_a_full_record_clips_and_costs_its_transfer_time(rig):
    bench = rig("infiniivision")
    bench.driver.arm({1: (0, 5)}, RISING, 0, 1)
    bench.driver.ready()
    bench.wiring.terminals[1].drive(9, 1, 100e-6)
    bench.clock.sleep(1.001)
    start = bench.clock.now()
    volts = bench.driver.read(1, 10**7).volts
    assert len(volts) == 250_000
    assert volts.max() == pytest.approx(2.5 + 5.34 / 2)
    assert bench.clock.now() - start == pytest.approx(0.252, abs=1e-3)


def test_the_reset_sweep_triggers_by_itself(rig):
    bench = rig("infiniivision")
    bench.say(":SING")
    bench.clock.sleep(1)
    assert bench.say(":OPER:COND?;:TER?") == "+0;+1"


def test_blocks_may_hold_line_feeds_but_must_match_the_preamble(rig):
    bench = rig("infiniivision")
    shoot(bench)
    assert bench.driver.done()
    reply = '0,0,{},1,0.5,-1,0,2,100,10;#14\n;#\n;+0,"No error"'
    bench.replies += [reply.format(4), reply.format(5)]
    assert list(bench.driver.read(1, 100).volts) == [100, 198, 150, 100]
    with pytest.raises(LinkError, match="4 bytes"):
        bench.driver.read(1, 100)

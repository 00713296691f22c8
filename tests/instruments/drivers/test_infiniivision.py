import pytest

import ate
from ate.bench.file import locate
from instruments.errors import InstrumentError, LinkError
from instruments.roles import Trigger
from instruments.sim.twins.infiniivision import InfiniiVisionTwin

RISING = Trigger(1, 2.5, True)


def acquire(bench):
    bench.driver.arm({1: (0, 5)}, RISING, 1e-3, 0.0113)
    bench.driver.ready()
    bench.wiring.terminals[1].drive(5, 1, 100e-6)
    bench.clock.sleep(0.02)


def test_transcript(rig):
    bench = rig("infiniivision")
    acquire(bench)
    assert bench.driver.done()
    bench.driver.read(1, 1000)
    acquire(bench)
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


def test_an_acquisition_stopped_from_outside_is_a_fault(rig):
    bench = rig("infiniivision")
    bench.driver.arm({1: (0, 5)}, RISING, 1, 1)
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
    acquire(bench)
    assert bench.driver.done()
    reply = '0,0,{},1,0.5,-1,0,2,100,10;#14\n;#\n;+0,"No error"'
    bench.replies += [reply.format(4), reply.format(5)]
    assert list(bench.driver.read(1, 100).volts) == [100, 198, 150, 100]
    with pytest.raises(LinkError, match="4 bytes"):
        bench.driver.read(1, 100)


@pytest.mark.parametrize(
    ("model", "channels"), [("DSO-X 2002A", 2), ("DSO-X 2004A", 4), ("MSO-X 3052T", 2), ("MSOX4104A", 4)]
)
def test_the_model_number_gives_the_channels(rig, model, channels):
    bench = rig("infiniivision", reset=False)
    bench.replies.append(f"KEYSIGHT TECHNOLOGIES,{model},MY1,07.50")
    bench.driver.identify()
    bench.driver.require_channels(range(1, channels + 1))
    with pytest.raises(
        InstrumentError, match=f"no channel {channels + 1}: this model has {channels} channels"
    ):
        bench.driver.require_channels([1, channels + 1])


def test_a_two_channel_model_is_sent_nothing_for_channel_3(rig, monkeypatch):
    monkeypatch.setattr(InfiniiVisionTwin, "identity", "KEYSIGHT TECHNOLOGIES,DSO-X 3022T,SIMULATED,07.50")
    monkeypatch.setattr(InfiniiVisionTwin, "channels", 2)
    bench = rig("infiniivision")
    with pytest.raises(InstrumentError, match=r"unit has no channel 3.*use scope\.1 to scope\.2"):
        bench.driver.arm({1: (0, 5), 3: (0, 5)}, RISING, 0, 1)
    assert bench.sent == []
    assert bench.say(":TRIG:SOUR CHAN3;:SYST:ERR?").startswith("-224")


def test_a_bench_file_may_wire_channels_3_and_4(tmp_path):
    text = locate("minimal").read_text(encoding="utf-8")
    assert "scope.1" in text
    bench = tmp_path / "bench.toml"
    bench.write_text(text.replace("scope.1", "scope.3").replace("scope.2", "scope.4"), encoding="utf-8")
    run = ate.run("HY2131-AF1A", sim=ate.Sim(), bench=bench, out=tmp_path / "run")
    assert list(run.units["bin"]) == [1]

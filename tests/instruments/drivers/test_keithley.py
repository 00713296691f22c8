"""What is peculiar to the SourceMeters. The conformance suite has the rest."""

import random
import statistics

import pytest

from instruments.errors import InstrumentError, LinkError, OverRangeError

every_model = pytest.mark.parametrize("name", ["2400", "2450", "2602b", "2636b"])
EMPTY = "0.00000e+00\tQueue Is Empty\t0.00000e+00\t0.00000e+00"


def powered(rig, name, seed=0):
    bench = rig(name, seed)
    n = len(bench.driver.specs)
    bench.smu, bench.load = bench.driver.channel(n), bench.wiring.terminals[n]
    bench.smu.prepare(5, 1e-3)
    bench.smu.set(4.2)
    bench.smu.output(True)
    bench.clock.sleep(bench.smu.spec.settle_s)
    return bench


def width_of_pulse(bench, volts, seconds):
    bench.smu.pulse(volts, seconds)
    (start, high), (_, low), (end, _), (back, last) = bench.load.corners[-4:]
    assert (low, last) == pytest.approx((volts, high), abs=0.006)
    assert bench.clock.now() >= back
    return end - start


def test_2400_transcript(rig):
    bench = powered(rig, "2400")
    bench.smu.read_amps(1e-3, 1)
    bench.smu.read_volts(1)
    assert [message.removesuffix(";:SYST:ERR?") for message in bench.sent] == [
        ':OUTP:SMOD HIMP;:OUTP OFF;:SOUR:FUNC VOLT;:SENS:FUNC:CONC OFF;:SENS:FUNC "CURR";:FORM:ELEM CURR;'
        ":SOUR:VOLT 0.0;:SOUR:VOLT:RANG 20;:SENS:CURR:RANG:AUTO ON;:SENS:CURR:PROT 0.001;:SENS:CURR:RANG 0.001",
        ":SOUR:VOLT 4.2",
        ":OUTP ON",
        ":SENS:CURR:RANG:AUTO:LLIM 0.0001;:SENS:CURR:NPLC 1.0;"
        ":SENS:CURR:RANG:AUTO ON;:READ?;:SENS:CURR:PROT:TRIP?;:OUTP?;:SENS:CURR:RANG 0.001",
        ':SENS:FUNC "VOLT";:FORM:ELEM VOLT;:READ?;:SENS:CURR:PROT:TRIP?;:OUTP?',
    ]


def test_2450_transcript(rig):
    bench = powered(rig, "2450")
    bench.smu.read_amps(5e-6, 1)
    bench.smu.pulse(3, 0.002)
    bench.smu.pulse(3, 0.002)
    assert [message.removesuffix(";:SYST:ERR?") for message in bench.sent] == [
        ":OUTP:VOLT:SMOD HIMP;:OUTP:CURR:SMOD HIMP;:OUTP OFF;:SOUR:FUNC VOLT;:SOUR:VOLT:READ:BACK OFF;"
        ':SOUR:VOLT:DEL 0.0;:SENS:FUNC "CURR";:SOUR:VOLT 0.0;:SOUR:VOLT:RANG 20;'
        ":SENS:CURR:RANG:AUTO ON;:SOUR:VOLT:ILIM 0.001;:SENS:CURR:RANG 0.001",
        ":SOUR:VOLT 4.2",
        ":OUTP ON",
        ":SENS:CURR:RANG:AUTO:LLIM 1e-05;:SENS:CURR:NPLC 1.0;"
        ":SENS:CURR:RANG:AUTO ON;:READ?;:SOUR:VOLT:ILIM:TRIP?;:OUTP?;:SENS:CURR:RANG 0.001",
        ":SOUR:LIST:VOLT 3.0,4.2",
        ':TRIG:LOAD "Empty";:TRIG:BLOC:CONF:REC 1,"VoltCustomSweepList",1;:TRIG:BLOC:DEL:CONS 2,0.002;'
        ':TRIG:BLOC:CONF:REC 3,"VoltCustomSweepList",2;:INIT;*WAI;:OUTP?',
        ":INIT;*WAI;:OUTP?",
    ]


def test_2600_transcript(rig):
    bench = powered(rig, "2602b")
    bench.smu.read_amps(5e-6, 1)
    bench.smu.pulse(3, 0.0004)
    assert bench.sent == [
        "smub.source.offmode=smub.OUTPUT_HIGH_Z;smub.source.output=smub.OUTPUT_OFF;"
        "smub.source.func=smub.OUTPUT_DCVOLTS;format.asciiprecision=8;smub.measure.autorangei=smub.AUTORANGE_ON;"
        "smub.source.levelv=0.0;smub.source.rangev=6;smub.source.limiti=0.001;print(errorqueue.next())",
        "smub.source.levelv=4.2;print(errorqueue.next())",
        "smub.source.output=smub.OUTPUT_ON;print(errorqueue.next())",
        "smub.measure.lowrangei=1e-05;smub.measure.nplc=1.0;"
        "print(smub.measure.i(),smub.source.compliance,smub.source.output,errorqueue.next())",
        "smub.trigger.source.listv({3.0});smub.trigger.source.action=smub.ENABLE;trigger.timer[2].delay=0.0004;"
        "trigger.timer[2].passthrough=false;trigger.timer[2].stimulus=smub.trigger.SOURCE_COMPLETE_EVENT_ID;"
        "smub.trigger.endpulse.stimulus=trigger.timer[2].EVENT_ID;smub.trigger.endpulse.action=smub.SOURCE_IDLE;"
        "smub.trigger.initiate();waitcomplete();print(smub.source.output,errorqueue.next())",
    ]


@every_model
def test_a_fresh_driver_zeroes_and_opens_the_output(rig, name):
    bench = rig(name, reset=False)
    load = bench.wiring.terminals[1]
    assert load.limit is not None  # off is 0 V after power-up
    bench.driver.channel(1).set(0)
    bench.driver.channel(1).output(False)
    assert load.limit is None


@every_model
@pytest.mark.parametrize("amps", [3e-8, 0.99e-6, 1.005e-6, 1.04e-6, 4e-5, 9e-4])
def test_autoranging_keeps_the_uncertainty_and_the_limit(rig, name, amps):
    for seed in range(8):
        bench = powered(rig, name, seed)
        bench.load.ohms = 4.2 / amps
        reading = bench.smu.read_amps(1e-9, 1)
        assert abs(reading.value - bench.load.read()[1]) <= reading.uncertainty < 0.003 * amps + 1e-9
        assert bench.load.limit == 1e-3


@every_model
def test_an_output_switched_off_behind_the_driver_gives_no_reading(rig, name):
    bench = powered(rig, name)
    bench.say("smub.source.output=0" if name.endswith("b") else ":OUTP OFF")
    with pytest.raises(InstrumentError, match=r"(?i)must be on|output (is )?off"):
        bench.smu.read_amps(1e-6, 1)


@pytest.mark.parametrize("name", ["2400", "2450"])
def test_the_limit_moves_by_decades_either_way(rig, name):
    bench = powered(rig, name)
    for amps in (0.1, 1e-7, 0.05):
        bench.smu.limit(amps)
        assert bench.load.limit == amps


def test_2400_takes_its_time(rig):
    bench = powered(rig, "2400")
    for call, value, seconds in [(bench.smu.set, 3, 8e-3), (bench.smu.output, False, 16e-3)]:
        start = bench.clock.now()
        call(value)
        assert bench.clock.now() - start == pytest.approx(seconds, abs=1e-4)


def test_2400_range_and_limit_bound_each_other(rig):
    bench = powered(rig, "2400")
    assert bench.say(":SENS:CURR:RANG 0.1;:SYST:ERR?").startswith("+824,")
    assert bench.say(":SENS:CURR:PROT 1e-8;:SYST:ERR?").startswith("+822,")
    bench.say(":SENS:CURR:RANG 1e-6")
    assert bench.load.limit == 1.05e-6


def test_2450_pulses_are_wider_than_asked_and_jitter(rig):
    bench = powered(rig, "2450")
    asked = [0.025 - 0.000235 * n for n in range(101)]
    extra = [width_of_pulse(bench, 3, seconds) - seconds for seconds in asked]
    assert statistics.mean(extra) == pytest.approx(350e-6, abs=2e-6)
    assert 1e-6 < statistics.stdev(extra) < 4e-6
    assert bench.say(":OUTP?;:SOUR:VOLT?") == "1;+4.20000000E+00"


def test_2450_pulse_brings_back_no_old_level_or_limit(rig):
    bench = powered(rig, "2450")
    bench.smu.pulse(3, 0.002)
    bench.smu.limit(1e-4)
    bench.smu.pulse(3, 0.002)
    assert bench.load.limit == 1e-4
    bench.smu.set(3.5)
    bench.driver.forget()
    bench.smu.pulse(3, 0.002)
    assert bench.load.volts() == pytest.approx(3.5, abs=0.003)


def test_2450_runs_no_list_after_a_refusal(rig):
    bench = powered(rig, "2450")
    bench.replies.append('-222,"Data out of range;1;2024/01/02 03:04:05.678"')
    with pytest.raises(InstrumentError, match="-222"):
        bench.smu.pulse(3, 0.002)
    assert not any(":INIT" in message for message in bench.sent)


@pytest.mark.parametrize("message", [":SENS:CURR:PROT 0.1", ":FORM:ELEM VOLT", ":SOUR:VOLT:MODE FIXED"])
def test_2450_does_not_know_the_2400s_commands(rig, message):
    assert rig("2450").say(f"{message};:SYST:ERR?").startswith("-113,")


@pytest.mark.parametrize("name", ["2602b", "2636b"])
@pytest.mark.parametrize("seconds", [0.0004, 0.0123])
def test_2600_pulse_has_its_width(rig, name, seconds):
    assert width_of_pulse(powered(rig, name), 3, seconds) == pytest.approx(seconds, rel=100e-6)


@pytest.mark.parametrize(
    ("reply", "error"),
    [
        (f"9.91000e+37\tfalse\t1.00000e+00\t{EMPTY}", OverRangeError),
        (f"nil\tfalse\t1.00000e+00\t{EMPTY}", LinkError),
        (f"1e-06\tfalse\t{EMPTY}", LinkError),
        ("1e-06\tfalse\t1.00000e+00", LinkError),
        ("Keithley Instruments Inc., Model 2602B, 1, 3.2.2", LinkError),
    ],
)
def test_2600_bad_replies_are_no_reading(rig, reply, error):
    bench = powered(rig, "2602b")
    bench.replies.append(reply)
    with pytest.raises(error):
        bench.smu.read_amps(1e-6, 1)


@pytest.mark.parametrize(
    ("message", "printed", "code"),
    [
        ("smua.source.levelv = 2 print(smua.source.levelv, nothing)", "2.00000e+00\tnil", 0),
        ("smua.source.levelv=50;print(1)", "1.00000e+00", 1101),
        ("smua.source.rangev=1;smua.source.levelv=2", "", 5005),
        ("print(1);smua.nothing();print(2)", "1.00000e+00", -286),
        ("print(1);:OUTP ON", "", -285),
    ],
)
def test_tsp_errors(rig, message, printed, code):
    bench = rig("2602b")
    assert bench.say(message) == printed
    assert float(bench.say("print(errorqueue.next())").split("\t")[0]) == code


def test_tsp_garbage_is_queued_or_harmless(rig):
    bench, rng = rig("2602b"), random.Random(0)
    words = [*"(){},=;-", "print", "1", "1e999", "true", "smua.source.levelv", "smua.trigger.source.listv"]
    for _ in range(3000):
        bench.say(" ".join(rng.choices(words, k=rng.randint(1, 7))))
    assert bench.twin.errors[-1] == -350
    assert bench.wiring.terminals[1].limit is None


def test_pymeasure_drives_the_2450(rig, monkeypatch):
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    from pymeasure.adapters import Adapter

    bench, replies = rig("2450", reset=False), []
    monkeypatch.setattr("time.sleep", bench.clock.sleep)

    class Direct(Adapter):
        def _write(self, command):
            if reply := bench.say(command):
                replies.append(reply)
            assert bench.twin.errors == [], command  # PyMeasure would only log them

        def _read(self):
            return replies.pop(0)

    smu = keithley.Keithley2450(Direct())
    smu.reset()
    smu.apply_voltage(compliance_current=0.01)
    smu.source_voltage = 4.2
    smu.enable_source()
    smu.measure_current()
    assert smu.current == pytest.approx(4.2e-6, rel=2e-3)
    assert smu.compliance_current == 0.01
    smu.shutdown()
    assert not smu.source_enabled

    bench.wiring.terminals[1].ohms = 1000
    smu.apply_current(current_range=0.01, compliance_voltage=10)
    smu.source_current = 0.002
    smu.enable_source()
    smu.measure_voltage(voltage=20, auto_range=False)
    assert smu.voltage == pytest.approx(2, abs=0.002)
    smu.shutdown()
    assert (smu.source_enabled, smu.source_current) == (False, 0)

import pytest

from instruments.errors import InstrumentError


def test_transcript_and_ramp(rig):
    bench = rig("f4t", reset=False)
    assert float(bench.say(":SOUR:CLO1:PVAL?")) == pytest.approx(77, abs=0.2)
    bench.driver.go(85)
    bench.clock.sleep(300)
    assert bench.driver.temperature() == pytest.approx(45, abs=0.2)
    assert bench.sent == [
        ":UNIT:TEMPERATURE C",
        ":UNIT:TEMPERATURE?",
        ":SOURCE:CLOOP1:SPOINT 85.0",
        ":SOURCE:CLOOP1:SPOINT?",
        ":OUTPUT1:STATE ON",
        ":OUTPUT1:STATE?",
        ":SOURCE:CLOOP1:PVALUE?",
        ":UNIT:TEMPERATURE?",
    ]


@pytest.mark.parametrize(
    "lost", [b":UNIT:TEMPERATURE C", b":SOURCE:CLOOP1:SPOINT 85.0", b":OUTPUT1:STATE ON"]
)
def test_an_ignored_command_is_noticed(rig, lost):
    bench = rig("f4t", reset=False)
    handle = bench.twin.handle
    bench.twin.handle = lambda message: b"" if message == lost else handle(message)
    with pytest.raises(InstrumentError, match="but reports"):
        bench.driver.go(85)
    assert bench.say(":OUTP1?") == "OFF"


def test_fahrenheit_is_no_reading(rig):
    bench = rig("f4t")
    bench.say(":UNIT:TEMP F")
    with pytest.raises(InstrumentError, match="not in °C"):
        bench.driver.temperature()

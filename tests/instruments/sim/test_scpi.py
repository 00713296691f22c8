import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from instruments import drivers


@pytest.mark.parametrize(
    "message",
    [
        "volt 1.5",
        ":SOURce1:VOLTage:LEVel:IMMediate:AMPLitude +15E-1",
        "SOUR:FUNC:MODE VOLT;:SOUR:VOLT:RANG 2;*CLS;LEV 1.5\r\n",
    ],
)
def test_forms_of_one_command(rig, message):
    bench = rig("b2902")
    assert bench.say(message) == ""
    assert (
        bench.say(":SOUR1:VOLT?;:SOUR2:VOLT?;:SYST:ERR?") == '+1.50000000E+00;+0.00000000E+00;+0,"No error"'
    )


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("VOLTA 1", -113),
        (":SOUR:VOLT 1;SYST:ERR?", -113),
        ("SOUR3:VOLT 1", -114),
        ("VOLT", -109),
        ("*RST 1", -108),
        ("VOLT nan", -104),
        ("VOLT:RANG 2;:VOLT 3", -222),
        ("OUTP MAYBE", -224),
        ("MEAS:VOLT? (@3)", -222),
        ("OUTP ON;:OUTP:LOW GRO", 213),
    ],
)
def test_refusals_are_queued(rig, message, code):
    bench = rig("b2902")
    assert bench.say(message) == ""
    assert bench.say("SYST:ERR?").startswith(f"{code:+d},")
    assert bench.say("SYST:ERR?").startswith("+0,")


@pytest.mark.parametrize("name", drivers.names())
@settings(derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck))
@given(st.binary(max_size=20) | st.text('VOLT:;*?(@1)," ', max_size=20).map(str.encode))
def test_a_twin_outlives_any_bytes(rig, name, message):
    twin = rig(name, reset=False).twin
    twin.handle(message)
    assert b"SIMULATED" in twin.handle(b"*IDN?")

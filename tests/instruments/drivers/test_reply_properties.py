"""Whatever an instrument answers, a driver gives a finite value or an `InstrumentError`."""

import math
import random
from contextlib import suppress
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments import drivers
from instruments.drivers.base import Driver
from instruments.errors import InstrumentError
from instruments.roles import Chamber, Meter, MixedSignalScope, Scope, Smu, Trigger
from instruments.trace import Replay

PIECES = [b"", *(bytes([byte]) for byte in b'019.,;-+eE#"\t \xff'), b"nan", b"e308", b"e-320", b"9" * 30]


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.lists(st.floats(-1e30, 1e30), min_size=1, max_size=5), st.sampled_from(["{!r}", "{:+.17E}", " {} "])
)
def test_numbers_round_trip_and_are_counted(values, form):
    driver, reply = Driver(Mock()), ",".join(map(form.format, values))
    assert driver.numbers("?", reply, len(values)) == values
    with pytest.raises(InstrumentError):
        driver.numbers("?", reply, len(values) + 1)


def use(bench):
    driver = bench.driver
    driver.identify()
    driver.reset()
    if driver.specs:
        source = driver.channel(1)
        source.prepare(5, 5e-3)
        source.set(4.2)
        source.output(True)
        readings = [source.read_volts(1), source.read_amps(1e-3, 1)] if isinstance(source, Smu) else []
        return [source.in_compliance(), *(reading.value for reading in readings)]
    if isinstance(driver, Scope):
        has_lines = isinstance(driver, MixedSignalScope)
        if has_lines:
            driver.set_thresholds(1.5, 1.5)
        driver.arm({1: (0, 5)}, Trigger(1, 2.5, True), 1e-3, 0.01)
        driver.ready()
        bench.wiring.terminals[1].drive(5, 1, 1e-6)
        bench.clock.sleep(0.011 * driver.overrun)
        driver.done()
        lines = [*driver.activity(), driver.read_lines(100).start] if has_lines else []
        return [np.sum(driver.read(1, 100).volts), *lines]
    if isinstance(driver, Meter):
        return [driver.read_volts(5, 1).value]
    if isinstance(driver, Chamber):
        return [driver.temperature()]
    driver.connect({101})
    return []


# The DS1000Z takes many exchanges for one waveform, and each is mangled.
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] if name == "ds1000z" else []) for name in drivers.names()],
)
def test_a_mangled_reply_never_gives_a_traceback(rig, name):
    def exchanges(target, draw):
        bench = rig(name, reset=False)
        handle, replies = bench.twin.handle, []

        def mangled(message):
            if reply := handle(message):
                replies.append(reply)
                if len(replies) == target:
                    at = draw.randrange(min(len(reply) - 1, 150))
                    return reply[:at] + draw.choice(PIECES) + reply[at + draw.randrange(2) :]
            return reply

        bench.twin.handle = mangled
        assert all(map(math.isfinite, use(bench)))
        return len(replies)

    count, refused = exchanges(0, None), 0
    for seed in range(100):
        draw, refused = random.Random(seed), refused + 1
        with suppress(InstrumentError):
            exchanges(draw.randint(1, count), draw)
            refused -= 1
    assert refused


def test_a_trace_has_limits(tmp_path, monkeypatch):
    path = tmp_path / "trace"
    path.write_bytes(b'{"trace": 1, "header": {"a": ' + b"[" * 100_000)
    with pytest.raises(ValueError, match="not a trace"):
        Replay(path)
    monkeypatch.setattr("instruments.trace.MAX_LINE", 50)
    path.write_bytes(b'{"trace": 1, "header": {}}\n' + b" " * 60)
    with pytest.raises(ValueError, match="line 2: a line may have at most"):
        Replay(path)

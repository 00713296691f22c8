import logging

import pytest

from instruments.errors import LinkError


@pytest.fixture
def debug(caplog):
    caplog.set_level(logging.DEBUG, "instruments")
    return caplog


def test_an_exchange_is_logged_with_its_reply(rig, debug):
    bench = rig("34465a", reset=False)
    identity = bench.driver.identify()
    assert debug.messages == [
        f"unit: connecting to {bench.driver.link.address}",
        f"unit: '*IDN?' -> {identity!r}",
    ]
    assert {record.levelno for record in debug.records} == {logging.DEBUG}


def test_a_block_is_logged_by_its_length(rig, debug):
    bench = rig("infiniivision")
    bench.replies.append("#3200" + "x" * 200)
    bench.driver.link.ask_block(":WAV:DATA?")
    assert debug.messages[-1] == "unit: ':WAV:DATA?' -> '#' with a block of 200 bytes"


def test_a_failure_is_logged_and_so_is_getting_back_in_step(rig, debug):
    bench = rig("34465a", address="GPIB0::22::INSTR")
    bench.replies.append(None)
    with pytest.raises(LinkError):
        bench.driver.link.ask(":READ?")
    assert debug.messages[-1].startswith("unit: ':READ?' failed: VisaIOError: VI_ERROR_TMO")
    bench.driver.link.ask("*OPC?")
    assert "back in step" in debug.messages[-2]


def test_nothing_is_logged_above_debug_level(rig, caplog):
    caplog.set_level(logging.INFO, "instruments")
    rig("34465a").driver.read_volts(5, 1)
    assert caplog.messages == []

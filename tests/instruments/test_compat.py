"""Plug-ins that were written for release 0.1.0 work unchanged, under the old names and the new."""

import runpy
from pathlib import Path

import pytest

from instruments import drivers
from instruments.errors import InstrumentError
from instruments.roles import Source, Trigger
from instruments.sim import twins

PLUGIN = runpy.run_path(str(Path(__file__).with_name("old_plugin.py")))


@pytest.fixture
def old_rig(rig, monkeypatch):
    monkeypatch.setattr(drivers, "find", lambda name: PLUGIN[name])
    monkeypatch.setattr(twins, "find", lambda name: PLUGIN[name + "Twin"])
    return rig


def powered(bench):
    source = bench.driver.channel(1)
    source.prepare(5, 5e-3)
    source.set(4)
    source.output(True)
    bench.clock.sleep(source.spec.settle_s)
    return source


@pytest.mark.parametrize("method", ["limited", "in_compliance"])
@pytest.mark.parametrize("name", ["AcmeSmu", "AcmeSupply", "Sibling"])
def test_an_old_source_shows_compliance(old_rig, name, method):
    bench = old_rig(name)
    in_compliance = getattr(powered(bench), method)
    assert not in_compliance()
    bench.wiring.terminals[1].ohms = 10
    assert in_compliance()


@pytest.mark.parametrize("method", ["listen", "voltmeter_mode"])
@pytest.mark.parametrize("name", ["AcmeSmu", "Sibling"])
def test_an_old_smu_becomes_a_voltmeter(old_rig, name, method):
    bench = old_rig(name)
    smu, load = powered(bench), bench.wiring.terminals[1]
    smu.output(False)
    getattr(smu, method)()
    smu.output(True)
    load.corners = [(0, 3.0)]
    assert load.limit is None
    assert smu.read_volts(1).value == pytest.approx(3, abs=0.01)


def test_an_old_override_of_a_shipped_method_is_what_the_new_name_calls(old_rig):
    smu = powered(old_rig("Sibling"))
    smu.in_compliance()
    assert smu.calls == 1


def test_an_old_twin_queues_what_it_refuses(old_rig):
    with pytest.raises(InstrumentError, match="-222"):
        powered(old_rig("AcmeSmu")).set(11)


def test_an_old_scope_captures_an_edge(old_rig):
    bench = old_rig("AcmeScope")
    scope = bench.driver
    scope.arm({1: (0, 5)}, Trigger(1, 2.5, True), 0.01, 0.03)
    scope.ready()
    with pytest.raises(InstrumentError, match="no finished"):
        scope.read(1, 1000)
    bench.wiring.terminals[1].drive(5, 1, 1e-6)
    bench.clock.sleep(0.04)
    volts = scope.read(1, 1000).volts
    assert volts[:245] == pytest.approx(0, abs=0.25)
    assert volts[255:] == pytest.approx(5, abs=0.25)


@pytest.mark.parametrize("name", drivers.MODELS)
def test_a_shipped_twin_is_found_by_its_old_name(name):
    assert drivers.find_in(twins.__name__, twins.GROUP, name, twins.Twin) is twins.find(name)


def test_a_source_that_has_neither_name_cannot_be_made():
    class Incomplete(Source):
        prepare = set = limit = output = None

    with pytest.raises(TypeError, match="in_compliance"):
        Incomplete()

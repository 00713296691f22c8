import sys

import pytest

from instruments import drivers
from instruments.errors import PluginError
from instruments.sim import twins

MODULE = """
from instruments.drivers.truevolt import Truevolt
from instruments.sim.twins import truevolt

class Meter(Truevolt):
    models = "M1"

class Twin(truevolt.TruevoltTwin):
    identity = "Acme,M1,SIMULATED,1"
"""
POINTS = """
[ate_bench.drivers]
acme = acme_ate:Meter
lonely = acme_ate:Meter
broken = acme_broken:Meter
missing = acme_ate:Nothing
mixed = acme_ate:Twin
twice = acme_ate:Meter
b2902 = acme_broken:Meter

[ate_bench.twins]
acme = acme_ate:Twin
broken = acme_broken:Twin
"""


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    files = {"acme_ate.py": MODULE, "acme_broken.py": "{}['setting']"}  # a KeyError, but no unknown name
    for name, points in {"acme": POINTS, "rival": "[ate_bench.drivers]\ntwice = rival:Meter"}.items():
        files[f"{name}-1.0.dist-info/METADATA"] = f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n"
        files[f"{name}-1.0.dist-info/entry_points.txt"] = points
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("acme_ate", None)


def test_a_plug_in_measures_its_twin(rig):
    assert {"acme", "broken"} < set(drivers.names())
    assert "acme_ate" not in sys.modules
    bench = rig("acme")
    bench.wiring.terminals[1].corners = [(0, 4.2)]
    assert bench.driver.model == "M1"
    assert bench.driver.read_volts(5, 1).value == pytest.approx(4.2, abs=1e-3)


@pytest.mark.parametrize(("find", "name"), [(drivers.find, "nobody"), (twins.find, "lonely")])
def test_what_nobody_offers_is_a_key_error(find, name):
    with pytest.raises(KeyError, match=name):
        find(name)


@pytest.mark.parametrize(
    ("find", "name", "text"),
    [
        (drivers.find, "broken", r"acme_broken:Meter, from acme\) failed to load: KeyError"),
        (twins.find, "broken", r"ate_bench\.twins .* failed to load"),
        (drivers.find, "missing", "Nothing"),
        (drivers.find, "mixed", "not a subclass of .*Driver"),
        (drivers.find, "twice", "acme_ate:Meter and rival:Meter"),
    ],
)
def test_a_bad_plug_in_is_named_and_spoils_no_other(find, name, text):
    with pytest.raises(PluginError, match=text):
        find(name)
    assert drivers.find("acme").models == "M1"


def test_a_shipped_name_is_found_without_a_scan_and_cannot_be_taken(monkeypatch):
    assert drivers.names().count("b2902") == 1
    monkeypatch.setattr("importlib.metadata.entry_points", lambda **_: pytest.fail("scanned"))
    assert drivers.find("b2902").__name__ == "B2902"
    assert twins.find("b2902").__name__ == "B2902Twin"

"""The drivers, by the name that a bench file uses."""

import tomllib
from functools import cache
from importlib import import_module
from pathlib import Path

import msgspec

from instruments.drivers.base import Driver
from instruments.drivers.described import driver_of
from instruments.drivers.description import Description
from instruments.drivers.plugins import T, load, offered

GROUP = "ate_bench.drivers"

# A name's module and class. Its twin has the same two in `instruments.sim.twins`, with `Twin` after the class.
MODELS = {
    "b2902": ("b2902", "B2902"),
    "b2901": ("b2902", "B2901"),
    "b2911": ("b2902", "B2911"),
    "e36313a": ("e36313a", "E36313A"),
    # Both of these take an MSO-X 3000 or 4000. An identity gets the first driver that knows it, so that does more.
    "infiniivision-mso": ("infiniivision_mso", "InfiniiVisionMso"),
    "infiniivision": ("infiniivision", "InfiniiVision"),
    "34465a": ("truevolt", "Truevolt"),
    "34461a": ("truevolt", "Truevolt34461A"),
    "34470a": ("truevolt", "Truevolt34470A"),
    "34410a": ("truevolt", "Agilent34410A"),
    "daq970a": ("daq970a", "Daq970A"),
    "daq973a": ("daq970a", "Daq973A"),
    "34972a": ("daq970a", "Agilent34972A"),
    "thermostream": ("thermostream", "ThermoStream"),
    "2400": ("keithley2400", "Keithley2400"),
    "2401": ("keithley2400", "Keithley2401"),
    "2410": ("keithley2400", "Keithley2410"),
    "2420": ("keithley2400", "Keithley2420"),
    "2450": ("keithley2450", "Keithley2450"),
    "2601b": ("keithley2600", "Keithley2601B"),
    "2602b": ("keithley2600", "Keithley2602B"),
    "2604b": ("keithley2600", "Keithley2604B"),
    "2636b": ("keithley2600", "Keithley2636B"),
    "dp832": ("dp832", "Dp832"),
    "ds1000z": ("ds1000z", "Ds1000Z"),
    "f4t": ("f4t", "F4T"),
}
DESCRIBED = ("spd3303x", "dm3058", "dmm6500")  # each has a file in `files`, and no code


def shipped() -> list[str]:
    return [*MODELS, *DESCRIBED]


def names() -> list[str]:
    """The shipped drivers, then those of other packages. Imports none of them."""
    return list(dict.fromkeys([*shipped(), *offered(GROUP)]))


def find(name: str) -> type[Driver]:
    """The driver that a bench file calls `name`. Raises as `find_in` does."""
    if name in DESCRIBED:
        return driver_of(description_of(name))
    return find_in(__name__, GROUP, name, Driver)


@cache
def description_of(name: str) -> Description:
    """That of a shipped driver in `DESCRIBED`."""
    text = (Path(__file__).parent / "files" / f"{name}.toml").read_text(encoding="utf-8")
    return msgspec.convert(tomllib.loads(text), Description)


def find_in(package: str, group: str, name: str, base: type[T], suffix: str = "") -> type[T]:
    """A shipped model's class in `package`, with `suffix` after its name, or else a plug-in's.

    Raises KeyError for an unknown name, and `PluginError` for a plug-in that does not load.
    """
    if name not in MODELS:
        return load(group, name, base)
    module, model = MODELS[name]
    found: type[T] = getattr(import_module(f"{package}.{module}"), model + suffix)
    return found

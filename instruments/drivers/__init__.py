"""The drivers, by the name that a bench file uses."""

from importlib import import_module

from instruments.drivers.base import Driver

# A name's module and class. Its simulated twin has the same two in `instruments.sim.twins`.
MODELS = {
    "b2902": ("b2902", "B2902"),
    "e36313a": ("e36313a", "E36313A"),
    "infiniivision": ("infiniivision", "InfiniiVision"),
    "34465a": ("truevolt", "Truevolt"),
    "daq970a": ("daq970a", "Daq970A"),
    "thermostream": ("thermostream", "ThermoStream"),
}


def names() -> list[str]:
    return list(MODELS)


def find(name: str) -> type[Driver]:
    """Raises KeyError for an unknown name."""
    module, model = MODELS[name]
    driver: type[Driver] = getattr(import_module(f"{__name__}.{module}"), model)
    return driver
